"""Starts the parts that the configuration asks for, and stops them in an order that loses nothing."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Protocol

from gateway.config import Config, ConfigError
from gateway.config.values import Listener
from gateway.delivery.sender import Sender
from gateway.intake.dicom.modality_worklist import WorklistWatch
from gateway.intake.dicom.storage_scp import DicomListener
from gateway.intake.folder.watcher import FolderIntake
from gateway.intake.hl7.mllp_listener import Hl7Listener
from gateway.jobs.dispatcher import Dispatcher
from gateway.jobs.worker_process import WorkerProcess
from gateway.record.commands.deliveries import route_again
from gateway.record.outcomes import update_outcomes
from gateway.record.retention import remove_expired
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from gateway.runtime.live_status import LiveStatusListener
from gateway.runtime.logs import describe
from gateway.runtime.node import POLL_S, Runtime
from gateway.runtime.pdf_folders import watch_pdf_folders
from gateway.service.alarms.channels import channels, check_apprise_urls
from gateway.service.alarms.critical_sender import CriticalSender
from gateway.service.alarms.in_memory import StorageWatch
from gateway.service.alarms.notifications import notify_due
from gateway.service.alarms.watch import AlarmWatch, CriticalWatch
from gateway.service.check.preflight import check_secrets
from gateway.service.heartbeat import Heartbeat
from storage.queues import release_node

log = logging.getLogger(__name__)
_DRAIN_S = 20
_FLUSH_S = 5
_RETENTION_S = 3600
_OUTCOMES_S = 5
_OUTCOME_BATCHES = 50
"""A few seconds' work, so that counting a whole archive neither hogs the node nor delays its stop."""
_STUCK_S = 300
_CRITICAL_PAUSE_S = 0.25
"""How soon a critical result is noticed."""


class Listening(Protocol):
    thread: threading.Thread

    def stop(self) -> None: ...


