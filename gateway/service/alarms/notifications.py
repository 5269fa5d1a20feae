"""Tells each recipient of each alarm, and tries again for those who were missed."""

import logging
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Select, select

from gateway.config import Config
from gateway.runtime.health import Health
from gateway.runtime.node import POLL_S, Runtime
from gateway.service.alarms.channels import channels, channels_for, everybody
from gateway.service.alarms.channels.base import TIMEOUT_S, Channel, NotToldError, not_told
from gateway.service.alarms.conditions import URGENT_KINDS
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS, note_told, ward_of
from gateway.service.alarms.notice import Notice, notice_of
from storage.base import now
from storage.journal import Alarm
from storage.snapshot import OpenAlarm

log = logging.getLogger(__name__)
_AT_ONCE = 20
_TURN_S = 3 * TIMEOUT_S
"""A slow channel leaves the rest of a batch for later after this long."""
_LEASE_S = _TURN_S + 2 * TIMEOUT_S


@dataclass(frozen=True)
class Owed:
    """A notice, and those who have yet to get it."""

    notice: Notice
    unsent: Sequence[str]

    def unsent_of(self, config: Config, channel: Channel) -> list[str]:
        """Those whom this channel has to tell. In alarms of release 1.0.0 its name stands for them all."""
        if all(each.name != channel.name for each in channels_for(config, self.notice)):
            return []
        return [each for each in channel.recipients if each in self.unsent or channel.name in self.unsent]


def owed_to_everybody(config: Config, alarm: OpenAlarm, ward: str = "") -> Owed:
    notice = notice_of(config, alarm, ward)
    return Owed(notice, everybody(config, notice))


def notify_due(runtime: Runtime) -> None:
    """Sends a batch of the notices that are due, other than those of critical results."""
    seen = runtime.database.changed.count
    first = select(Alarm).where(Alarm.kind.not_in(CRITICAL_KINDS))
    first = first.order_by(Alarm.kind.not_in(URGENT_KINDS), Alarm.notify_at).limit(_AT_ONCE)
    taken = take_due(runtime, first, _LEASE_S)
    if not taken:
        runtime.database.changed.wait(seen, POLL_S)
        return
    # The older may only be waiting for a recipient who takes nothing.
    alarm_ids = sorted(taken, key=lambda each: (taken[each].notice.kind not in URGENT_KINDS, -each))
    outcomes = tell(runtime.config, runtime.health, [taken[each] for each in alarm_ids])
    for alarm_id, missed in zip(alarm_ids, outcomes, strict=True):
        record_outcome(runtime, alarm_id, taken[alarm_id].unsent, missed)


def take_due(runtime: Runtime, alarms: Select[Alarm], lease_s: float) -> dict[int, Owed]:
    """Those of these alarms that are due, by ID. Putting the due time off keeps the other nodes away."""
    config = runtime.config
    # No wait is this long, so a later time was written before the clock was set back.
    horizon = now() + timedelta(seconds=2 * max(lease_s, config.delivery.retry_max_s))
    due = alarms.where((Alarm.notify_at <= now()) | (Alarm.notify_at > horizon))
    with runtime.database.reading() as session:
        if session.scalar(due) is None:
            return {}
    taken = {}
    with runtime.database.bookkeeping() as session:
        for alarm in session.scalars(due.with_for_update(skip_locked=True)).all():
            notice = notice_of(config, alarm, ward_of(session, alarm.kind, alarm.subject))
            alarm.unsent = _still_configured(config, Owed(notice, alarm.unsent))
            if alarm.unsent:
                alarm.notify_at = now() + timedelta(seconds=lease_s)
                taken[alarm.id] = Owed(notice, alarm.unsent)
            else:
                alarm.notify_at = None
    return taken


def _still_configured(config: Config, owed: Owed) -> list[str]:
    """If all who were missed have left the configuration, those who are there now take their place."""
    serving = channels_for(config, owed.notice)
    unsent = [each for channel in serving for each in owed.unsent_of(config, channel)]
    return unsent or everybody(config, owed.notice)


def record_outcome(runtime: Runtime, alarm_id: int, tried: Sequence[str], missed: Sequence[str]) -> None:
    """Strikes off those who were told, and sets the next try for the others."""
    told = set(tried) - set(missed)

    def write() -> None:
        with runtime.database.bookkeeping() as session:
            alarm = session.get(Alarm, alarm_id, with_for_update=True)
            if alarm is None:
                return
            if told:
                note_told(session, alarm.kind, alarm.subject)
            alarm.unsent = [each for each in alarm.unsent if each not in told]
            if alarm.cleared_at or not alarm.unsent:
                alarm.notify_at = None
            elif missed:
                alarm.notify_at = now() + timedelta(seconds=retry_wait_s(runtime.config, alarm.raised_at))

    runtime.persist(write)


def retry_wait_s(config: Config, raised_at: datetime) -> float:
    """As long as the alarm has lasted, so the wait doubles with each try."""
    age_s = abs((now() - raised_at).total_seconds())
    return min(max(age_s, config.delivery.retry_first_s), config.delivery.retry_max_s)


def tell(config: Config, health: Health, batch: Sequence[Owed]) -> list[list[str]]:
    """Sends each notice, and returns for each those who were missed.

    The channels work side by side, so that a dead one does not keep another from sending.
    """
    every_channel = channels(config)
    with ThreadPoolExecutor(len(every_channel) or 1, thread_name_prefix="alarm channel") as pool:
        outcomes = list(pool.map(lambda each: tell_by(config, health, each, batch), every_channel))
    return [[each for missed in outcomes for each in missed[index]] for index in range(len(batch))]


def tell_by(config: Config, health: Health, channel: Channel, batch: Sequence[Owed]) -> list[list[str]]:
    """Sends the notices in turn by one channel, and returns for each those who were missed."""
    turn_ends = time.monotonic() + _TURN_S
    missed = [owed.unsent_of(config, channel) for owed in batch]
    errors: list[NotToldError | None] = []
    for index, owed in enumerate(batch):
        if not missed[index]:
            continue
        error = _send(channel, owed.notice, missed[index])
        errors.append(error)
        missed[index] = list(error.missed or missed[index]) if error else []
        if (error and error.is_silent) or time.monotonic() > turn_ends:
            break
    if failure := next(filter(None, errors), None):
        health.problem("alarm channel", channel.name, failure.strerror or "")
    elif errors:
        health.ok("alarm channel", channel.name)
    return missed


def _send(channel: Channel, notice: Notice, recipients: Sequence[str]) -> NotToldError | None:
    try:
        channel.send(notice, recipients)
    except NotToldError as error:
        return error
    except Exception as error:
        # Otherwise the other channels' outcomes would be lost, and their notices repeated.
        log.error("alarm channel %s met an unexpected fault", channel.name, exc_info=error)
        return not_told(error)
    return None
