"""Alarms that live in this node's memory, so that they need neither the disk nor the database."""

import logging
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.config import Config
from gateway.runtime.health import Health
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime, storage_fault
from gateway.service.alarms.notifications import Owed, owed_to_everybody, retry_wait_s, tell
from storage.base import now
from storage.snapshot import OpenAlarm, Part

log = logging.getLogger(__name__)
Key = tuple[str, str]
"""Kind and subject."""
STORAGE_KINDS = ("disk", "database")
_PATIENCE_S = 20
_CALM_S = 10
"""Storage that is nearly full takes small writes between its failures. That is still one outage."""
_CONSEQUENCE = "No new ECG can be taken in, and results may be delayed."
_REMIND_OF_START_S = 3600


@dataclass
class _Open:
    alarm: OpenAlarm
    owed: Owed
    due_at: float = 0
    """By the monotonic clock."""


class AlarmsInMemory:
    """A set of open alarms, and the sender of their notices."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._open: dict[Key, _Open] = {}

    def replace(self, alarms: Iterable[tuple[OpenAlarm, Owed]]) -> None:
        """Makes these the open ones. One that was open already keeps its list of who has been told."""
        given = {(alarm.kind, alarm.subject): _Open(alarm, owed) for alarm, owed in alarms}
        self._open = {key: self._open.get(key, each) for key, each in given.items()}

    def alarms(self) -> list[OpenAlarm]:
        return [each.alarm for each in self._open.values()]

    def unsent(self) -> dict[Key, list[str]]:
        """For each alarm, those who have yet to be told."""
        return {key: list(each.owed.unsent) for key, each in self._open.items()}

    def send_due(self) -> None:
        config = self._runtime.config
        due = [each for each in self._open.values() if each.owed.unsent and each.due_at <= time.monotonic()]
        if not due:
            return
        outcomes = tell(config, self._runtime.health, [each.owed for each in due])
        for each, missed in zip(due, outcomes, strict=True):
            each.owed = Owed(each.owed.notice, missed)
            each.due_at = time.monotonic() + retry_wait_s(config, each.alarm.raised_at)


class StorageWatch:
    """Raises the alarms about this node's disk and its database."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._first_seen: dict[Key, float] = {}
        self._last_seen: dict[Key, float] = {}
        self._raised: dict[Key, tuple[OpenAlarm, Owed]] = {}
        self.outages = AlarmsInMemory(runtime)

    def review(self) -> None:
        clock = time.monotonic()
        for part in self._runtime.health.parts():
            if part.kind in STORAGE_KINDS and part.problem:
                alarm = alarm_about(part)
                key = (alarm.kind, alarm.subject)
                self._last_seen[key] = clock
                if clock - self._first_seen.setdefault(key, clock) >= _PATIENCE_S and key not in self._raised:
                    self._raised[key] = (alarm, owed_to_everybody(self._runtime.config, alarm))
                    log.critical("ALARM %s: %s", alarm.kind, alarm.text)
        for key, last_seen in list(self._last_seen.items()):
            if clock - last_seen > _CALM_S:
                del self._first_seen[key], self._last_seen[key]
                if key in self._raised:
                    alarm, _ = self._raised.pop(key)
                    log.info("alarm cleared: %s", alarm.text)
        self.outages.replace(self._raised.values())


def alarm_about(part: Part) -> OpenAlarm:
    what = part.kind if part.name == part.kind else f"{part.kind.replace('_', ' ')} {part.name}"
    text = f"On {part.node}, {what}: {part.problem}."
    if part.kind in STORAGE_KINDS:
        text = f"{text} {_CONSEQUENCE}"
    return OpenAlarm(part.kind, f"{part.node} {part.name}", text, now())


def report_failed_start(config: Config, error: BaseException) -> None:
    """Sends an alarm. systemd tries again every few seconds, so a file's age keeps this to once an hour."""
    marker = _start_marker(config)
    with suppress(OSError):
        if abs(time.time() - marker.stat().st_mtime) < _REMIND_OF_START_S:
            return
    node = config.node_name
    if isinstance(error, STORAGE_TROUBLE):
        kind, name, problem = storage_fault(error)
        alarm = alarm_about(Part(node, kind, name, f"the gateway cannot start: {problem}", None))
    else:
        alarm = OpenAlarm("node", node, f"Node {node} cannot start, and reads no ECG: {error}", now())
    log.critical("ALARM %s: %s", alarm.kind, alarm.text)
    owed = owed_to_everybody(config, alarm)
    (missed,) = tell(config, Health(node), [owed])
    if len(missed) < len(owed.unsent):
        with suppress(OSError):
            marker.touch()


def forget_failed_start(config: Config) -> None:
    with suppress(OSError):
        _start_marker(config).unlink()


def _start_marker(config: Config) -> Path:
    return Path(os.environ.get("RUNTIME_DIRECTORY") or config.data_dir) / "start-failed"
