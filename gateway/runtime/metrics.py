"""Prometheus metrics. Labels hold only names from the configuration and our own words."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from gateway.runtime.health import Health
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.live_status import LiveStatus
from storage.base import now
from storage.critical_results import CriticalResult, response_times
from storage.database import Database
from storage.snapshot import OpenAlarm, Snapshot

_USUAL_ALARMS = (
    *("critical_held", "doubtful_held", "held", "contradicted", "identity_question", "unread"),
    *("critical_undelivered", "retraction_undelivered", "undelivered", "parked"),
    *("critical_result", "critical_unacknowledged", "recheck"),
    *("folder", "left_behind", "disk", "database", "worker", "node"),
)
"""These have a series even at 0. Any other kind has one while it is open."""
_PREFIX = "ecg_gateway_"
_SECONDS = (0.01, 0.03, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 120, 600)


class Metrics:
    """Counters are this node's since it started. Queue gauges are the same on every node."""

    def __init__(
        self,
        health: Health,
        snapshot: Callable[[], Snapshot],
        live: Callable[[], LiveStatus],
        database: Database,
    ) -> None:
        self.registry = CollectorRegistry()
        self.received = self._counter("received", "Files taken in", "channel")
        self.refused = self._counter(
            "refused", "Connections, files and messages refused", "channel", "reason"
        )
        self.results = self._counter("results", "ECGs read", "status", "priority")
        self.deliveries = self._counter("deliveries", "Attempts to deliver", "destination", "outcome")
        self.worker_failures = self._counter("worker_failures", "Files that hung or ended a worker")
        self.stage_seconds = self._histogram("stage_seconds", "Time in each stage, per ECG", "stage")
        self.turnaround_seconds = self._histogram(
            "turnaround_seconds", "From receipt to the first result's delivery", "destination"
        )
        self.registry.register(_Gauges(health, snapshot, live))
        self.registry.register(_CriticalGauges(health, database))
        ProcessCollector(registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(_PREFIX + name, meaning, labels, registry=self.registry)

    def _histogram(self, name: str, meaning: str, *labels: str) -> Histogram:
        return Histogram(_PREFIX + name, meaning, labels, registry=self.registry, buckets=_SECONDS)


class _Gauges(Collector):
    def __init__(
        self, health: Health, snapshot: Callable[[], Snapshot], live: Callable[[], LiveStatus]
    ) -> None:
        self._health, self._snapshot, self._live = health, snapshot, live

    def collect(self) -> Iterator[GaugeMetricFamily]:
        parts = self._health.parts()
        yield _gauge(
            "up", "Whether a part works", "kind name", {(p.kind, p.name): not p.problem for p in parts}
        )
        for kind, name, meaning in (
            ("folder", "last_folder_scan_timestamp_seconds", "The last whole scan"),
            ("destination", "last_acknowledgement_timestamp_seconds", "The last message accepted"),
        ):
            times = {
                (p.name,): p.last_ok_at.timestamp() if p.last_ok_at else 0 for p in parts if p.kind == kind
            }
            yield _gauge(name, meaning, kind, times)
        live, snapshot = self._live(), None
        # Without the database the scrape still answers, and `up` shows why the queues are missing.
        if not self._health.is_hung("database", "database"):
            with suppress(*STORAGE_TROUBLE):
                snapshot = live.added_to(self._snapshot())
        if snapshot:
            yield from _queue_gauges(snapshot)
        yield _alarm_gauge((snapshot or live).alarms)


class _CriticalGauges(Collector):
    def __init__(self, health: Health, database: Database) -> None:
        self._health, self._database = health, database

    def collect(self) -> list[GaugeMetricFamily]:
        if not self._health.is_hung("database", "database"):
            with suppress(*STORAGE_TROUBLE), self._database.reading() as session:
                return list(_critical_gauges(session))
        return []


def _critical_gauges(session: Session) -> Iterator[GaugeMetricFamily]:
    waiting = select(func.count(), func.min(CriticalResult.received_at))
    count, oldest_at = session.execute(waiting.where(CriticalResult.closed_at.is_(None))).one()
    yield _gauge("critical_unacknowledged", "Critical results that wait for a person", "", {(): count})
    age_s = (now() - oldest_at).total_seconds() if oldest_at else 0
    yield _gauge("critical_age_seconds", "Since the receipt of the oldest of them", "", {(): age_s})
    times = response_times(session, now() - timedelta(days=1), now())
    quantiles = {("0.5",): times.median_s, ("0.9",): times.p90_s, ("1",): times.longest_s}
    meaning = "From receipt to acknowledgement, over the last day"
    yield _gauge("critical_response_seconds", meaning, "quantile", quantiles if times.acknowledged else {})


def _queue_gauges(snapshot: Snapshot) -> Iterator[GaugeMetricFamily]:
    def age_s(since: datetime | None) -> float:
        return max(0, (snapshot.taken_at - since).total_seconds()) if since else 0

    jobs = {("live",): snapshot.live_jobs, ("backlog",): snapshot.backlog_jobs}
    yield _gauge("queue_jobs", "Files waiting to be read", "queue", jobs)
    yield _gauge(
        "queue_age_seconds", "Age of the oldest live job", "", {(): age_s(snapshot.oldest_live_job_at)}
    )
    held = {("true",): snapshot.held_critical, ("false",): snapshot.held - snapshot.held_critical}
    yield _gauge("held", "ECGs waiting for a patient", "critical", held)
    counts = {
        (outbox.destination, state): getattr(outbox, state)
        for outbox in snapshot.outboxes
        for state in ("pending", "awaiting", "parked")
    }
    yield _gauge("outbox_messages", "Undelivered messages", "destination state", counts)
    ages = {(outbox.destination,): age_s(outbox.oldest_at) for outbox in snapshot.outboxes}
    yield _gauge("outbox_age_seconds", "Age of the oldest message that is not parked", "destination", ages)


def _alarm_gauge(alarms: Iterable[OpenAlarm]) -> GaugeMetricFamily:
    kinds = [alarm.kind for alarm in alarms]
    return _gauge(
        "alarms", "Open alarms", "kind", {(kind,): kinds.count(kind) for kind in (*_USUAL_ALARMS, *kinds)}
    )


def _gauge(name: str, meaning: str, labels: str, values: dict) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(_PREFIX + name, meaning, labels=labels.split())
    for key, value in values.items():
        gauge.add_metric(key, float(value))
    return gauge
