"""Turns what a clinician gives at signing into an overread that does not contradict itself."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

from gateway.exports.result_json import statement_json
from gateway.record import statement_text
from gateway.record.errors import RefusedError
from gateway.record.intervals import Corrections, corrections, restated
from gateway.record.overreads import critical_codes, open_criticals, titles
from gateway.record.result_rows import interpretation_of
from gateway.record.serial import changes_in
from pipeline.interpretation import Interpretation, State, Statement
from pipeline.result import EcgResult
from pipeline.vocabulary import CHANGES, FINDINGS, STATEMENTS, Priority, term
from storage.overreads import Overread
from storage.records import URGENCY, Result
from storage.states import SIGNED

_SUBSTANCE = ("statement", "priority", "findings", "measurements", "dismissed", "bundle_key")


@dataclass(frozen=True)
class Signing:
    """What the clinician gave. What they leave out stays as they last signed it, or as the machine has it."""

    findings: Mapping[str, State]
    dismissed: Collection[str]
    measurements: Corrections
    statement: str | None
    priority: Priority | None
    comment: str
    least_priority: Priority = "routine"


def overread_of(signing: Signing, current: Result, machine: EcgResult) -> tuple[Overread, bool]:
    """Not signed yet. Also returns whether it departs from the findings and priority that stood."""
    last, found, standing = current.overread, machine.interpretation, interpretation_of(current)
    _check(signing, current, {each.code for each in (*found.statements, *standing.statements)})
    text = signing.statement if signing.statement is not None else last.statement if last else ""
    before = _states_before(current, found)
    states = before | dict(signing.findings)
    if signing.statement is None and text and states != before:
        raise RefusedError("The signed statement may contradict the changed finding. Give it again.")
    own = {name for name in FINDINGS if states[name] != found.findings[name].state}
    own -= set(last.unstated if last else ()) - {name for name in own if states[name] != before[name]}
    states, unstated = _agreeing_with_text(states, own, signing.findings, text)

    dismissed = {*signing.dismissed, *(_dismissed_before(last, found) if last else ())}
    corrected = dict(last.measurements if last else {})
    corrected |= corrections(replace(found.measurements, **corrected), signing.measurements)
    measured = replace(found.measurements, **corrected)
    has_block = "present" in (states["lbbb"], states["rbbb"])
    statements = [
        each
        for each in restated(found.statements, measured, corrected, has_block=has_block)
        if each.code not in dismissed
    ]

    derived = _derived_priority(found, states, statements, trusted=machine.reading.trusted)
    is_reconsidered = any(states[name] != before[name] for name in signing.findings) or bool(
        signing.dismissed
    )
    if any(each.priority != "routine" and each.code not in dismissed for each in changes_in(current)):
        # The review that a change asks for is this one.
        derived = _most_urgent([derived, "abnormal"])
    if last and not is_reconsidered and (text or _is_same_evidence(last, current, corrected)):
        derived = last.priority  # type: ignore[assignment]
    priority = signing.priority or _most_urgent([derived, signing.least_priority, *_named(text, last)])
    if not text and _outranks(priority, derived):
        # Nothing else would say why the report is flagged.
        text = signing.comment
    if text:
        statements = _stated(text, statements, found.statements, dismissed)
        for name, known in FINDINGS.items():
            is_meant = name in own or name in signing.findings or statement_text.speaks_of(text, name)
            if states[name] == "present" and not is_meant and _outranks(known.priority, priority):
                states[name] = "absent" if name == "stemi" and priority == "routine" else "indeterminate"
                unstated.add(name)
    statements = _within(priority, states, statements)

    overread = Overread(
        bundle_key=current.bundle_key,
        statement=text,
        comment="" if signing.comment == text else signing.comment,
        priority=priority,
        findings=states,
        unstated=sorted(unstated),
        statements=[statement_json(each) for each in statements],
        dismissed=sorted(dismissed),
        measurements=corrected,
        seen=sorted({*critical_codes(found), *current.machine_critical, *(last.seen if last else ())}),
    )
    is_overruled = is_reconsidered or (signing.priority is not None and priority != derived)
    if is_overruled and not (signing.comment or signing.statement):
        raise RefusedError("Say in the statement or the comment why you overrule the result.")
    if _adds_nothing(overread, current):
        raise RefusedError(f"ECG {current.ecg_id} is already confirmed. Change a finding or add a comment.")
    return overread, is_overruled


def _check(signing: Signing, current: Result, stated: set[str]) -> None:
    if signing.findings.keys() - FINDINGS.keys() or not set(signing.findings.values()) <= set(
        get_args(State)
    ):
        raise RefusedError(
            f"Choose a finding from {', '.join(FINDINGS)}, and present, absent or indeterminate."
        )
    if signing.priority not in (None, *get_args(Priority)):
        raise RefusedError(f"Choose a priority from {', '.join(get_args(Priority))}.")
    if unknown := set(signing.dismissed) - stated - CHANGES.keys():
        raise RefusedError(f"This ECG has no alarm {min(unknown)!a}.")
    unanswered = set(open_criticals(current)) - {*signing.findings, *signing.dismissed}
    # A client that shows only the signed result would sign these away unseen.
    if unanswered and not (signing.statement or signing.priority):
        raise RefusedError(
            f"The machine finds what the signed reading does not hold: {titles(sorted(unanswered))}."
            " Give that finding, dismiss it, or give a statement."
        )


def _states_before(current: Result, found: Interpretation) -> dict[str, Any]:
    """As last signed. What could not be decided then, the machine may have decided since."""
    last = current.overread
    signed = last.findings if last else {}
    if last and last.bundle_key != current.bundle_key:
        signed = {name: state for name, state in signed.items() if state != "indeterminate"}
    return {name: signed.get(name, found.findings[name].state) for name in FINDINGS}


def _dismissed_before(last: Overread, found: Interpretation) -> set[str]:
    """What has turned critical since is not what was dismissed."""
    return set(last.dismissed) - (set(critical_codes(found)) - set(last.seen))


def _agreeing_with_text(
    states: dict[str, Any], own: set[str], given: Mapping[str, State], text: str
) -> tuple[dict[str, Any], set[str]]:
    """Beside a statement the machine rules nothing out: the report leaves that to the signer's words."""
    states, unstated = dict(states), set()
    for name, known in FINDINGS.items() if text else ():
        if statement_text.denies(text, name):
            if given.get(name) == "present":
                raise RefusedError(f"The statement denies what is marked as present: {known.title}.")
            states[name] = "absent"
        elif name not in own and states[name] != "present":
            if statement_text.states(text, known.title):
                states[name] = "present"
            elif statement_text.speaks_of(text, name):
                states[name] = "indeterminate"
        if name not in own and states[name] != "present":
            unstated.add(name)
    return states, unstated


