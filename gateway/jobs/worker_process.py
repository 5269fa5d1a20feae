"""One warm worker process, which is killed and replaced if a page hangs it or brings it down.

A pool library would time a whole file. The limit here is per page, so the worker reports each one.
"""

import gc
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from gateway.config import Config
from gateway.jobs.task_types import FoundEcg, Task

log = logging.getLogger(__name__)
_START_S = 300
_READY, _PROGRESS, _FAULT = "ready", "progress", "fault"


class WorkerError(Exception):
    """The message completes "This page ..."."""

    pages_begun = 0


def work(connection: Connection, config: Config) -> None:
    # The daemon decides when its workers stop, so that they can finish the page in hand.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    from gateway.jobs import run_task
    from gateway.runtime.logs import set_up_logging
    from pipeline.analyze import warm_up

    set_up_logging(config.log_level)
    warm_up()
    # Else each full collection walks through all of torch, which takes a tenth of a second.
    gc.freeze()
    # The pipe closes when the daemon goes, however it goes.
    with suppress(EOFError, ConnectionError):
        connection.send(_READY)
        while True:
            task = connection.recv()
            try:
                answer: object = run_task.run_task(config, task, lambda: connection.send(_PROGRESS))
            except ConnectionError:
                raise
            except Exception as error:
                log.error("reading a file met an unexpected fault", exc_info=error)
                answer = _FAULT
            connection.send(answer)


class WorkerProcess:
    def __init__(self, config: Config, main: Callable[[Connection, Config], None] = work) -> None:
        self._config, self._main = config, main
        self._process: BaseProcess | None = None
        self._connection: Connection | None = None
        self._closed = False
        self._ready = False

    def make_ready(self, patience_s: float = _START_S) -> bool:
        """Starts the process unless it runs. False if it is still warming up after `patience_s`."""
        if self._process is None or not self._process.is_alive():
            self._start()
        assert self._connection
        if not self._ready and self._connection.poll(patience_s):
            self._ready = self._receive(0) == _READY
        return self._ready

    def run(self, task: Task) -> list[FoundEcg]:
        pages_begun = 0
        try:
            if not self.make_ready():
                raise WorkerError("could not be given to a worker")
            assert self._connection
            with suppress(OSError):
                self._connection.send(task)
            while (answer := self._receive(self._config.limits.max_page_s)) == _PROGRESS:
                pages_begun += 1
            if not isinstance(answer, list):
                raise WorkerError("met a fault in the program")
        except WorkerError as error:
            error.pages_begun = pages_begun
            raise
        return answer

    def close(self) -> None:
        self._closed = True
        self._kill()

    def _start(self) -> None:
        if self._closed:
            raise WorkerError("was interrupted by the service stopping")
        # A fork would copy this process's threads' locks and its database connections.
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        process = context.Process(
            target=self._main, args=(theirs, self._config), name="ecg-worker", daemon=True
        )
        process.start()
        theirs.close()
        self._process, self._ready = process, False

    def _receive(self, timeout_s: float) -> object:
        assert self._connection
        try:
            if self._connection.poll(timeout_s):
                return self._connection.recv()
            problem = f"took more than the limit of {timeout_s:g} s"
        except (EOFError, OSError):
            problem = "stopped the program that reads it"
        self._kill()
        raise WorkerError(problem)

    def _kill(self) -> None:
        if process := self._process:
            process.kill()
            process.join()
        self._ready = False
