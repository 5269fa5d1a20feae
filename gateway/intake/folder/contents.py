"""Follows the files of one drop folder from scan to scan, and moves each on when its time has come."""

import errno
import logging
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gateway.config.folders import Folder
from gateway.intake.folder.directory import REFUSED, Directory, Entry
from gateway.intake.folder.directory_pass import DirectoryPass, linger_s
from gateway.intake.folder.dropped_file import DroppedFile, StorageDownError
from gateway.intake.folder.fs_events import FolderEvents
from gateway.intake.folder.leftovers import LastScan, clear_away, why_left_behind
from gateway.intake.folder.listed_file import SCANS, SIDECARS, ListedFile, Role, Taken, role_of
from gateway.runtime.node import Runtime

log = logging.getLogger(__name__)
_LONGEST_PAUSE_S = 3600
"""Between two pages of one file."""
_IN_USE = (errno.EBUSY, errno.ETXTBSY, errno.EAGAIN)
"""How a share says that a writer on another machine has the file open."""


class FolderContents:
    def __init__(
        self, runtime: Runtime, folder: Folder, events: FolderEvents, show_life: Callable[[], None]
    ) -> None:
        self._runtime, self._folder, self._events, self._show_life = runtime, folder, events, show_life
        self._files: dict[Path, ListedFile] = {}
        self._last_scans: dict[Path, LastScan] = {}
        """By directory and stem."""
        self._removed: dict[Path, tuple[float, Taken]] = {}
        """Files to which a page may yet be added, and when they went."""
        self._set_aside: set[Path] = set()
        self.begin_scan()

    def begin_scan(self) -> None:
        self.errors: list[Exception] = []
        self.left_behind: list[str] = []
        self.next_look_s = self._folder.scan_interval_s
        self._present: set[Path] = set()

    def advance_all(self, directory: Directory, entries: list[Entry], *, is_remote: bool) -> None:
        listed_at = time.monotonic()
        self._present.update(directory.path / entry.name for entry in entries)
        files = [self._listed(directory, entry, listed_at) for entry in entries]
        last_arrival = max((file.since for file in files if file.role is not Role.TEMPORARY), default=0)
        this_pass = DirectoryPass(
            self._runtime,
            self._folder,
            self._events,
            is_remote,
            directory,
            listed_at,
            last_arrival,
            self.next_look_s,
        )
        scans, others = self._sorted(this_pass, files)
        sharers: dict[str, list[ListedFile]] = defaultdict(list)
        for scan in scans:
            for key in scan.keys:
                sharers[key].append(scan)
        for scan in scans:
            if self._runtime.stopping.is_set():
                return
            with self._sparing_the_rest(scan):
                self._advance(
                    this_pass, scan, [each for key in scan.keys for each in others.get(key, ())], sharers
                )
        for stem, beside in others.items():
            for file in beside:
                if file.role is not Role.CART_XML and not _is_needed(file, sharers[stem]):
                    with self._sparing_the_rest(file):
                        place = clear_away(this_pass, file, self._last_scans.get(directory.path / stem))
                        self._set_aside |= {place} if place else set()
        self.left_behind += filter(None, (why_left_behind(this_pass, file) for file in files))
        self.next_look_s = this_pass.next_look_s

    def _listed(self, directory: Directory, entry: Entry, listed_at: float) -> ListedFile:
        path = directory.path / entry.name
        before = self._files.get(path)
        if before and before.entry == entry:
            return before
        file = self._files[path] = ListedFile(
            entry,
            role_of(self._folder, self._runtime.config.limits.for_pipeline(), directory, entry),
            listed_at,
            listed_at,
        )
        if before:
            file.earlier, file.beginning = before.taken or before.earlier, before.beginning
            file.first_seen = listed_at if before.taken else before.first_seen
        elif path in self._removed:
            file.earlier = file.beginning = self._removed.pop(path)[1]
        return file

    def _sorted(
        self, this_pass: DirectoryPass, files: list[ListedFile]
    ) -> tuple[list[ListedFile], dict[str, list[ListedFile]]]:
        """The scans, and by stem the files that go with scans."""
        stems = {key for file in files if file.role in SCANS for key in file.keys}
        scans, others = [], defaultdict(list)
        for file in files:
            if file.role in (Role.UNKNOWN, Role.CART_HEADER) and not file.taken:
                file.has_had_scan |= (
                    file.stem in stems or this_pass.directory.path / file.stem in self._last_scans
                )
            is_alone = file.role is Role.UNKNOWN or (
                file.role is Role.CART_HEADER
                and this_pass.has_waited(file.since, self._folder.incomplete_wait_s)
            )
            if file.role in SCANS or (is_alone and not file.has_had_scan):
                scans.append(file)
            elif file.role is not Role.TEMPORARY:
                others[file.stem].append(file)
            if file.role is Role.CART_XML:
                others[file.stem].append(file)
        return scans, others

    def _advance(
        self,
        this_pass: DirectoryPass,
        scan: ListedFile,
        beside: list[ListedFile],
        sharers: dict[str, list[ListedFile]],
    ) -> None:
        dropped, directory = DroppedFile(this_pass, scan), this_pass.directory
        if scan.taken is None:
            sidecars = [each for each in beside if _may_name(each, scan) and _is_needed(each, [scan])]
            scan.taken = dropped.take_in(sidecars if self._folder.sidecar != "off" else [])
            if scan.taken is None:
                return
            had_sidecar = any(claim.identifies for claim in scan.taken.sidecar_claims) or bool(sidecars)
            last = LastScan(this_pass.listed_at, scan.taken.item_id, had_sidecar)
            if scan.role in SCANS:
                self._last_scans |= {directory.path / key: last for key in scan.keys}
            # Sidecars go first: one left behind by a crash could be taken for the next scan's of that name.
            for file in sidecars:
                file.used = file.used or (this_pass.listed_at, last.item_id)
                if file.role is Role.CART_XML:
                    continue
                if dropped.is_too_large:
                    directory.refuse(file.entry)
                elif not _is_needed(file, sharers[file.stem]):
                    clear_away(this_pass, file, last)
        taken = scan.taken
        if scan.role is Role.CART_XML and _is_needed(scan, sharers[scan.stem]):
            return
        if dropped.remove(taken):
            del self._files[directory.path / scan.entry.name]
            if taken.stay_s and not scan.is_unfinished and not self._folder.backlog:
                self._removed[directory.path / scan.entry.name] = this_pass.listed_at, taken

    def finish_scan(self) -> None:
        clock, linger = time.monotonic(), linger_s(self._folder)
        self._files = {path: each for path, each in self._files.items() if path in self._present}
        self._last_scans = {
            stem: each for stem, each in self._last_scans.items() if clock - each.taken_at < linger
        }
        self._removed = {
            path: each for path, each in self._removed.items() if clock - each[0] < _LONGEST_PAUSE_S
        }
        self._set_aside = set(filter(Path.exists, self._set_aside))
        if self._set_aside:
            self.left_behind.append(
                f"a file that may be an ECG of an unknown format is in the subfolder {REFUSED}"
            )

    @contextmanager
    def _sparing_the_rest(self, file: ListedFile) -> Iterator[None]:
        self._show_life()
        file.is_busy = False
        try:
            yield
        except StorageDownError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno in _IN_USE:
                file.is_busy = True
                return
            if not file.has_faulted and not isinstance(error, OSError):
                log.error("folder %s: a file met an unexpected fault", self._folder.label, exc_info=error)
            file.has_faulted = True
            self.errors.append(error)


def _may_name(file: ListedFile, scan: ListedFile) -> bool:
    """Whether it can say whose the scan is."""
    return file.role in SIDECARS or (file.role is Role.CART_XML and scan.role is Role.SCAN)


def _is_needed(file: ListedFile, scans: list[ListedFile]) -> bool:
    """Whether one of these scans has yet to be taken in with it. A used sidecar serves no later scan."""
    return any(not scan.taken and (file.used is None or scan.since <= file.used[0]) for scan in scans)
