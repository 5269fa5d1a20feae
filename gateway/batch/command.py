"""A run as the person at the terminal sees it: progress, one line for each ECG, and the exit status."""

import os
import sqlite3
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn, TimeRemainingColumn

from gateway.batch.destination import deidentified_destination, plain_destination
from gateway.batch.inputs import find_inputs
from gateway.batch.run import Run
from gateway.batch.settings import Settings
from gateway.batch.summary import SUMMARY_FILE, Row
from gateway.batch.workers import WorkersError, cluster_workers, local_workers
from gateway.interrupt import interrupt_on_stop
from gateway.research.errors import DeidentificationError
from pipeline.vocabulary import FINDINGS, term

ALL_READ = 0
SOME_UNREADABLE = 1
WRONG_CALL = 2
STOPPED = 3
INTERRUPTED = 130
_DEFAULT_MAX_JOBS = 8
_LOSSES = {
    "patient_id": "ECGs without a patient ID, each under a pseudonym of its own",
    "acquired_at": "ECGs without a time",
}
"""What a de-identified run says at its end, since its output does not say why a detail is missing."""


def process_paths(
    paths: Sequence[Path],
    out: Path,
    settings: Settings,
    *,
    jobs: int | None,
    scheduler: str | None,
    page_timeout_s: int,
    force: bool,
    key_file: Path | None,
) -> int:
    """Returns the exit status."""
    interrupt_on_stop()
    opened = ExitStack()
    try:
        to = opened.enter_context(
            deidentified_destination(out, key_file) if key_file else plain_destination(out)
        )
    except DeidentificationError as error:
        return _complain(str(error), WRONG_CALL)
    except (OSError, sqlite3.Error) as error:
        places = f"--out {out} and beside the key {key_file}" if key_file else f"--out {out}"
        return _complain(f"cannot write to {places}: {error}", WRONG_CALL)
    tally: Counter[str] = Counter()
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeRemainingColumn()
    console = Console(stderr=True, soft_wrap=True)
    progress = Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    )
    bar = progress.add_task("", total=None)

    def report(rows: list[Row], resumed: bool) -> None:
        progress.advance(bar)
        tally["resumed"] += resumed
        for row in rows:
            tally.update([row["status"], row["priority"]])
            if key_file and row["status"] != "unreadable":
                tally.update(f"no {name}" for name in _LOSSES if not row[f"{name}_from"])
            if not resumed:
                print(_line(row), flush=True)

    try:
        with opened, progress:
            total, tally["ignored"] = to.ledger.enrol(find_inputs(paths, to.own_paths))
            if not total:
                return _complain(
                    "found no image, PDF, DICOM, WFDB, ZIP or cart's file in those paths", WRONG_CALL
                )
            progress.update(bar, total=total)
            jobs = min(total, jobs or min(_DEFAULT_MAX_JOBS, _cores()))
            try:
                with cluster_workers(scheduler) if scheduler else local_workers(jobs) as workers:
                    Run(out, to.ledger, settings, page_timeout_s, force, report, to.deidentify).work(workers)
            finally:
                to.write_tables()
    except KeyboardInterrupt:
        return _complain("interrupted; the same command goes on from here", INTERRUPTED)
    except WorkersError as error:
        return _complain(
            str(error), STOPPED if tally["ok"] + tally["partial"] or not scheduler else WRONG_CALL
        )
    except (OSError, sqlite3.Error) as error:
        # An error's own text may hold the path of an input.
        cause = error.strerror if key_file and isinstance(error, OSError) else error
        return _complain(f"{cause}; once that is mended, the same command goes on from here", STOPPED)
    print(_totals(tally), _plain(f"Summary: {out / SUMMARY_FILE}"))
    for name, loss in _LOSSES.items():
        if count := tally[f"no {name}"]:
            print(f"{loss}: {count}. See the table beside the key.")
    if to.advice:
        print(_plain(to.advice))
    return SOME_UNREADABLE if tally["unreadable"] else ALL_READ


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _line(row: Row) -> str:
    notes = [each.title for name, each in FINDINGS.items() if row[name] == "present"]
    notes += [*(term(code).title for code in row["alarms"].split()), row["reason"]]
    if row["left_out"]:
        notes.append(f"Left out: {row['left_out']}")
    name = f"{row['output']} ({row['zip_member']})" if row["zip_member"] else row["output"]
    return _plain(f"{row['status']:<10} {row['priority']:<12} {name}  {'; '.join(filter(None, notes))}")


def _plain(text: str) -> str:
    """File names can hold terminal escapes, and letters that the terminal's encoding lacks."""
    shown = "".join(letter if letter.isprintable() else "?" for letter in text.rstrip())
    # Under the progress bar, sys.stdout is a proxy that has no encoding.
    encoding = sys.__stdout__.encoding if sys.__stdout__ else "ascii"
    return shown.encode(encoding, errors="replace").decode(encoding)


def _totals(tally: Counter[str]) -> str:
    text = ", ".join(f"{tally[name]} {name}" for name in ("ok", "partial", "unreadable"))
    text += f"; {tally['critical']} critical."
    if tally["resumed"]:
        text += f" Already done: {tally['resumed']}."
    if tally["ignored"]:
        text += f" Files of other kinds ignored: {tally['ignored']}."
    return text


def _complain(message: str, status: int) -> int:
    print(f"ecg-gateway process: {message}", file=sys.stderr)
    return status
