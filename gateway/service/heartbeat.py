"""Keeps this node's leases, and tells the database how its parts are doing."""

import time

from sqlalchemy import delete

from gateway.record.receive import check_space
from gateway.runtime.node import Runtime
from storage.base import now
from storage.journal import Component
from storage.queues import release_node, renew_leases

_REPORT_S = 5
_WRITE_S = 30
"""A disk that has turned read-only still shows its free space."""
_HUNG_S = 15


class Heartbeat:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.beaten_at = time.monotonic()
        self._reported: list[object] = []
        self._report_due = 0.0
        self._renewal_due = 0.0
        self._write_due = 0.0

    def beat(self) -> None:
        self.beaten_at = time.monotonic()
        with self._runtime.health.expecting("disk", "data_dir", _HUNG_S):
            self._try_disk()
        with self._runtime.health.expecting("database", "database", _HUNG_S):
            self._renew_and_report()

    def _try_disk(self) -> None:
        runtime = self._runtime
        try:
            check_space(runtime.gateway)
            if time.monotonic() >= self._write_due or runtime.health.has_problem("disk"):
                runtime.gateway.files.check_writable()
                self._write_due = time.monotonic() + _WRITE_S
            runtime.health.ok("disk", "data_dir")
        except OSError as error:
            runtime.storage_failed(error)

    def _renew_and_report(self) -> None:
        runtime = self._runtime
        lease_s = runtime.config.workers.lease_s
        if time.monotonic() >= self._renewal_due and (leases := list(runtime.leases.copy())):
            renew_leases(runtime.database, leases, lease_s)
            self._renewal_due = time.monotonic() + lease_s / 4
        has_news = runtime.refusals.has_news or self._problems() != self._reported
        if has_news or time.monotonic() >= self._report_due:
            self._report()
            runtime.health.ok("database", "database")

    def sign_off(self) -> None:
        """A node that was stopped on purpose is not missed."""
        release_node(self._runtime.database, self._runtime.node)
        with self._runtime.database.bookkeeping() as session:
            session.execute(delete(Component).where(Component.node == self._runtime.node))

    def _problems(self) -> list[object]:
        """A change in these is reported at once."""
        return [(p.kind, p.name, p.problem, bool(p.last_ok_at)) for p in self._runtime.health.parts()]

    def _report(self) -> None:
        node = self._runtime.node
        problems = self._problems()
        with self._runtime.database.bookkeeping() as session:
            session.execute(delete(Component).where(Component.node == node))
            session.add(Component(node=node, kind="node", name=node, last_ok_at=now()))
            session.add_all(
                Component(node=node, kind=p.kind, name=p.name, problem=p.problem, last_ok_at=p.last_ok_at)
                for p in self._runtime.health.parts()
                if p.kind != "database"
            )
            self._runtime.refusals.save(session)
        self._reported = problems
        self._report_due = time.monotonic() + _REPORT_S
