"""Feeds one worker from the job queue, and decides what becomes of a file that it cannot get through."""

import itertools
import logging
import threading
from dataclasses import replace
from datetime import timedelta
from functools import partial

from sqlalchemy import update

from gateway.exports.bundle import pack
from gateway.identity.claims.claim import from_json
from gateway.intake.dicom.modality_worklist import ask_worklist
from gateway.jobs.save_results import abandon, record
from gateway.jobs.stored_files import LostFileError, head_of
from gateway.jobs.task_for_job import task_for
from gateway.jobs.task_types import FoundEcg
from gateway.jobs.worker_process import WorkerProcess
from gateway.record.receive import too_large_reason
from gateway.runtime.child_process import NoWorkerError, OnProgress, WorkerError
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.logs import describe
from gateway.runtime.node import POLL_S, Runtime
from gateway.runtime.page_by_page import failed_result, read_page_by_page, unread_result
from pipeline.result import EcgResult
from pipeline.sources.formats import format_of
from storage.base import now
from storage.jobs import BACKLOG_RANK, LONG_RANK, Job, lease_job, lease_newer_job
from storage.records import Item

log = logging.getLogger(__name__)
_LOST_LEASES = 10
"""Beyond its tries. A file that takes the whole node down each time must not do so for ever."""
_SHORT_FILE_STEPS = 6
"""Three pages: a worker reports each page as it begins it, and each ECG when it has it."""


class _LongFileError(Exception):
    """A file that was let in between another's pages has many of its own."""


