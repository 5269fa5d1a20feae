"""Shares a folder's time between a heap and what has just arrived.

A heap is taken in a few dozen files at a time, with a new listing in between.
"""

import heapq
import time
from collections.abc import Mapping
from datetime import datetime, timedelta
from pathlib import Path

from gateway.config.folders import Folder
from gateway.intake.folder.listed_file import SCANS, ListedFile
from storage.base import now

MOST_FILES = 64
_FEWEST_FILES = 4
_ROUND_S = 0.5
"""For the files of one round. A new file waits for two rounds: one lists it, and the next takes it."""
_JUST_WRITTEN_S = 30
_FEW_FILES = 3


class Turns:
    """Chooses the scans that the next round through the folder may work on."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._count = MOST_FILES
        self._chosen: set[ListedFile] | None = None
        self._newest: list[ListedFile] = []
        self._read = 0
        self._read_s = 0.0
        self.has_more = False
        """Whether files that are due were left for the round after."""

    def choose(self, files: list[ListedFile], clock: float) -> None:
        """Half the turns go to the newest files, and the rest to those that have waited longest for one."""
        self._keep_pace()
        scans = [file for file in files if file.is_scan]
        # Nothing in a backlog folder is urgent, and its order is worth keeping.
        if self._folder.backlog or len(scans) <= self._count:
            self._chosen = None
            self.has_more = False
            return
        due = [file for file in scans if self._is_due(file, clock)]
        unread = [file for file in due if not file.taken]
        newest = heapq.nlargest(self._count // 2, unread, key=lambda file: (file.goes_ahead, file.arrived_at))
        self._newest = newest[:_FEW_FILES]
        self._chosen = set(newest)
        others = [file for file in due if file not in self._chosen]
        places = self._count - len(newest)
        oldest = heapq.nsmallest(places, others, key=_waiting_since)
        self._chosen.update(oldest)
        self.has_more = any(self._is_untried(file) and not self.allows(file) for file in others)

    def allows(self, file: ListedFile) -> bool:
        return self._chosen is None or file in self._chosen

    def note_read(self, took_s: float) -> None:
        """A round that runs over its time goes on with none but the newest files."""
        self._read += 1
        self._read_s += took_s
        if self._chosen is not None and self._read_s > _ROUND_S:
            self._chosen = set(self._newest)
            self.has_more = True

    def _keep_pace(self) -> None:
        """Large files and slow shares make the next round smaller."""
        if self._read:
            fitting = int(self._read * _ROUND_S / self._read_s) if self._read_s else MOST_FILES
            self._count = max(_FEWEST_FILES, min(MOST_FILES, fitting))
        self._read = 0
        self._read_s = 0.0

    def _is_untried(self, file: ListedFile) -> bool:
        """One that is only waiting, or keeps failing, is no reason to hurry."""
        wait_s = self._folder.sidecar_wait_s
        return not file.taken and not file.is_unfinished and file.tried_at <= file.since + wait_s

    def _is_due(self, file: ListedFile, clock: float) -> bool:
        wait_s = file.taken.stay_s if file.taken and not file.is_unfinished else self._folder.settle_s
        return clock - file.since >= wait_s


def _waiting_since(file: ListedFile) -> tuple[float, datetime]:
    return max(file.since, file.tried_at), file.arrived_at


def note_arrivals(new: Mapping[Path, ListedFile], listed: Mapping[Path, Mapping[str, ListedFile]]) -> None:
    """Gives the files that one round found their order of arrival. `listed` is all files, by directory."""
    in_order = sorted(new.values(), key=lambda file: (file.entry.modified_ns, file.entry.name))
    scans = [file for file in in_order if file.role in SCANS]
    if len(scans) > MOST_FILES:
        # A scan that was moved in behind a heap keeps the time at which it was written, but not this one.
        last = max(reversed(scans), key=lambda file: file.entry.changed_ns)
        in_order.remove(last)
        in_order.append(last)
    found_at = now()
    for position, file in enumerate(in_order):
        file.arrived_at = found_at + timedelta(microseconds=position)
    if scans and sum(map(len, listed.values())) > MOST_FILES:
        for file in _apart_from_heap(new, listed):
            file.goes_ahead = True


def _apart_from_heap(
    new: Mapping[Path, ListedFile], listed: Mapping[Path, Mapping[str, ListedFile]]
) -> list[ListedFile]:
    """Amid a heap that is still being copied, a fresh scan shows by its time or by its subfolder."""
    clock = time.time()

    def is_fresh(file: ListedFile) -> bool:
        return file.role in SCANS and abs(clock - file.entry.modified_ns / 1e9) < _JUST_WRITTEN_S

    fresh = {directory: sum(map(is_fresh, files.values())) for directory, files in listed.items()}
    apart = [file for path, file in new.items() if is_fresh(file) and fresh.get(path.parent, 0) <= _FEW_FILES]
    return apart if len(apart) <= _FEW_FILES else []
