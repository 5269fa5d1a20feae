"""What the daemon's threads share, and the loop that keeps each of them going."""

import itertools
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from gateway.runtime.health import Health
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from gateway.runtime.live_status import LiveStatus
from gateway.runtime.logs import describe
from gateway.runtime.metrics import Metrics
from gateway.runtime.problems import Status, status_of
from gateway.runtime.refusals import Refusals
from gateway.runtime.status import snapshot
from storage.base import now
from storage.snapshot import OpenAlarm, Part

log = logging.getLogger(__name__)
T = TypeVar("T")
POLL_S = 1.0
"""How soon work committed by another process is noticed. This process's own commits wake threads at once."""


def storage_fault(error: BaseException) -> tuple[str, str, str]:
    """The kind and name of the part that failed, and its problem."""
    kind, name = ("disk", "data_dir") if isinstance(error, OSError) else ("database", "database")
    return kind, name, describe(error).removeprefix("database: ")


class Runtime:
    def __init__(self, gateway: Gateway) -> None:
        self.gateway = gateway
        self.config = gateway.config
        self.database = gateway.database
        self.node = gateway.config.node_name
        self.health = Health(self.node)
        self.refusals = Refusals()
        self.local_alarms: tuple[OpenAlarm, ...] = ()
        """The open alarms that this node keeps in memory."""
        self.metrics = Metrics(self.health, lambda: snapshot(gateway), self.live_status, gateway.database)
        self.stopping = threading.Event()
        """Take nothing new; finish what is in hand."""
        self.leases: set[str] = set()
        self.job_turns = itertools.count(1)
        """Counted for all workers together, so that they never all turn to a heap's oldest files at once."""

    def live_status(self) -> LiveStatus:
        parts = [part for part in self.health.parts() if part.kind != "database" or part.problem]
        return LiveStatus((Part(self.node, "node", self.node, "", now()), *parts), self.local_alarms)

    def status(self) -> Status:
        """Of all nodes. What this one cannot write to the database is taken from its memory."""
        stored = snapshot(self.gateway)
        if self.health.has_problem("database") or self.health.has_problem("disk"):
            stored = self.live_status().added_to(stored)
        return status_of(self.config, stored)

    @contextmanager
    def holding(self, lease: str | None) -> Iterator[None]:
        """The heartbeat renews a lease only while some thread is inside this block."""
        self.leases.add(lease or "")
        try:
            yield
        finally:
            self.leases.discard(lease or "")

    def persist(self, record: Callable[[], T]) -> T:
        """Waits out a full disk or a database restart, so that finished work is not done again."""
        while True:
            try:
                return record()
            except STORAGE_TROUBLE as error:
                self.storage_failed(error)
                if self.stopping.wait(POLL_S):
                    raise

    def storage_failed(self, error: BaseException) -> None:
        """The heartbeat clears this once it can write again."""
        self.health.problem(*storage_fault(error))

    def repeat(self, name: str, step: Callable[[], None], until: threading.Event) -> None:
        faulty = False
        while not until.is_set():
            try:
                step()
            except STORAGE_TROUBLE as error:
                self.storage_failed(error)
                until.wait(POLL_S)
            except Exception as error:
                if not faulty:
                    log.error("%s met an unexpected fault", name, exc_info=error)
                faulty = True
                self.health.problem("task", name, describe(error))
                until.wait(POLL_S)
            else:
                if faulty:
                    self.health.ok("task", name)
                faulty = False
