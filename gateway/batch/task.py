"""The work on one input: a file in, the contents of its outputs back. A child process reads each scan."""

from __future__ import annotations

import os
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.batch.outputs import Output, Unwritten, output_of
from gateway.batch.particulars import Particulars
from gateway.batch.scans import Scan, content_sha256, scans_in
from gateway.batch.settings import Settings
from gateway.exports.formats import export_files
from gateway.runtime.child_process import ChildProcess, NoWorkerError, OnProgress, WorkerError
from gateway.runtime.page_by_page import failed_result, read_page_by_page

if TYPE_CHECKING:
    from pipeline.result import EcgResult

# The PDF writer's fonts are one for each process.
_exporting = threading.Lock()
Made = Output | Unwritten


@dataclass(frozen=True)
class Task:
    path: Path
    settings: Settings
    page_timeout_s: int
    contents: Mapping[str, bytes] | None = None
    """The input and its companions by name, for a worker on another machine."""


@dataclass(frozen=True)
class Writing:
    """The second task for an input of a de-identified run. It holds neither the key nor anybody's name."""

    ecgs: Sequence[Unwritten]
    formats: tuple[str, ...]
    page_timeout_s: int


@dataclass(frozen=True)
class _Found:
    result: EcgResult
    """Without its picture and signal."""
    made: Made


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


def run_task(task: Task | Writing, children: Children) -> Sequence[Made]:
    """Works in this thread's child process."""
    child = children.own()
    if isinstance(task, Writing):
        return [_write(child, task, ecg) for ecg in task.ecgs]
    with _local_copy(task) as path:
        return [
            made for scan in scans_in(path, task.settings.limits) for made in _read_scan(child, task, scan)
        ]


def lost_output(task: Task) -> Made:
    """The output for an input whose workers a cluster keeps losing."""
    result = failed_result("was lost with the cluster's workers that had it")
    made = _set_aside(task.path.name, task.settings, result).made
    return replace(made, file_sha256=content_sha256(task.path)) if isinstance(made, Unwritten) else made


def _read_scan(child: ChildProcess, task: Task, scan: Scan) -> list[Made]:
    def read(pages: tuple[int, ...] | None) -> list[_Found]:
        return child.call(partial(_read, scan, task.settings, pages), task.page_timeout_s)

    try:
        found = read(None)
    except WorkerError:
        set_aside = partial(_set_aside, scan.name, task.settings)
        found = read_page_by_page(lambda number: read((number,)), set_aside, task.settings.limits.max_pages)
    if not task.settings.deidentify:
        return [each.made for each in found]
    sha256 = content_sha256(scan.path)
    return [replace(each.made, file_sha256=sha256) for each in found if isinstance(each.made, Unwritten)]


def _set_aside(name: str, settings: Settings, result: EcgResult) -> _Found:
    result = replace(result, source=name)
    if settings.deidentify:
        return _Found(result, Unwritten(result, Particulars(), final=False))
    return _Found(result, _failed_output(result, Particulars(), settings.formats))


def _failed_output(result: EcgResult, particulars: Particulars, formats: tuple[str, ...]) -> Output:
    with _exporting:
        return replace(output_of(result, particulars, formats), final=False)


def _write(child: ChildProcess, task: Writing, ecg: Unwritten) -> Output:
    try:
        return child.call(partial(_written, ecg, task.formats), task.page_timeout_s)
    except WorkerError as error:
        result = replace(failed_result(str(error), ecg.result.pages), source=ecg.result.source)
        return _failed_output(result, ecg.particulars, task.formats)


def _warm_up() -> None:
    """Loads what every task needs, so that it does not count against the first page's time."""
    from pipeline.analyze import warm_up

    import_module("gateway.batch.settling")
    warm_up()


def _written(ecg: Unwritten, formats: tuple[str, ...], _on_progress: OnProgress) -> Output:
    return replace(output_of(ecg.result, ecg.particulars, formats), final=ecg.final)


def _read(
    scan: Scan, settings: Settings, pages: tuple[int, ...] | None, on_progress: OnProgress
) -> list[_Found]:
    """Reads one scan and makes its outputs. This runs in the child."""
    from gateway.batch.settling import FileIdentity
    from pipeline.analyze import iter_results

    if settings.deidentify:
        _fall_silent()
    identity = FileIdentity(scan.name, scan.path, scan.sidecars, settings)
    results = iter_results(
        scan.path,
        age_years=identity.before_reading.age_years,
        sex=identity.before_reading.sex,
        method=settings.method,
        hints=settings.hints,
        pages=pages,
        limits=settings.limits,
        on_page=lambda _page: on_progress(),
    )
    done = []
    for result in results:
        particulars = identity.settle(result)
        result = _triaged_for(replace(result, source=scan.name), particulars)
        result = result.leaving_out((*result.left_out, *scan.left_out))
        formats = () if settings.deidentify else settings.formats
        output = output_of(result, particulars, formats, identity.source)
        done.append((replace(result, reading=replace(result.reading, sheet=None)), particulars, output))
    # How many pages held no ECG is known only after the last one.
    left_out = done[-1][0].left_out
    found = []
    for result, particulars, output in done:
        result = result.leaving_out(left_out)
        made: Made = Unwritten(result, particulars)
        if not settings.deidentify:
            files = {**output.files, **export_files(result, particulars.subject, ["json"])}
            made = replace(output, files=files)
        found.append(_Found(replace(result, reading=replace(result.reading, recording=None)), made))
    return found


def _triaged_for(result: EcgResult, particulars: Particulars) -> EcgResult:
    """With the age, sex and time that were settled, which a sidecar or the page's date may have changed."""
    recording = result.reading.recording
    if recording is None:
        return result
    settled = replace(recording, age_years=particulars.age_years, sex=particulars.sex, acquired_at=None)
    result = replace(result, reading=replace(result.reading, recording=settled))
    # Without a date the age is not known, but a child stays one.
    is_child = any(each.code == "child" for each in result.interpretation.statements)
    is_age_unchanged = settled.age_years == recording.age_years or (settled.age_years is None and is_child)
    if is_age_unchanged and settled.sex == recording.sex:
        return result
    from pipeline.analyze import triaged

    return triaged(result)


def _fall_silent() -> None:
    """For the rest of this child's life. Decoders and tracebacks print names of files, and their contents."""
    with Path(os.devnull).open("wb") as nowhere:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def _local_copy(task: Task) -> Iterator[Path]:
    if task.contents is None:
        yield task.path
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, content in task.contents.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder, task.path.name)
