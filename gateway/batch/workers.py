"""Where tasks run: in processes on this machine, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from gateway.batch.inputs import companions
from gateway.batch.task import Output, Task, run_task, warm_up

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_CONNECT_TIMEOUT_S = 10


class WorkersError(Exception):
    """The workers cannot be reached or started."""


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task], Future[list[Output]]]
    count: Callable[[], int]
    lost: type[Exception]
    """What a task's future raises if its worker died."""


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    from pebble import ProcessExpired, ProcessPool

    # The libraries size their thread pools as they load, before warm_up can tell them.
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    pool = ProcessPool(jobs, initializer=warm_up, context=multiprocessing.get_context("spawn"))
    try:
        yield Workers(lambda task: pool.schedule(run_task, [task]), lambda: jobs, ProcessExpired)
    finally:
        pool.stop()
        pool.join()


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Inputs and outputs travel with the tasks, so the workers need no shared file system."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise WorkersError("--scheduler needs Dask: pip install 'ecg-gateway[cluster]'") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkersError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        executor = client.get_executor(pure=False)
        yield Workers(
            lambda task: executor.submit(run_task, _with_contents(task)),
            lambda: max(1, len(client.nthreads())),
            KilledWorker,
        )


def _with_contents(task: Task) -> Task:
    """A file that is too large or cannot be read goes by name alone, and the worker refuses it."""
    with suppress(OSError):
        files = [task.path, *companions(task.path)]
        if all(
            file.is_file() and file.stat().st_size <= task.settings.limits.max_file_bytes for file in files
        ):
            return replace(task, contents={file.name: file.read_bytes() for file in files})
    return task
