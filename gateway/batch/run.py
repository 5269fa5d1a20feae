"""One run: hands out the inputs that are not done yet, and writes what comes back."""

import hashlib
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from gateway.batch.inputs import companions
from gateway.batch.ledger import Entry, Ledger
from gateway.batch.outputs import Output, Unwritten
from gateway.batch.settings import Settings
from gateway.batch.summary import Row
from gateway.batch.task import Made, Task, Writing, lost_output
from gateway.batch.workers import Workers, WorkersError
from gateway.research.folder import hide_times
from gateway.runtime.child_process import NoWorkerError

_ATTEMPTS = 2
_TASKS_PER_WORKER = 2
_RECOUNT_S = 5
_RESULT_FILE = "result.json"

Report = Callable[[list[Row], bool], None]
"""Told each input's rows, and whether an earlier run made them."""
Deidentify = Callable[[Path, Sequence[Unwritten]], list[Unwritten]]


@dataclass(frozen=True)
class _Attempt:
    path: Path
    task: Task | Writing
    fingerprint: str
    number: int = 1


@dataclass(frozen=True)
class Run:
    out: Path
    ledger: Ledger
    settings: Settings
    page_timeout_s: int
    force: bool
    report: Report
    deidentify: Deidentify | None = None

    def work(self, workers: Workers) -> None:
        """Only a few tasks are under way at a time, however long the list."""
        pending = self._pending()
        running: dict[Future[Sequence[Made]], _Attempt] = {}
        capacity = 0
        recount_at = 0.0
        while True:
            if time.monotonic() >= recount_at:
                capacity = _TASKS_PER_WORKER * workers.count()
                recount_at = time.monotonic() + _RECOUNT_S
            while len(running) < capacity and (attempt := next(pending, None)):
                running[workers.submit(attempt.task)] = attempt
            if not running:
                return
            for future in wait(running, _RECOUNT_S, FIRST_COMPLETED).done:
                attempt = running.pop(future)
                try:
                    following = self._after(attempt, future.result())
                except workers.lost:
                    following = self._after_loss(attempt)
                except CancelledError as error:
                    raise WorkersError("lost the scheduler; the same command goes on from here") from error
                except (NoWorkerError, ImportError) as error:
                    raise WorkersError(f"a worker failed: {error}") from error
                if following:
                    running[workers.submit(following.task)] = following

    def _after(self, attempt: _Attempt, made: Sequence[Made]) -> _Attempt | None:
        """Keeps what is finished, or returns what remains to be done for that input."""
        if self.deidentify and isinstance(attempt.task, Task):
            ecgs = self.deidentify(attempt.path, [each for each in made if isinstance(each, Unwritten)])
            writing = Writing(ecgs, self.settings.formats, self.page_timeout_s)
            return _Attempt(attempt.path, writing, attempt.fingerprint)
        self._keep(attempt, [each for each in made if isinstance(each, Output)])
        return None

    def _after_loss(self, attempt: _Attempt) -> _Attempt | None:
        if attempt.number < _ATTEMPTS:
            return replace(attempt, number=attempt.number + 1)
        if isinstance(attempt.task, Writing):
            raise WorkersError("the cluster keeps losing workers; the same command goes on from here")
        return self._after(attempt, [lost_output(attempt.task)])

    def _pending(self) -> Iterator[_Attempt]:
        recipe = f"{version('ecg-gateway')} {self.settings}"
        for path in self.ledger.enrolled():
            fingerprint = _fingerprint(path, recipe)
            entry = self.ledger.entry(path)
            unchanged = entry and entry.fingerprint and entry.fingerprint == fingerprint and not self.force
            if entry and unchanged and all((self.out / file).exists() for file in entry.files):
                self.report(entry.rows, True)
            else:
                yield _Attempt(path, Task(path, self.settings, self.page_timeout_s), fingerprint)

    def _keep(self, attempt: _Attempt, outputs: list[Output]) -> None:
        """The ledger is written last, so an input that was cut short is done again."""
        path = attempt.path
        if earlier := self.ledger.entry(path):
            self.ledger.record(path, Entry("", earlier.files, []))
            self._remove(earlier.files)
        files = []
        rows = []
        for number, output in enumerate(outputs, 1):
            row = {"source": str(path), **output.row}
            if self.deidentify:
                row["source"] = output.name
                folder = self.ledger.rename(path, number, output.name)
            else:
                folder = self.ledger.folder(path, number)
            (self.out / folder).mkdir(exist_ok=True)
            for name in sorted(output.files, key=lambda name: name == _RESULT_FILE):
                draft = self.out / folder / f".{name}.part"
                draft.write_bytes(output.files[name])
                draft.replace(draft.with_name(name))
                files.append(f"{folder}/{name}")
            if self.deidentify:
                hide_times([*(self.out / folder / name for name in output.files), self.out / folder])
            rows.append(row | {"output": folder})
        final = all(output.final for output in outputs)
        self.ledger.record(path, Entry(attempt.fingerprint if final else "", files, rows))
        self.report(rows, False)

    def _remove(self, files: list[str]) -> None:
        """An earlier run's signal must not lie beside a result that it does not belong to."""
        for file in files:
            path = self.out / file
            if path.parent.resolve().parent == self.out.resolve():
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()


def _fingerprint(path: Path, recipe: str) -> str:
    """Changes with the input and the settings. Empty for a file that cannot be opened now."""
    try:
        states = [file.stat() for file in (path, *companions(path))]
    except OSError:
        return ""
    facts = [
        (state.st_size, state.st_mtime_ns, state.st_mode, state.st_uid, state.st_gid) for state in states
    ]
    return hashlib.sha256(f"{recipe} {facts}".encode()).hexdigest()
