"""Stops waiting for work that cannot be interrupted, such as a query to a database that hangs."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_places = threading.BoundedSemaphore(256)
"""Work that was given up on keeps its thread, and what it has in memory, until it ends."""


class OverdueError(Exception):
    """The work has not finished. It still may."""


def within(seconds: float, work: Callable[[], T], places: threading.Semaphore = _places) -> T:
    """Runs `work` in a thread, which takes one of `places`, and waits for it no longer than `seconds`."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:  # noqa: BLE001  The caller gets it.
            future.set_exception(error)
        finally:
            places.release()

    if not places.acquire(blocking=False):
        raise OverdueError
    # Not a pool's thread, which the process would wait for when it exits.
    threading.Thread(target=run, name="with deadline", daemon=True).start()
    if not wait([future], seconds).done:
        raise OverdueError
    return future.result()