class Service:
    """`start` returns once the listeners accept connections. Also a context manager."""

    def __init__(
        self, gateway: Gateway, new_worker: Callable[[Config], WorkerProcess] = WorkerProcess
    ) -> None:
        self.runtime = Runtime(gateway)
        self._new_worker = new_worker
        self._heartbeat = Heartbeat(self.runtime)
        self._live_status = LiveStatusListener(gateway.config, self.runtime.live_status)
        self._critical_watch = CriticalWatch(self.runtime)
        self._critical_sender = CriticalSender(self.runtime)
        self._stopped = threading.Event()
        self._listeners: list[Listening] = []
        self._folders: list[FolderIntake] = []
        self._workers: list[WorkerProcess] = []
        self._senders: list[Sender] = []
        self._producing: list[threading.Thread] = []
        self._supporting: list[threading.Thread] = []

    def __enter__(self) -> "Service":
        self.start()
        return self

    def __exit__(self, *_error: object) -> None:
        self.stop()

    def start(self) -> None:
        runtime = self.runtime
        config = runtime.config
        check_secrets(config)
        check_apprise_urls(config)
        # Binding comes first: if it fails, this node is running already and its leases are not ours to free.
        self._bind_listeners()
        release_node(runtime.database, runtime.node)
        self._start_workers()
        for destination in config.destinations:
            self._senders.append(Sender(runtime, destination))
            self._support(f"sender {destination.name}", self._senders[-1].step)
        for folder in config.folders:
            self._folders.append(FolderIntake(runtime, folder))
            self._produce(f"folder {folder.label}", self._folders[-1].step)
        if config.dicom.worklist:
            self._support("worklist", WorklistWatch(runtime).step, pause_s=POLL_S)
        self._support("pdf folders", partial(watch_pdf_folders, runtime), pause_s=5 * POLL_S)
        self._support("heartbeat", self._heartbeat.beat, pause_s=min(POLL_S, config.workers.lease_s / 4))
        self._start_alarms()
        self._support(
            "retention", partial(remove_expired, runtime.gateway, runtime.stopping), pause_s=_RETENTION_S
        )
        self._support("routing", partial(route_again, runtime.gateway), pause_s=_RETENTION_S)
        if config.web:
            self._support(
                "outcomes", partial(update_outcomes, runtime.database, _OUTCOME_BATCHES), pause_s=_OUTCOMES_S
            )
        for listener in self._listeners:
            listener.thread.start()
        self._live_status.start()

    def is_alive(self) -> bool:
        threads = [*self._producing, *self._supporting, *(listener.thread for listener in self._listeners)]
        # Every wait for the database has a shorter timeout, so a heartbeat this late is stuck for good.
        is_stuck = time.monotonic() - self._heartbeat.beaten_at > _STUCK_S
        return not is_stuck and all(thread.is_alive() for thread in threads)

    def stop(self) -> None:
        """Ends intake, finishes the files in hand and sends their results. What is queued stays queued."""
        self.runtime.stopping.set()
        self.runtime.database.changed.notify()
        for folder in self._folders:
            folder.close()
        for listener in self._listeners:
            listener.stop()
        _join(self._producing, _DRAIN_S)
        for worker in self._workers:
            worker.close()
        deadline = time.monotonic() + _FLUSH_S
        for sender in self._senders:
            sender.flush(deadline - time.monotonic())
        self._stopped.set()
        self.runtime.database.changed.notify()
        _join([*self._producing, *self._supporting], _FLUSH_S)
        if self._supporting:
            # The last files in hand may have been critical.
            with suppress(*STORAGE_TROUBLE, OverdueError):
                within(_FLUSH_S, self._notify_critical_results)
        self._critical_sender.finish(_FLUSH_S)
        for sender in self._senders:
            sender.close()
        self._live_status.stop()
        with suppress(*STORAGE_TROUBLE, OverdueError):
            within(_DRAIN_S, self._heartbeat.sign_off)

    def _start_alarms(self) -> None:
        runtime = self.runtime
        storage = StorageWatch(runtime)
        watch = AlarmWatch(runtime)
        in_memory = {
            "storage": storage.outages,
            "unwritten": watch.unwritten,
            "unwritten critical": self._critical_watch.unwritten,
        }

        def review_storage() -> None:
            storage.review()
            runtime.local_alarms = tuple(alarm for each in in_memory.values() for alarm in each.alarms())

        self._support("critical results", self._critical_watch.review, pause_s=_CRITICAL_PAUSE_S)
        self._support("storage alarms", review_storage, pause_s=POLL_S / 2)
        self._support("alarms", watch.review, pause_s=POLL_S)
        if channels(runtime.config):
            self._support("critical notices", self._critical_sender.step, pause_s=_CRITICAL_PAUSE_S / 5)
            self._support("notices", partial(notify_due, runtime))
            for name, alarms in in_memory.items():
                self._support(f"{name} notices", alarms.send_due, pause_s=POLL_S / 2)

    def _notify_critical_results(self) -> None:
        self._critical_watch.review()
        self._critical_sender.send_due()

    def _bind_listeners(self) -> None:
        runtime = self.runtime
        config = runtime.config
        if config.dicom.listen:
            self._bind("dicom", config.dicom, config.dicom.port, partial(DicomListener, runtime))
        if hl7 := config.hl7.listener:
            self._bind("hl7.listener", hl7, hl7.port, partial(Hl7Listener, runtime, hl7))
        if web := config.web:
            from gateway.service.web import WebListener

            self._bind("web", web, web.port, partial(WebListener, runtime, web))

    def _bind(self, table: str, settings: Listener, port: int, make: Callable[[], Listening]) -> None:
        try:
            self._listeners.append(make())
        except OSError as error:
            raise ConfigError(
                f"{table}: cannot listen on {settings.host} port {port}: {describe(error)}"
            ) from None
        self.runtime.health.ok("listener", f"{table} {settings.host}:{port}")
        log.info(
            "%s listens on %s port %d%s", table, settings.host, port, " with TLS" if settings.tls else ""
        )

    def _start_workers(self) -> None:
        config = self.runtime.config
        backlog_slots = threading.Semaphore(config.workers.for_backlog)
        for number in range(1, config.workers.count + 1):
            self._workers.append(self._new_worker(config))
            self._produce(
                f"worker {number}",
                Dispatcher(self.runtime, str(number), self._workers[-1], backlog_slots).step,
            )

    def _produce(self, name: str, step: Callable[[], None]) -> None:
        self._producing.append(self._spawn(name, step, self.runtime.stopping))

    def _support(self, name: str, step: Callable[[], object], pause_s: float = 0) -> None:
        def step_and_pause() -> None:
            step()
            self._stopped.wait(pause_s)

        self._supporting.append(self._spawn(name, step_and_pause, self._stopped))

    def _spawn(self, name: str, step: Callable[[], None], until: threading.Event) -> threading.Thread:
        thread = threading.Thread(
            target=self.runtime.repeat, args=(name, step, until), name=name, daemon=True
        )
        thread.start()
        return thread


def _join(threads: list[threading.Thread], within_s: float) -> None:
    deadline = time.monotonic() + within_s
    for thread in threads:
        thread.join(max(0, deadline - time.monotonic()))
