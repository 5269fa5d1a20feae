"""Runs functions in one warm child process, which is replaced if a page hangs it or brings it down.

A pool library would time a whole file. The limit here is per page, so the function reports each one.
"""

import gc
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")
OnProgress = Callable[[], None]
_START_S = 300
_ORPHAN_S = 10
"""So long after its limit, a hung child ends itself: its parent must have been killed."""
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerError(Exception):
    """A file hung, ended or tripped its worker. The message completes "This page ..."."""

    had_begun = False
    """Whether the function had reported any progress."""


class NoWorkerError(Exception):
    """The worker cannot start, or was ended through no fault of this file."""


class _Signal(Enum):
    READY = auto()
    PROGRESS = auto()
    GO_ON = auto()
    GIVE_UP = auto()


@dataclass(frozen=True)
class _Call:
    function: Callable[[OnProgress], Any]
    limit_s: float


@dataclass(frozen=True)
class _Answer:
    value: Any = None
    fault: str = ""
    """The type of what was raised. Its text may quote a patient's file."""


class _GivenUp(BaseException):
    """Unwinds a function in the child, past its own handlers."""


class ChildProcess:
    """One thread uses it, and any thread may close it."""

    def __init__(self, prepare: Callable[[], object]) -> None:
        """`prepare` runs once in each new child, outside any page's time."""
        self._prepare = prepare
        self._process: BaseProcess | None = None
        self._connection: Connection | None = None
        self._is_ready = False
        self._is_closed = False
        self._lock = threading.Lock()

    def make_ready(self, patience_s: float = _START_S) -> bool:
        """Starts the process unless it runs. False if it is still warming up after `patience_s`."""
        connection = self._running()
        try:
            if not self._is_ready and connection.poll(patience_s):
                self._is_ready = connection.recv() is _Signal.READY
        except (EOFError, OSError):
            self._kill()
            raise NoWorkerError("ended while it was starting") from None
        return self._is_ready

    def call(
        self, function: Callable[[OnProgress], T], limit_s: float, on_progress: OnProgress = lambda: None
    ) -> T:
        """Returns what the function returns in the child. It has `limit_s` from each report to the next.

        The child waits during `on_progress`, which may make another call, or raise to give this one up.
        """
        if not self.make_ready():
            raise NoWorkerError("did not start in time")
        process = self._process
        had_begun = False
        try:
            answer = self._exchange(_Call(function, limit_s), limit_s)
            while not isinstance(answer, _Answer):
                had_begun = True
                try:
                    on_progress()
                except Exception:
                    with suppress(WorkerError):
                        if self._is_still(process):
                            self._exchange(_Signal.GIVE_UP, limit_s)
                    raise
                if not self._is_still(process):
                    raise NoWorkerError("was ended by another file")
                answer = self._exchange(_Signal.GO_ON, limit_s)
            if answer.fault:
                raise WorkerError(f"met a fault in the program ({answer.fault})")
        except WorkerError as error:
            error.had_begun = had_begun
            raise
        value: T = answer.value
        return value

    def close(self) -> None:
        self._is_closed = True
        self._kill()

    def _is_still(self, process: BaseProcess | None) -> bool:
        return self._is_ready and self._process is process

    def _running(self) -> Connection:
        with self._lock:
            if self._is_closed:
                raise NoWorkerError("was stopped")
            if self._connection and self._process and self._process.is_alive():
                return self._connection
            # A fork would copy this process's threads' locks and its database connections.
            context = multiprocessing.get_context("spawn")
            ours, theirs = context.Pipe()
            # Pickled here, so that the child limits its threads before it imports what `prepare` needs.
            arguments = (theirs, pickle.dumps(self._prepare))
            process = context.Process(target=_main, args=arguments, name="ecg-worker", daemon=True)
            with theirs:
                process.start()
            self._process = process
            self._connection = ours
            self._is_ready = False
            return ours

    def _exchange(self, message: object, limit_s: float) -> object:
        assert self._connection
        try:
            self._connection.send(message)
            if self._connection.poll(limit_s):
                return self._connection.recv()
            problem = f"took more than the limit of {limit_s:g} s"
        except (EOFError, OSError):
            problem = "stopped the program that reads it"
        self._kill()
        if self._is_closed:
            raise NoWorkerError("was stopped")
        raise WorkerError(problem)

    def _kill(self) -> None:
        with self._lock:
            if self._process:
                self._process.kill()
                self._process.join()
            self._is_ready = False


def _main(connection: Connection, prepare: bytes) -> None:
    # The parent decides when its workers stop, so that they can finish the page in hand.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, signal.SIG_IGN)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    # Else each full collection walks through all of torch: a sixth of the start, then 0.1 s at a time.
    gc.disable()
    pickle.loads(prepare)()
    gc.collect()
    gc.freeze()
    gc.enable()
    _report(connection, _Signal.READY)


def _report(connection: Connection, message: object) -> _Signal:
    """Sends the message, then carries out calls until the parent says how to go on."""
    while True:
        signal.setitimer(signal.ITIMER_REAL, 0)
        try:
            connection.send(message)
            order: _Call | _Signal = connection.recv()
        except (EOFError, ConnectionError):
            # The pipe closes when the parent goes, however it goes.
            raise SystemExit from None
        if isinstance(order, _Signal):
            return order
        message = _carry_out(connection, order)


def _carry_out(connection: Connection, call: _Call) -> _Answer:
    def on_progress() -> None:
        if _report(connection, _Signal.PROGRESS) is _Signal.GIVE_UP:
            raise _GivenUp
        signal.setitimer(signal.ITIMER_REAL, call.limit_s + _ORPHAN_S)

    signal.setitimer(signal.ITIMER_REAL, call.limit_s + _ORPHAN_S)
    try:
        return _Answer(call.function(on_progress))
    except _GivenUp:
        return _Answer()
    except Exception as error:
        log.error("reading a file met an unexpected fault", exc_info=error)
        return _Answer(fault=type(error).__name__)