def _derived_priority(
    found: Interpretation, states: Mapping[str, State], statements: list[Statement], *, trusted: bool
) -> Priority:
    findings = {
        name: replace(each, state=states.get(name, each.state)) for name, each in found.findings.items()
    }
    revised = found.revised(findings, statements, trusted=trusted)
    is_unchanged = findings == found.findings and revised.statements == found.statements
    return found.priority if is_unchanged else revised.priority


def _is_same_evidence(last: Overread, current: Result, corrected: Corrections) -> bool:
    return (last.bundle_key, last.measurements) == (current.bundle_key, corrected)


def _named(text: str, last: Overread | None) -> Iterable[Priority]:
    """A statement that was signed before has had its priority."""
    return () if last and last.statement == text else statement_text.priorities_named(text)


def _stated(
    text: str, statements: list[Statement], offered: Iterable[Statement], dismissed: set[str]
) -> list[Statement]:
    """The coded statements that the text itself makes."""
    wordings = {each.code: each.text for each in offered}
    kept = {
        each.code: each
        for each in statements
        if any(
            statement_text.states(text, words)
            for words in (each.text, wordings.get(each.code, each.text), term(each.code).title)
        )
    }
    added = [
        Statement.of(code, "")
        for code, known in STATEMENTS.items()
        if code not in {*kept, *dismissed, *statement_text.BY_DEGREE}
        and statement_text.states(text, known.title)
    ]
    return [*kept.values(), *added]


def _within(priority: Priority, states: Mapping[str, State], statements: list[Statement]) -> list[Statement]:
    """A known infarct or block may be signed as merely abnormal. As routine it can only be a slip."""
    if priority == "critical":
        return statements
    critical = [
        name for name in FINDINGS if states[name] == "present" and FINDINGS[name].priority == "critical"
    ]
    critical += [each.code for each in statements if each.priority == "critical"]
    if critical and priority == "routine":
        raise RefusedError(f"A routine result cannot hold this: {titles(critical)}. Change one or the other.")
    return [
        replace(each, priority="abnormal") if each.priority == "critical" else each for each in statements
    ]


def _adds_nothing(overread: Overread, current: Result) -> bool:
    last = current.overread
    if last is None or current.report_status not in SIGNED or current.ecg.recheck:
        return False
    return not overread.comment and all(getattr(overread, name) == getattr(last, name) for name in _SUBSTANCE)


def _outranks(first: Priority, second: Priority) -> bool:
    """Abnormal and needs_review are flagged alike."""
    flags = {"critical": 2, "routine": 0}
    return flags.get(first, 1) > flags.get(second, 1)


def _most_urgent(priorities: Iterable[Priority]) -> Priority:
    return min(priorities, key=URGENCY.__getitem__)
