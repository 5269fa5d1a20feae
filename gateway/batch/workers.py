"""Where tasks run: on this machine, or on a Dask cluster."""

import multiprocessing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from gateway.batch.inputs import companions
from gateway.batch.task import Children, Made, Task, Writing, run_task

_CONNECT_TIMEOUT_S = 10
_CLUSTER_CHILDREN = Children()
"""Those of this process, if it is a Dask worker. They stay warm from task to task."""


class WorkersError(Exception):
    """The workers cannot be reached or started."""


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Task | Writing], Future[Sequence[Made]]]
    count: Callable[[], int]
    lost: tuple[type[Exception], ...] = ()
    """What a task's future raises if a cluster loses the worker that had it."""


@contextmanager
def local_workers(jobs: int) -> Iterator[Workers]:
    children = Children()
    pool = ThreadPoolExecutor(jobs)
    try:
        yield Workers(lambda task: pool.submit(run_task, task, children), lambda: jobs)
    finally:
        children.close()
        pool.shutdown(cancel_futures=True)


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
            lambda task: executor.submit(
                _run_on_cluster, _with_contents(task) if isinstance(task, Task) else task
            ),
            lambda: max(1, len(client.nthreads())),
            (KilledWorker,),
        )


def _run_on_cluster(task: Task | Writing) -> Sequence[Made]:
    # Dask's nanny marks its workers as daemons, which may have no children. Ours end with their parent.
    multiprocessing.current_process().daemon = False
    return run_task(task, _CLUSTER_CHILDREN)


def _with_contents(task: Task) -> Task:
    """A file that is too large or cannot be read goes by name alone, and the worker refuses it."""
    with suppress(OSError):
        files = [task.path, *companions(task.path)]
        if all(
            file.is_file() and file.stat().st_size <= task.settings.limits.max_file_bytes for file in files
        ):
            return replace(task, contents={file.name: file.read_bytes() for file in files})
    return task
