"""What has been done in an output folder. It is kept on disk, so memory does not grow with the archive."""

import itertools
import json
import os
import sqlite3
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from gateway.batch.inputs import Input
from gateway.batch.summary import SUMMARY_FILE, Row

LEDGER_FILE = ".progress.sqlite"
_LONGEST_NAME_BYTES = 240
_ENROL_BATCH = 1000
_SCHEMA = """
CREATE TABLE IF NOT EXISTS inputs (path BLOB PRIMARY KEY, fingerprint TEXT, files TEXT, rows TEXT);
CREATE TABLE IF NOT EXISTS folders (
    key BLOB PRIMARY KEY, name BLOB, path BLOB, ecg INTEGER, UNIQUE (path, ecg)
);
CREATE TEMP TABLE this_run (path BLOB UNIQUE);
"""


@dataclass(frozen=True)
class Entry:
    """What an earlier run made of an input."""

    fingerprint: str
    files: list[str]
    """Relative to the output folder."""
    rows: list[Row]


class Ledger:
    def __init__(self, out: Path, file: Path | None = None) -> None:
        """It names every input, so a de-identified folder has its `file` elsewhere."""
        self._out = out
        self._database = sqlite3.connect(file or out / LEDGER_FILE, timeout=120, isolation_level="IMMEDIATE")
        self._database.executescript(_SCHEMA)

    def close(self) -> None:
        self._database.close()

    def enrol(self, inputs: Iterable[Input]) -> tuple[int, int]:
        """Names every input's folder before any work starts. Returns how many are taken and ignored."""
        taken = ignored = 0
        remaining = iter(inputs)
        while batch := list(itertools.islice(remaining, _ENROL_BATCH)):
            with self._database:
                for found in batch:
                    if found.ignored:
                        ignored += 1
                        row = {"source": str(found.path), "status": "ignored", "reason": "Not an ECG file."}
                        self._store(found.path, Entry("", [], [row]))
                        continue
                    added = self._database.execute(
                        "INSERT OR IGNORE INTO this_run VALUES (?)", (bytes(found.path),)
                    )
                    taken += added.rowcount
                    self._folder(found.path, 1)
        return taken, ignored

    def enrolled(self) -> Iterator[Path]:
        for position in itertools.count(1):
            found = self._database.execute(
                "SELECT path FROM this_run WHERE rowid = ?", (position,)
            ).fetchone()
            if found is None:
                return
            yield Path(os.fsdecode(found[0]))

    def folder(self, path: Path, ecg: int) -> str:
        """The output folder for an input's first, second or later ECG. Once given, a name never changes."""
        with self._database:
            return self._folder(path, ecg)

    def rename(self, path: Path, ecg: int, wanted: str) -> str:
        """Gives that ECG's folder a name that is not made of the input's."""
        with self._database:
            self._database.execute("DELETE FROM folders WHERE path = ? AND ecg = ?", (bytes(path), ecg))
            return self._named(path, ecg, wanted)

    def entry(self, path: Path) -> Entry | None:
        query = "SELECT fingerprint, files, rows FROM inputs WHERE path = ?"
        found = self._database.execute(query, (bytes(path),)).fetchone()
        return Entry(found[0], json.loads(found[1]), json.loads(found[2])) if found else None

    def record(self, path: Path, entry: Entry) -> None:
        with self._database:
            self._store(path, entry)

    def rows(self) -> Iterator[Row]:
        """Those of every run into this folder, by source path."""
        for (rows,) in self._database.execute("SELECT rows FROM inputs ORDER BY path"):
            yield from json.loads(rows)

    def rows_by_patient(self) -> Iterator[Row]:
        """Those of ECGs, in an order that tells nothing of the inputs' names."""
        query = """
            SELECT value FROM inputs, json_each(rows) WHERE json_extract(value, '$.output') IS NOT NULL
            ORDER BY json_extract(value, '$.patient_id', '$.acquired_at', '$.output')
        """
        return (json.loads(row) for (row,) in self._database.execute(query))

    def _store(self, path: Path, entry: Entry) -> None:
        values = bytes(path), entry.fingerprint, json.dumps(entry.files), json.dumps(entry.rows)
        self._database.execute("INSERT OR REPLACE INTO inputs VALUES (?, ?, ?, ?)", values)

    def _folder(self, path: Path, ecg: int) -> str:
        wanted = path.name if ecg == 1 else f"{_shortened(self._folder(path, 1))}.{ecg}"
        return self._named(path, ecg, wanted)

    def _named(self, path: Path, ecg: int, wanted: str) -> str:
        query = "SELECT name FROM folders WHERE path = ? AND ecg = ?"
        name, copy = wanted, self._last_copy(wanted)
        while not (found := self._database.execute(query, (bytes(path), ecg)).fetchone()):
            if name.casefold() != SUMMARY_FILE and not (self._out / name).is_file():
                values = _key(name), os.fsencode(name), bytes(path), ecg
                self._database.execute("INSERT OR IGNORE INTO folders VALUES (?, ?, ?, ?)", values)
            copy += 1
            name = f"{_shortened(wanted)}~{copy}"
        return os.fsdecode(found[0])

    def _last_copy(self, name: str) -> int:
        """Bisects for the last name~N in use: an archive can hold a million files called ecg.pdf."""

        def in_use(copy: int) -> bool:
            key = _key(f"{_shortened(name)}~{copy}")
            return bool(self._database.execute("SELECT 1 FROM folders WHERE key = ?", (key,)).fetchone())

        used, free = 1, 2
        while in_use(free):
            used, free = free, 2 * free
        while free - used > 1:
            middle = (used + free) // 2
            used, free = (middle, free) if in_use(middle) else (used, middle)
        return used


def _key(name: str) -> bytes:
    """Names that some file systems take for one name count as one."""
    return os.fsencode(unicodedata.normalize("NFC", name).casefold())


def _shortened(name: str) -> str:
    while len(os.fsencode(name)) > _LONGEST_NAME_BYTES:
        name = name[:-1]
    return name