class Dispatcher:
    def __init__(
        self, runtime: Runtime, name: str, worker: WorkerProcess, backlog_slots: threading.Semaphore
    ) -> None:
        self._runtime = runtime
        self._name = name
        self._worker = worker
        self._backlog_slots = backlog_slots
        runtime.health.add("worker", name)

    def step(self) -> None:
        runtime = self._runtime
        if not self._is_ready():
            return
        seen = runtime.database.changed.count
        lease_s = runtime.config.workers.lease_s
        has_slot = self._backlog_slots.acquire(blocking=False)
        try:
            turn = next(runtime.job_turns)
            job = lease_job(runtime.database, runtime.node, lease_s, backlog=has_slot, turn=turn)
            if job and job.rank >= BACKLOG_RANK:
                self._work(job)
                return
        finally:
            if has_slot:
                self._backlog_slots.release()
        if job:
            self._work(job)
        elif not runtime.stopping.is_set():
            runtime.database.changed.wait(seen, POLL_S)

    def _is_ready(self) -> bool:
        try:
            ready = self._worker.make_ready(patience_s=0.2)
        except NoWorkerError as error:
            if not self._runtime.stopping.wait(POLL_S):
                self._runtime.health.problem("worker", self._name, str(error))
            return False
        if ready:
            self._runtime.health.ok("worker", self._name)
        return ready

    def _work(self, job: Job, *, was_let_in: bool = False) -> None:
        runtime = self._runtime
        no_try = partial(self._put_back, job, attempts=job.attempts - 1)
        with runtime.holding(job.lease):
            try:
                found = self._read(job, self._between_pages(job, was_let_in))
            except WorkerError as error:
                runtime.persist(partial(self._failed, job, str(error)))
            except LostFileError as error:
                runtime.persist(partial(self._lost, job, str(error)))
            except _LongFileError:
                runtime.persist(partial(no_try, 0, rank=LONG_RANK))
            except NoWorkerError:
                if not runtime.stopping.is_set():
                    runtime.persist(partial(no_try, 0))
            except STORAGE_TROUBLE as error:
                log.warning("item %d cannot be read just now: %s", job.item_id, describe(error))
                delay_s = runtime.config.delivery.retry_max_s if isinstance(error, OSError) else 0
                runtime.persist(partial(no_try, delay_s))
            else:
                claims = [claim for each in found for claim in (*each.claims, *each.cover_claims)]
                ask_worklist(runtime, claims)
                runtime.persist(partial(record, runtime, job, found))

    def _between_pages(self, job: Job, was_let_in: bool) -> OnProgress:
        """A long file lets a newer one in at each step, so that it keeps no new ECG waiting."""
        runtime = self._runtime
        steps = itertools.count(1)

        def on_progress() -> None:
            if next(steps) <= _SHORT_FILE_STEPS or runtime.stopping.is_set():
                return
            if was_let_in:
                raise _LongFileError
            lease_s = runtime.config.workers.lease_s
            if newer := lease_newer_job(runtime.database, runtime.node, lease_s, than=job):
                self._work(newer, was_let_in=True)

        return on_progress

    def _read(self, job: Job, on_progress: OnProgress) -> list[FoundEcg]:
        runtime = self._runtime
        with runtime.database.reading() as session:
            item = session.get_one(Item, job.item_id)
        if item.file_key is None:
            return [_packed(unread_result(too_large_reason(runtime.gateway, item.size_bytes)))]
        if self._keeps_losing_leases(job):
            raise WorkerError("stopped the service each time it was read")
        if job.ecg_id is None and not item.backlog:
            ask_worklist(runtime, from_json(item.claims))
        task = task_for(runtime.gateway, job, item)
        found = format_of(head_of(runtime, task, job.created_at))
        # A WFDB header names further files, and received text must never choose what is opened.
        if found and not found.standalone:
            reason = "This is only the header of a WFDB record. Send an image, a PDF or DICOM."
            return [_packed(unread_result(reason))]
        if job.ecg_id is not None or task.pages or not self._is_last_try(job):
            return self._worker.run(task, on_progress)

        def read_page(number: int) -> list[FoundEcg]:
            try:
                return self._worker.run(replace(task, pages=(number,)), on_progress)
            except WorkerError:
                runtime.metrics.worker_failures.inc()
                raise

        return read_page_by_page(read_page, _packed, runtime.config.limits.max_pages)

    def _is_last_try(self, job: Job) -> bool:
        tries = self._runtime.config.workers.tries
        if job.ecg_id is None:
            # A new file is tried whole, and then at least once page by page.
            tries = max(tries, 2)
        return job.crashes + 1 >= tries

    def _keeps_losing_leases(self, job: Job) -> bool:
        return job.attempts > self._runtime.config.workers.tries + _LOST_LEASES

    def _failed(self, job: Job, problem: str) -> None:
        log.warning("item %d %s (try %d)", job.item_id, problem, job.crashes + 1)
        self._runtime.metrics.worker_failures.inc()
        if not (self._is_last_try(job) or self._keeps_losing_leases(job)):
            self._put_back(job, POLL_S, crashes=job.crashes + 1)
        elif job.ecg_id is None:
            record(self._runtime, job, [_packed(failed_result(problem, _pages_asked_for(job)))])
        else:
            abandon(self._runtime, job, f"The ECG {problem}.")

    def _lost(self, job: Job, reason: str) -> None:
        log.error("item %d: %s (try %d)", job.item_id, reason, job.attempts)
        if job.attempts < self._runtime.config.workers.tries:
            self._put_back(job, POLL_S)
        elif job.ecg_id is None:
            advice = "Have the paper ECG read, and scan it again."
            record(self._runtime, job, [_packed(unread_result(f"{reason} {advice}", _pages_asked_for(job)))])
        else:
            abandon(self._runtime, job, reason)

    def _put_back(self, job: Job, delay_s: float, **changes: int) -> None:
        due_at = now() + timedelta(seconds=delay_s)
        with self._runtime.database.bookkeeping() as session:
            ours = update(Job).where(Job.id == job.id, Job.lease == job.lease)
            session.execute(ours.values(lease=None, lease_until=None, due_at=due_at, **changes))


def _pages_asked_for(job: Job) -> tuple[int, ...]:
    return tuple(job.options.get("pages", ()))


def _packed(result: EcgResult) -> FoundEcg:
    return FoundEcg(result, pack(result))
