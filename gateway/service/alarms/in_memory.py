"""Alarms that live in this node's memory, so that they need neither the disk nor the database."""

import logging
import os
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from gateway.config import Config
from gateway.runtime.health import Health
from gateway.runtime.node import Runtime, storage_fault
from gateway.service.alarms.channels import everybody
from gateway.service.alarms.notifications import next_try_at, notice_of, tell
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
    unsent: list[str]
    due_at: datetime = field(default_factory=now)


class LocalAlarms:
    """Those about the storage itself, and those that could not be written to it."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._troubled: dict[Key, tuple[float, float]] = {}
        """When each problem of the storage was first and last seen."""
        self._outages: dict[Key, _Open] = {}
        self._unwritten: dict[Key, _Open] = {}
        self._lock = threading.Lock()

    def step(self) -> None:
        config, health = self._runtime.config, self._runtime.health
        self._review_storage()
        with self._lock:
            alarms = [*self._outages.values(), *self._unwritten.values()]
        self._runtime.local_alarms = tuple(each.alarm for each in alarms)
        if due := [each for each in alarms if each.unsent and each.due_at <= now()]:
            missed = tell(config, health, [(notice_of(config, each.alarm), each.unsent) for each in due])
            for each, unsent in zip(due, missed, strict=True):
                each.unsent, each.due_at = unsent, next_try_at(config, each.alarm.raised_at)

    def stand_in(self, alarms: Iterable[tuple[OpenAlarm, list[str]]]) -> None:
        """Takes over these alarms, each with those it has yet to reach, in place of any taken over before."""
        with self._lock:
            self._unwritten = {
                (alarm.kind, alarm.subject): self._unwritten.get((alarm.kind, alarm.subject))
                or _Open(alarm, unsent)
                for alarm, unsent in alarms
            }

    def unsent(self) -> dict[Key, list[str]]:
        """For each alarm that it stands in for."""
        with self._lock:
            return {key: each.unsent for key, each in self._unwritten.items()}

    def _review_storage(self) -> None:
        clock = time.monotonic()
        for part in self._runtime.health.parts():
            if part.kind in STORAGE_KINDS and part.problem:
                alarm = alarm_about(part)
                key = alarm.kind, alarm.subject
                since = self._troubled.get(key, (clock,))[0]
                self._troubled[key] = since, clock
                if clock - since >= _PATIENCE_S and key not in self._outages:
                    self._outages[key] = _Open(alarm, everybody(self._runtime.config))
                    log.critical("ALARM %s: %s", alarm.kind, alarm.text)
        for key, (_, last_seen) in list(self._troubled.items()):
            if clock - last_seen > _CALM_S:
                del self._troubled[key]
                if ended := self._outages.pop(key, None):
                    log.info("alarm cleared: %s", ended.alarm.text)


def alarm_about(part: Part) -> OpenAlarm:
    what = part.kind if part.name == part.kind else f"{part.kind.replace('_', ' ')} {part.name}"
    text = f"On {part.node}, {what}: {part.problem}."
    if part.kind in STORAGE_KINDS:
        text = f"{text} {_CONSEQUENCE}"
    return OpenAlarm(part.kind, f"{part.node} {part.name}", text, now())


def report_failed_start(config: Config, error: BaseException) -> None:
    """systemd tries again every few seconds, so a file's age keeps this to once an hour."""
    marker = _start_marker(config)
    with suppress(OSError):
        if time.time() - marker.stat().st_mtime < _REMIND_OF_START_S:
            return
    kind, name, problem = storage_fault(error)
    alarm = alarm_about(Part(config.node_name, kind, name, f"the gateway cannot start: {problem}", None))
    log.critical("ALARM %s: %s", alarm.kind, alarm.text)
    recipients = everybody(config)
    (missed,) = tell(config, Health(config.node_name), [(notice_of(config, alarm), recipients)])
    if len(missed) < len(recipients):
        with suppress(OSError):
            marker.touch()


def forget_failed_start(config: Config) -> None:
    with suppress(OSError):
        _start_marker(config).unlink()


def _start_marker(config: Config) -> Path:
    return Path(os.environ.get("RUNTIME_DIRECTORY") or config.data_dir) / "start-failed"
