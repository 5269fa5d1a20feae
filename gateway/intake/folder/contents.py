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
from gateway.intake.folder.dropped_file import DroppedFile, StorageDownError, our_storage
from gateway.intake.folder.fs_events import FolderEvents
from gateway.intake.folder.leftovers import LastScan, clear_away, why_left_behind
from gateway.intake.folder.listed_file import SCANS, SIDECARS, ListedFile, Role, examine, role_of
from gateway.intake.folder.set_aside import SetAside
from gateway.intake.folder.stored_scans import StoredScans
from gateway.intake.folder.turns import MOST_FILES, Turns, note_arrivals
from gateway.runtime.node import Runtime
from storage.base import now

log = logging.getLogger(__name__)
_IN_USE = (errno.EBUSY, errno.ETXTBSY, errno.EAGAIN)
"""How a share says that a writer on another machine has the file open."""


class FolderContents:
    def __init__(
        self, runtime: Runtime, folder: Folder, events: FolderEvents, show_life: Callable[[], None]
    ) -> None:
        self._runtime = runtime
        self._folder = folder
        self._events = events
        self._show_life = show_life
        self._limits = runtime.config.limits.for_pipeline()
        self._files: dict[Path, dict[str, ListedFile]] = {}
        """By directory and name."""
        self._last_scans: dict[Path, LastScan] = {}
        """By directory and stem."""
        self._stored: StoredScans | None = None
        self._set_aside = SetAside(runtime.config, folder)
        self._turns = Turns(folder)
        self._new: dict[Path, ListedFile] = {}
        self.next_look_s = folder.scan_interval_s

    @property
    def has_more(self) -> bool:
        """Whether the last scan left part of a heap for the next."""
        return self._turns.has_more

    def begin_scan(self) -> None:
        self.errors: list[Exception] = []
        self.left_behind: list[str] = []
        self.next_look_s = self._folder.scan_interval_s
        self._present: set[Path] = set()
        if self._stored is None:
            with our_storage(self._runtime):
                self._stored = StoredScans(self._runtime.gateway, self._folder)
            self._recall_last_scans(self._stored)
        files = [file for files in self._files.values() for file in files.values()]
        note_arrivals(self._new, self._files)
        self._new = {}
        self._turns.choose(files, time.monotonic())

    def _recall_last_scans(self, stored: StoredScans) -> None:
        """After a restart, a sidecar may still come for a scan from before it."""
        for name, scan in stored.by_name.items():
            age_s = (now() - scan.received_at).total_seconds()
            if age_s < linger_s(self._folder):
                path = self._folder.path / name
                last = LastScan(time.monotonic() - age_s, scan.item_id, bool(scan.sidecar_claims))
                self._last_scans |= {path.parent / key.casefold(): last for key in (path.stem, path.name)}

    def advance_all(
        self, directory: Directory, entries: list[Entry], *, is_remote: bool, can_remove: bool
    ) -> None:
        assert self._stored
        listed_at = time.monotonic()
        self._present.add(directory.path)
        before = self._files.get(directory.path, {})
        files = [self._listed(directory, entry, before.get(entry.name), listed_at) for entry in entries]
        self._files[directory.path] = {file.entry.name: file for file in files}
        last_arrival = max((file.since for file in files if file.role is not Role.TEMPORARY), default=0)
        this_pass = DirectoryPass(
            self._runtime,
            self._folder,
            self._events,
            self._stored,
            is_remote,
            can_remove,
            directory,
            listed_at,
            last_arrival,
            self.next_look_s,
        )
        scans, others = self._sorted(this_pass, files)
        sharers: dict[str, list[ListedFile]] = defaultdict(list)
        for scan in scans if others else ():
            for key in scan.keys:
                sharers[key].append(scan)
        for scan in filter(self._turns.allows, scans):
            if self._runtime.stopping.is_set():
                return
            beside = [each for key in scan.keys for each in others.get(key, ())]
            with self._sparing_the_rest(scan), self._timing(scan):
                self._advance(this_pass, scan, beside, sharers)
        for stem, beside in others.items():
            for file in beside:
                if file.role is not Role.CART_XML and not _is_needed(file, sharers[stem]):
                    with self._sparing_the_rest(file):
                        if place := clear_away(this_pass, file, self._last_scans.get(directory.path / stem)):
                            self._set_aside.paths.add(place)
        for file in files:
            if not file.is_scan or self._turns.allows(file):
                file.why_left_behind = why_left_behind(this_pass, file)
        self.left_behind += [file.why_left_behind for file in files if file.why_left_behind]
        self.errors += [file.error for file in files if file.error]
        self.next_look_s = this_pass.next_look_s

    def _listed(
        self, directory: Directory, entry: Entry, before: ListedFile | None, listed_at: float
    ) -> ListedFile:
        if before and before.entry == entry:
            return before
        file = ListedFile(entry, role_of(self._folder, directory, entry), listed_at, listed_at)
        self._new[directory.path / entry.name] = file
        file.is_unexamined = file.role is Role.CART_XML
        if file.is_unexamined and len(self._new) <= MOST_FILES:
            examine(file, self._limits, directory)
        if before:
            file.earlier = before.taken or before.earlier
            file.has_grown = file.earlier is not None
            file.first_seen = listed_at if before.taken else before.first_seen
        return file

    def _sorted(
        self, this_pass: DirectoryPass, files: list[ListedFile]
    ) -> tuple[list[ListedFile], dict[str, list[ListedFile]]]:
        """The scans, and by stem the files that go with scans."""
        stems = {key for file in files if file.role in SCANS for key in file.keys}
        scans = []
        others = defaultdict(list)
        for file in files:
            if file.role in (Role.UNKNOWN, Role.CART_HEADER) and not file.taken:
                file.has_had_scan |= (
                    file.stem in stems or this_pass.directory.path / file.stem in self._last_scans
                )
            is_alone = file.role is Role.UNKNOWN or (
                file.role is Role.CART_HEADER
                and this_pass.has_waited(file.since, self._folder.incomplete_wait_s)
            )
            file.is_scan = file.role in SCANS or (is_alone and not file.has_had_scan)
            if file.is_scan:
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
        dropped = DroppedFile(this_pass, scan)
        directory = this_pass.directory
        unexamined = [file for file in beside if file.is_unexamined]
        for file in unexamined:
            examine(file, self._limits, directory)
        if any(file.role is Role.CART_HEADER for file in unexamined):
            # The next listing sorts it anew.
            return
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
            del self._files[directory.path][scan.entry.name]

    def finish_scan(self, *, is_mounted: bool) -> None:
        oldest = time.monotonic() - linger_s(self._folder)
        self._files = {path: each for path, each in self._files.items() if path in self._present}
        self._last_scans = {stem: each for stem, each in self._last_scans.items() if each.taken_at > oldest}
        if is_mounted:
            self._set_aside.review()
        if self._set_aside.paths:
            self.left_behind.append(
                f"a file that may be an ECG of an unknown format is in the subfolder {REFUSED}"
            )

    @contextmanager
    def _timing(self, scan: ListedFile) -> Iterator[None]:
        """Measures the turns in which a file was read, which are the ones that take time."""
        start = time.monotonic()
        compared_at = scan.compared_at
        scan.tried_at = start
        yield
        if scan.compared_at != compared_at:
            self._turns.note_read(time.monotonic() - start)

    @contextmanager
    def _sparing_the_rest(self, file: ListedFile) -> Iterator[None]:
        self._show_life()
        had_error = file.error is not None
        file.is_busy = False
        file.error = None
        try:
            yield
        except StorageDownError:
            raise
        except Exception as error:
            if isinstance(error, OSError) and error.errno in _IN_USE:
                file.is_busy = True
                return
            if not had_error and not isinstance(error, OSError):
                log.error("folder %s: a file met an unexpected fault", self._folder.label, exc_info=error)
            # Its traceback would keep the file's content in memory.
            file.error = error.with_traceback(None)


def _may_name(file: ListedFile, scan: ListedFile) -> bool:
    """Whether it can say whose the scan is."""
    return file.role in SIDECARS or (file.role is Role.CART_XML and scan.role is Role.SCAN)


def _is_needed(file: ListedFile, scans: list[ListedFile]) -> bool:
    """Whether one of these scans has yet to be taken in with it. A used sidecar serves no later scan."""
    return any(not scan.taken and (file.used is None or scan.since <= file.used[0]) for scan in scans)
