"""The work on one input: a file in, the contents of its outputs back. A child process reads each scan."""

from __future__ import annotations

import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.batch.summary import Row, summary_row
from gateway.exports.formats import DEFAULT_FORMATS, export_files
from gateway.runtime.child_process import ChildProcess, NoWorkerError, OnProgress, WorkerError
from gateway.runtime.page_by_page import failed_result, read_page_by_page
from gateway.subject import Subject
from pipeline.options import Hints, Limits
from pipeline.sources import files_in

if TYPE_CHECKING:
    from pipeline.recording import Sex
    from pipeline.result import EcgResult

# The PDF writer's fonts are one for each process.
_exporting = threading.Lock()


@dataclass(frozen=True)
class Settings:
    """Everything that decides what the outputs hold."""

    formats: tuple[str, ...] = DEFAULT_FORMATS
    method: str = "default"
    hints: Hints = field(default_factory=Hints)
    age_years: float | None = None
    sex: Sex | None = None
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True)
class Task:
    path: Path
    settings: Settings
    page_timeout_s: int
    contents: Mapping[str, bytes] | None = None
    """The input and its companions by name, for a worker on another machine."""


@dataclass(frozen=True)
class Output:
    """One ECG's files by name, and its line of the summary."""

    files: Mapping[str, bytes]
    row: Row
    final: bool = True
    """False if the fault was not the file's for certain, so that the next run tries again."""


@dataclass(frozen=True)
class _Found:
    result: EcgResult
    """Without its picture and signal."""
    output: Output


class Children:
    """One warm child process for each thread that asks."""

    def __init__(self) -> None:
        self._by_thread: dict[int, ChildProcess] = {}
        self._is_closed = False
        self._lock = threading.Lock()

    def own(self) -> ChildProcess:
        with self._lock:
            if self._is_closed:
                raise NoWorkerError("was stopped")
            return self._by_thread.setdefault(threading.get_ident(), ChildProcess(_warm_up))

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
        for child in self._by_thread.values():
            child.close()


def run_task(task: Task, children: Children) -> list[Output]:
    """Reads each scan of the input in this thread's child process."""
    child = children.own()
    with _local_copy(task) as path:
        return [
            found.output
            for name, file in files_in(path, task.settings.limits)
            for found in _read_scan(child, task, name, file)
        ]


def lost_output(task: Task) -> Output:
    """The output for an input whose workers a cluster keeps losing."""
    result = failed_result("was lost with the cluster's workers that had it")
    return _set_aside(task.path.name, task.settings, result).output


def _read_scan(child: ChildProcess, task: Task, name: str, path: Path) -> list[_Found]:
    def read(pages: tuple[int, ...] | None) -> list[_Found]:
        return child.call(partial(_read, name, path, task.settings, pages), task.page_timeout_s)

    try:
        return read(None)
    except WorkerError:
        set_aside = partial(_set_aside, name, task.settings)
        return read_page_by_page(lambda number: read((number,)), set_aside, task.settings.limits.max_pages)


def _set_aside(name: str, settings: Settings, result: EcgResult) -> _Found:
    result = replace(result, source=name)
    with _exporting:
        files = export_files(result, Subject(), settings.formats)
    return _Found(result, Output(files, summary_row(result, Subject()), final=False))


def _warm_up() -> None:
    """Loads what every task needs, so that it does not count against the first page's time."""
    from pipeline.analyze import warm_up

    import_module("gateway.batch.tagged")
    warm_up()


def _read(
    name: str, path: Path, settings: Settings, pages: tuple[int, ...] | None, on_progress: OnProgress
) -> list[_Found]:
    """Reads one scan and makes its outputs. This runs in the child."""
    from gateway.batch.tagged import read_tagged
    from pipeline.analyze import iter_results

    tagged = read_tagged(path, settings.limits)
    subject = tagged.subject
    results = iter_results(
        path,
        age_years=tagged.age_years if settings.age_years is None else settings.age_years,
        sex=settings.sex or (subject.patient.sex if subject.patient else None),
        method=settings.method,
        hints=settings.hints,
        pages=pages,
        limits=settings.limits,
        on_page=lambda _page: on_progress(),
    )
    done = []
    for result in (replace(each, source=name) for each in results):
        files = export_files(result, subject, settings.formats, source=tagged.source)
        done.append((replace(result, reading=replace(result.reading, sheet=None)), files))
    # How many pages held no ECG is known only after the last one.
    skipped = done[-1][0].skipped_pages
    found = []
    for result, files in done:
        files |= export_files(replace(result, skipped_pages=skipped), subject, ["json"])
        light = replace(result, reading=replace(result.reading, recording=None))
        found.append(_Found(light, Output(files, summary_row(result, subject))))
    return found


@contextmanager
def _local_copy(task: Task) -> Iterator[Path]:
    if task.contents is None:
        yield task.path
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, content in task.contents.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder, task.path.name)
