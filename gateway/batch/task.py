"""The work on one input, as a worker process does it: a file in, the contents of its outputs back."""

from __future__ import annotations

import signal
import tempfile
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from gateway.batch.summary import Row, summary_row
from gateway.exports.formats import DEFAULT_FORMATS, export_files
from gateway.subject import Subject
from pipeline.options import Hints, Limits
from pipeline.sources import files_in

if TYPE_CHECKING:
    from pipeline.recording import Sex

# PDFium is not thread-safe and the alarm is one for each process, but a Dask worker can have many threads.
_one_at_a_time = threading.Lock()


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


@cache
def warm_up() -> None:
    """Loads what every task needs, so that it does not count against the first page's time."""
    from pipeline.analyze import warm_up as load_networks

    import_module("gateway.batch.tagged")
    load_networks()


def run_task(task: Task) -> list[Output]:
    """A page that overruns its time ends the process: nothing else interrupts compiled code."""
    with _one_at_a_time, _local_copy(task) as path:
        warm_up()
        signal.alarm(task.page_timeout_s)
        try:
            return [
                output
                for name, file in files_in(path, task.settings.limits)
                for output in _outputs(name, file, task)
            ]
        # The last resort: a fault of ours on one page must not end a run over an archive.
        except Exception as error:  # noqa: BLE001
            traceback.print_exc()
            return [
                failure(task, f"The file could not be processed ({type(error).__name__}). Report this fault.")
            ]
        finally:
            signal.alarm(0)


def failure(task: Task, reason: str) -> Output:
    from pipeline.analyze import unreadable_result

    result = unreadable_result(task.path.name, reason)
    files = export_files(result, Subject(), task.settings.formats)
    return Output(files, summary_row(result, Subject()), final=False)


def _outputs(name: str, path: Path, task: Task) -> list[Output]:
    from gateway.batch.tagged import read_tagged
    from pipeline.analyze import iter_results

    def restart_clock(_: object) -> None:
        signal.alarm(task.page_timeout_s)

    restart_clock(None)
    settings = task.settings
    tagged = read_tagged(path, settings.limits)
    subject = tagged.subject
    results = iter_results(
        path,
        age_years=tagged.age_years if settings.age_years is None else settings.age_years,
        sex=settings.sex or (subject.patient.sex if subject.patient else None),
        method=settings.method,
        hints=settings.hints,
        limits=settings.limits,
        on_page=restart_clock,
    )
    done = []
    for result in (replace(each, source=name) for each in results):
        files = export_files(result, subject, settings.formats, source=tagged.source)
        done.append((replace(result, reading=replace(result.reading, sheet=None)), files))
    # How many pages held no ECG is known only after the last one.
    skipped = done[-1][0].skipped_pages
    return [
        Output(
            files | export_files(replace(result, skipped_pages=skipped), subject, ["json"]),
            summary_row(result, subject),
        )
        for result, files in done
    ]


@contextmanager
def _local_copy(task: Task) -> Iterator[Path]:
    if task.contents is None:
        yield task.path
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, content in task.contents.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder, task.path.name)
