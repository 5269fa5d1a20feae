"""Feeds one worker from the job queue, and decides what becomes of a file that it cannot get through."""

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
from gateway.jobs.task_for_job import task_for
from gateway.jobs.task_types import FoundEcg, Task
from gateway.jobs.worker_process import WorkerError, WorkerProcess
from gateway.record.receive import too_large_reason
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.logs import describe
from gateway.runtime.node import POLL_S, Runtime
from pipeline.interpretation import Interpretation
from pipeline.result import EcgResult, Reading
from pipeline.sources.formats import HEAD_BYTES, format_of
from storage.base import now
from storage.jobs import BACKLOG_RANK, Job, lease_job
from storage.records import Item

log = logging.getLogger(__name__)
_LOST_LEASES = 10
"""Beyond its tries. A file that takes the whole node down each time must not do so for ever."""
_FAILURES_IN_A_ROW = 3


class Dispatcher:
    def __init__(
        self, runtime: Runtime, name: str, worker: WorkerProcess, backlog_slots: threading.Semaphore
    ) -> None:
        self._runtime, self._name, self._worker, self._backlog_slots = runtime, name, worker, backlog_slots
        runtime.health.add("worker", name)

    def step(self) -> None:
        runtime = self._runtime
        if not self._is_ready():
            return
        seen = runtime.database.changed.count
        has_slot = self._backlog_slots.acquire(blocking=False)
        try:
            job = lease_job(runtime.database, runtime.node, runtime.config.workers.lease_s, backlog=has_slot)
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
        except WorkerError:
            if not self._runtime.stopping.wait(POLL_S):
                self._runtime.health.problem("worker", self._name, "ended while it was starting")
            return False
        if ready:
            self._runtime.health.ok("worker", self._name)
        return ready

    def _work(self, job: Job) -> None:
        runtime = self._runtime
        with runtime.holding(job.lease):
            try:
                found = self._read(job)
            except WorkerError as error:
                if not runtime.stopping.is_set():
                    runtime.persist(partial(self._failed, job, str(error)))
                return
            except STORAGE_TROUBLE as error:
                log.warning("item %d cannot be read just now: %s", job.item_id, describe(error))
                delay_s = runtime.config.delivery.retry_max_s if isinstance(error, OSError) else 0
                runtime.persist(partial(self._put_back, job, delay_s, attempts=job.attempts - 1))
                return
            ask_worklist(runtime, [claim for each in found for claim in (*each.claims, *each.cover_claims)])
            runtime.persist(lambda: record(runtime, job, found))

    def _read(self, job: Job) -> list[FoundEcg]:
        runtime = self._runtime
        with runtime.database.reading() as session:
            item = session.get_one(Item, job.item_id)
        if item.file_key is None:
            return [_set_aside(too_large_reason(runtime.gateway, item.size_bytes))]
        if job.attempts > runtime.config.workers.tries + _LOST_LEASES:
            raise WorkerError("stopped the service each time it was read")
        if job.ecg_id is None and not item.backlog:
            ask_worklist(runtime, from_json(item.claims))
        task = task_for(runtime.gateway, job, item)
        # To the pipeline a store that is not mounted would look like a bad file.
        with task.path.open("rb") as file:
            # A WFDB header names further files, and received text must never choose what is opened.
            if (found := format_of(file.read(HEAD_BYTES))) and not found.standalone:
                return [
                    _set_aside("This is only the header of a WFDB record. Send an image, a PDF or DICOM.")
                ]
        is_last_try = job.crashes > 0 and job.crashes + 1 >= runtime.config.workers.tries
        return self._page_by_page(task) if is_last_try and job.ecg_id is None else self._worker.run(task)

    def _page_by_page(self, task: Task) -> list[FoundEcg]:
        """Sets aside only the pages that fail, and keeps the ECGs on the others."""
        found: list[FoundEcg] = []
        unopened: list[FoundEcg] = []
        for number in range(1, self._runtime.config.limits.max_pages + 1):
            try:
                results = self._worker.run(replace(task, pages=(number,)))
            except WorkerError as error:
                if self._runtime.stopping.is_set():
                    raise
                self._runtime.metrics.worker_failures.inc()
                unopened.append(_set_aside(_failure_reason("page", str(error)), (number,)))
                if error.pages_begun:
                    found, unopened = found + unopened, []
                elif len(unopened) == _FAILURES_IN_A_ROW:
                    return [*found, _set_aside(_failure_reason("file", str(error)))]
                continue
            if not results[0].result.pages:
                return found + unopened or results
            found, unopened = found + unopened + results, []
        return found + unopened

    def _failed(self, job: Job, problem: str) -> None:
        runtime = self._runtime
        log.warning("item %d %s (try %d)", job.item_id, problem, job.crashes + 1)
        runtime.metrics.worker_failures.inc()
        tries = runtime.config.workers.tries
        if job.crashes + 1 < tries and job.attempts <= tries + _LOST_LEASES:
            self._put_back(job, POLL_S, crashes=job.crashes + 1)
        elif job.ecg_id is None:
            record(runtime, job, [_set_aside(_failure_reason("file", problem))])
        else:
            abandon(runtime, job, f"The ECG {problem}.")

    def _put_back(self, job: Job, delay_s: float, **counts: int) -> None:
        with self._runtime.database.bookkeeping() as session:
            ours = update(Job).where(Job.id == job.id, Job.lease == job.lease)
            session.execute(
                ours.values(lease=None, lease_until=None, due_at=now() + timedelta(seconds=delay_s), **counts)
            )


def _failure_reason(what: str, problem: str) -> str:
    return f"This {what} {problem} and was set aside. Have the paper ECG read, and scan it again."


def _set_aside(reason: str, pages: tuple[int, ...] = ()) -> FoundEcg:
    result = EcgResult(
        "original", Reading("unreadable", reason), Interpretation.not_possible("The ECG was not read"), pages
    )
    return FoundEcg(result, pack(result))
