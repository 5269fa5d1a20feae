"""All that is wrong with an installation, each with its cause, what to do and where.

The console, the API and `status` show this one list. It imports nothing slow, since `status` must be quick.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from urllib.parse import urlencode

from gateway.config import Config
from gateway.runtime.advice import BY_KIND, FOR_REFUSAL, OTHERWISE
from storage.snapshot import OpenAlarm, Outbox, Part, Refusal, Snapshot

_LISTENERS = {
    "dicom": ("DICOM", "dicom"),
    "hl7": ("HL7", "hl7.listener"),
    "dicomweb": ("STOW-RS", "web"),
    "web": ("console", "web"),
}
"""Each one's title, and its table in the configuration."""


@dataclass(frozen=True)
class StatusProblem:
    kind: str
    """That of an alarm or a part; or no_alarm_channel, paused, rejected, removed_destination or refused."""
    cause: str
    advice: str
    link: str
    """A page of the console."""
    since: datetime | None = None
    is_alarm: bool = False


@dataclass(frozen=True)
class Status(Snapshot):
    running: bool
    healthy: bool
    problems: tuple[StatusProblem, ...]


def status_of(config: Config, snapshot: Snapshot) -> Status:
    running = any(part.kind == "node" and not part.problem for part in snapshot.parts)
    paused = {("destination", each.destination) for each in snapshot.outboxes if each.paused_by}
    parts = [part for part in snapshot.parts if (part.kind, part.name) not in paused]
    problems = node_problems(parts, snapshot.alarms)
    if not any(part.kind == "node" for part in parts):
        problems.insert(0, _advised("node", "The service is not running."))
    if untold := config.alarms.nobody_is_told:
        advice = "Then restart, and try it with `ecg-gateway check --test-alarm`."
        problems.append(StatusProblem("no_alarm_channel", untold, advice, "/critical-results"))
    for outbox in snapshot.outboxes:
        problems += _outbox_problems(config, outbox)
    problems += (_refused(config, refusal) for refusal in snapshot.refusals)
    shown = replace(snapshot, parts=tuple(_with_rejections(snapshot)))
    return Status(**vars(shown), running=running, healthy=not problems, problems=tuple(problems))


def node_problems(parts: Iterable[Part], alarms: Iterable[OpenAlarm]) -> list[StatusProblem]:
    """The alarms, and the faults of parts that have not raised one yet. The most urgent come first."""
    problems = []
    alarmed = set()
    for alarm in alarms:
        problems.append(_advised(alarm.kind, alarm.text, alarm))
        alarmed.add((alarm.kind, alarm.subject))
    for part in parts:
        subjects = {(part.kind, part.node), (part.kind, f"{part.node} {part.name}")}
        if part.problem and not subjects & alarmed:
            problems.append(_advised(part.kind, _fault_of(part)))
    urgency = {kind: place for place, kind in enumerate(BY_KIND)}
    return sorted(problems, key=lambda problem: urgency.get(problem.kind, len(urgency)))


def _with_rejections(snapshot: Snapshot) -> Iterator[Part]:
    """To its sender, a destination that answers with a refusal is there, and so has no problem."""
    errors = {("destination", each.destination): each.last_error for each in snapshot.outboxes}
    for part in snapshot.parts:
        yield replace(part, problem=part.problem or errors.get((part.kind, part.name)) or "")


def _fault_of(part: Part) -> str:
    if part.kind == "node":
        return f"Node {part.node} {part.problem}."
    what = part.kind if part.name == part.kind else f"{part.kind.replace('_', ' ')} {part.name}"
    return f"On {part.node}, {what}: {part.problem}."


def _advised(kind: str, cause: str, alarm: OpenAlarm | None = None) -> StatusProblem:
    advice = BY_KIND.get(kind, OTHERWISE)
    if alarm is None:
        return StatusProblem(kind, cause, advice.text, advice.page)
    link = advice.page.format(ecg=alarm.subject.partition(" ")[0])
    return StatusProblem(kind, cause, advice.text, link, alarm.raised_at, is_alarm=True)


def _outbox_problems(config: Config, outbox: Outbox) -> Iterator[StatusProblem]:
    name = outbox.destination
    link = f"/messages?{urlencode({'peer': name})}"
    if all(each.name != name for each in config.destinations):
        cause = f"{name} is no longer configured, and has {_counted(outbox.undelivered, 'message')} waiting."
        advice = (
            "Put it back, or give its new name to `ecg-gateway rename-destination`, or cancel its messages."
        )
        yield StatusProblem("removed_destination", cause, advice, link, outbox.oldest_at)
        return
    if outbox.paused_by:
        cause = f"{name} was paused by {outbox.paused_by}. Critical results and retractions wait too."
        yield StatusProblem("paused", cause, "Resume it once it can take messages.", link, outbox.paused_at)
    if outbox.rejected:
        cause = f"{name} has not taken {_counted(outbox.rejected, 'message')}: {outbox.last_error}."
        advice = "The ECG's page has the peer's own words. Mend the cause and retry, or cancel the delivery."
        yield StatusProblem("rejected", cause, advice, link)


def _refused(config: Config, refusal: Refusal) -> StatusProblem:
    title, table = _LISTENERS[refusal.listener]
    who = f"{refusal.caller} at {refusal.address}" if refusal.caller else refusal.address
    times = f" {refusal.count} times" if refusal.count > 1 else ""
    is_logged = config.message_log and refusal.reason in ("content", "size")
    logged = urlencode({"peer": refusal.caller or refusal.address, "failed": "true"})
    return StatusProblem(
        "refused",
        f"The {title} listener refused {who}{times}: {refusal.cause.rstrip('.')}.",
        FOR_REFUSAL[refusal.reason].format(table=table),
        f"/messages?{logged}#log" if is_logged else "/status#refusals",
        refusal.first_at,
    )


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"
