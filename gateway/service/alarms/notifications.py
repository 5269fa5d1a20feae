"""Tells each recipient of each alarm, and tries again for those who were missed."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

from sqlalchemy import select

from gateway.config import Config
from gateway.record.results.critical_results import note_told
from gateway.runtime.health import Health
from gateway.runtime.node import POLL_S, Runtime
from gateway.service.alarms.channels import TIMEOUT_S, Channel, Notice, NotToldError, channels, channels_for
from gateway.service.alarms.conditions import ecg_of
from storage.base import now
from storage.journal import Alarm
from storage.snapshot import OpenAlarm

_AT_ONCE = 20


def notice_of(config: Config, alarm: Alarm | OpenAlarm) -> Notice:
    ecg_id = ecg_of(alarm.kind, alarm.subject)
    return {
        "text": alarm.text,
        "kind": alarm.kind,
        "subject": alarm.subject,
        "raised_at": alarm.raised_at.isoformat(timespec="seconds"),
        "node": config.node_name,
        "link": config.web.link(ecg_id) if config.web and ecg_id else None,
    }


def tell(config: Config, health: Health, notices: Sequence[tuple[Notice, Sequence[str]]]) -> list[list[str]]:
    """Sends each notice to its recipients, and returns for each those who were missed.

    The channels work side by side, so that a dead one does not keep the other from sending.
    """

    def by_channel(channel: Channel) -> list[list[str]]:
        missed, is_silent, problem = [], False, None
        for notice, unsent in notices:
            serving = [each.name for each in channels_for(config, notice["kind"] or "")]
            # A channel's own name stands for all its recipients.
            wanted = [each for each in channel.recipients if each in unsent or channel.name in unsent]
            wanted = wanted if channel.name in serving else []
            try:
                if wanted and not is_silent:
                    channel.send(notice, wanted)
                    wanted, problem = [], problem or ""
            except NotToldError as error:
                wanted, is_silent, problem = list(error.missed or wanted), error.is_silent, error.strerror
            missed.append(wanted)
        if problem:
            health.problem("alarm channel", channel.name, problem)
        elif problem is not None:
            health.ok("alarm channel", channel.name)
        return missed

    with ThreadPoolExecutor(thread_name_prefix="alarm channel") as pool:
        outcomes = list(pool.map(by_channel, channels(config)))
    return [[each for missed in outcomes for each in missed[index]] for index in range(len(notices))]


def next_try_at(config: Config, raised_at: datetime) -> datetime:
    wait_s = max((now() - raised_at).total_seconds(), config.delivery.retry_first_s)
    return now() + timedelta(seconds=min(wait_s, config.delivery.retry_max_s))


def notify_due(runtime: Runtime) -> None:
    config, seen = runtime.config, runtime.database.changed.count
    alarms = _take_due(runtime)
    if not alarms:
        runtime.database.changed.wait(seen, POLL_S)
        return
    missed = tell(config, runtime.health, [(notice_of(config, alarm), alarm.unsent) for alarm in alarms])

    def record() -> None:
        with runtime.database.bookkeeping() as session:
            for alarm, unsent in zip(alarms, missed, strict=True):
                if set(unsent) != set(alarm.unsent):
                    note_told(session, alarm.kind, alarm.subject)
                if row := session.get(Alarm, alarm.id):
                    row.unsent = unsent
                    row.notify_at = (
                        next_try_at(config, row.raised_at) if unsent and not row.cleared_at else None
                    )

    runtime.persist(record)


def _take_due(runtime: Runtime) -> Sequence[Alarm]:
    """Putting the due time off keeps the other nodes away while this one sends.

    Of those taken the newest go first: the older may only be waiting for a recipient who takes nothing.
    """
    due = select(Alarm).where(Alarm.notify_at <= now()).order_by(Alarm.notify_at).limit(_AT_ONCE)
    with runtime.database.reading() as session:
        if session.scalar(due) is None:
            return []
    with runtime.database.bookkeeping() as session:
        alarms = session.scalars(due.with_for_update(skip_locked=True)).all()
        for alarm in alarms:
            alarm.notify_at = now() + timedelta(seconds=6 * TIMEOUT_S)
        return sorted(alarms, key=lambda alarm: -alarm.id)
