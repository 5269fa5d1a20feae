"""Takes the files of one drop folder in. The periodic scan is the truth; events only wake it."""

import logging
import time
import unicodedata
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

from gateway.config.interfaces import Folder
from gateway.context import STORAGE_TROUBLE
from gateway.identity import sidecar
from gateway.identity.claim import Claim, claim_from_pattern
from gateway.intake.completeness import looks_complete
from gateway.intake.directory import REFUSED, Directory, Entry, walk
from gateway.intake.events import FolderEvents
from gateway.operations.receive import Arrival, claims_in_file, receive, receive_too_large
from gateway.service.logs import describe
from gateway.service.runtime import Runtime
from pipeline.sources.detect import HEAD_BYTES, file_kind

log = logging.getLogger(__name__)
_HUNG_S = 120
_LINGER = 15
"""So many times `incomplete_wait_s`: how long a file that may yet be written to is left in its folder."""


@dataclass
class _Watched:
    entry: Entry
    since: float
    """When it was first seen as it is now."""
    complete: bool | None = None
    is_sidecar: bool | None = None
    item_id: int | None = None

    @property
    def quiet_s(self) -> float:
        return time.monotonic() - self.since


class _StorageDown(Exception):
    """Ends the scan: the fault is ours, not the folder's."""


class FolderIntake:
    def __init__(self, runtime: Runtime, folder: Folder) -> None:
        self._runtime, self._folder = runtime, folder
        self._events = FolderEvents(folder.recursive)
        self._watched: dict[Path, _Watched] = {}
        self._taken_alone: dict[Path, float] = {}
        """The stems of scans that went without a sidecar, and when."""
        self._next_look_s = folder.scan_interval_s
        config = runtime.config
        self._skip = {
            config.data_dir,
            *(path for each in config.folders for path in (each.path, each.move_to) if path),
        }
        self._skip |= {each.pdf_folder for each in config.hl7.destinations if each.pdf_folder}
        runtime.health.add("folder", folder.label)

    def step(self) -> None:
        self._events.wake.clear()
        start = time.thread_time()
        self.scan()
        # However many events come, scanning takes a small part of one core.
        if not self._runtime.stopping.wait(
            min(self._folder.scan_interval_s, 0.05 + time.thread_time() - start)
        ):
            self._events.wake.wait(self._next_look_s)

    def close(self) -> None:
        self._events.close()
        self._events.wake.set()

    def scan(self) -> None:
        folder, present = self._folder, set[Path]()
        errors: list[OSError] = []
        self._next_look_s = folder.scan_interval_s
        self._show_life()
        try:
            self._events.watch(folder.path)
            for directory, files in walk(
                folder.path, recursive=folder.recursive, skip=self._skip, errors=errors
            ):
                self._show_life()
                present.update(directory.path / file.name for file in files)
                self._scan_directory(directory, files, errors)
        except OSError as error:
            self._events.close()
            self._runtime.health.problem("folder", folder.label, f"cannot be read: {describe(error)}")
            return
        except _StorageDown:
            self._runtime.stopping.wait(folder.scan_interval_s)
            return
        self._watched = {path: each for path, each in self._watched.items() if path in present}
        recently = time.monotonic() - _LINGER * folder.incomplete_wait_s
        self._taken_alone = {stem: at for stem, at in self._taken_alone.items() if at > recently}
        if errors:
            problem = f"a file or subfolder cannot be read or removed: {describe(errors[0])}"
            self._runtime.health.problem("folder", folder.label, problem)
        else:
            self._runtime.health.ok("folder", folder.label)

    def _scan_directory(self, directory: Directory, files: list[Entry], errors: list[OSError]) -> None:
        scans: list[_Watched] = []
        sidecars: dict[str, list[_Watched]] = defaultdict(list)
        for entry in files:
            watched = self._watched.get(directory.path / entry.name)
            if watched is None or watched.entry != entry:
                watched = self._watched[directory.path / entry.name] = _Watched(entry, time.monotonic())
            if self._is_sidecar(directory, watched):
                sidecars[_stem(entry.name)].append(watched)
            else:
                scans.append(watched)
        users = Counter(key for scan in scans for key in _keys(scan.entry.name))
        for scan in scans:
            if self._runtime.stopping.is_set():
                return
            self._show_life()
            keys = _keys(scan.entry.name)
            beside = [each for key in keys for each in sidecars.get(key, ())]
            last_user = [each for key in keys if users[key] == 1 for each in sidecars.get(key, ())]
            try:
                if self._take(directory, scan, beside, last_user):
                    users.subtract(keys)
            except OSError as error:
                errors.append(error)
        for key in sidecars.keys() - users.keys():
            for orphan in sidecars[key]:
                try:
                    self._set_orphan_aside(directory, orphan, key)
                except OSError as error:
                    errors.append(error)

    def _show_life(self) -> None:
        self._runtime.health.expect("folder", self._folder.label, _HUNG_S + 2 * self._folder.scan_interval_s)

    def _is_sidecar(self, directory: Directory, file: _Watched) -> bool:
        if file.is_sidecar is None:
            file.is_sidecar = file.entry.name.lower().endswith(sidecar.SUFFIXES)
            try:
                head = directory.read(file.entry, HEAD_BYTES) if file.is_sidecar else None
            except OSError:
                head = None
            file.is_sidecar &= file_kind(head or b"") in (None, "wfdb")
        return file.is_sidecar

    def _take(
        self, directory: Directory, scan: _Watched, beside: list[_Watched], last_user: list[_Watched]
    ) -> bool:
        """Whether the scan has left the folder."""
        folder = self._folder
        if scan.item_id is None and not self._take_in(
            directory, scan, beside if folder.sidecar != "off" else []
        ):
            return False
        too_large = scan.entry.size_bytes > self._runtime.config.limits.max_file_bytes
        may_grow = not scan.complete or self._events.is_open(directory.path / scan.entry.name)
        if may_grow and not too_large and not self._has_waited(scan, _LINGER * folder.incomplete_wait_s):
            return False
        if not directory.is_unchanged(scan.entry):
            return False
        # Sidecars go first: one left behind by a crash could be taken for the next scan's of that name.
        for file in [*last_user, scan]:
            if too_large:
                directory.refuse(file.entry)
            else:
                directory.remove(file.entry, folder.move_to, str(scan.item_id))
        if not beside:
            self._taken_alone |= {directory.path / key: time.monotonic() for key in _keys(scan.entry.name)}
        return True

    def _take_in(self, directory: Directory, scan: _Watched, beside: list[_Watched]) -> bool:
        folder, limit = self._folder, self._runtime.config.limits.max_file_bytes
        for file in (scan, *beside):
            doubtful = file.complete is False or self._events.is_open(directory.path / file.entry.name)
            if not self._has_waited(file, folder.incomplete_wait_s if doubtful else folder.settle_s):
                return False
        too_large = scan.entry.size_bytes > limit
        data = b"" if too_large else directory.read(scan.entry, limit)
        if data is None:
            return False
        scan.complete = too_large or looks_complete(data)
        if not scan.complete and not self._has_waited(scan, folder.incomplete_wait_s):
            return False
        claims = self._claims(directory, scan, data, beside)
        if claims is None:
            return False
        name = str((directory.path / scan.entry.name).relative_to(folder.path))
        shared = folder.several_ecgs == "same_patient"
        arrival = Arrival("folder", folder.label, name, claims, folder.backlog, folder.method, shared)
        try:
            if too_large:
                scan.item_id = receive_too_large(
                    self._runtime.gateway, scan.entry.size_bytes, scan.entry.modified_ns, arrival
                )
            else:
                scan.item_id = receive(self._runtime.gateway, data, arrival)
        except STORAGE_TROUBLE as error:
            self._runtime.storage_failed(error)
            raise _StorageDown from error
        self._runtime.metrics.received.labels("folder").inc()
        log.info("item %d came from folder %s", scan.item_id, folder.label)
        if too_large:
            self._runtime.metrics.refused.labels("folder", "size").inc()
            log.warning(
                "item %d is over limits.max_file_mb and goes to the subfolder %s", scan.item_id, REFUSED
            )
        return True

    def _claims(
        self, directory: Directory, scan: _Watched, data: bytes, beside: list[_Watched]
    ) -> list[Claim] | None:
        """None while a sidecar may still come, or be finished."""
        folder, zone = self._folder, self._runtime.config.zone
        claims = claims_in_file(self._runtime.gateway, data)
        name = unicodedata.normalize("NFC", scan.entry.name)
        if folder.filename_pattern:
            named = claim_from_pattern("file name", folder.filename_pattern, name, folder.date_order, zone)
            claims += [named] if named else []
        for file in beside:
            content = directory.read(file.entry, sidecar.MAX_BYTES + 1)
            claim = None if content is None else sidecar.read_sidecar(content, folder, zone)
            if claim is None or (claim.problem and not self._has_waited(file, folder.sidecar_wait_s)):
                return None
            claims.append(claim)
        identified = (
            any(claim.identifies for claim in claims) or self._runtime.config.identity.barcode_pattern
        )
        if not beside and (folder.sidecar == "required" or (folder.sidecar == "optional" and not identified)):
            if not self._has_waited(scan, folder.sidecar_wait_s):
                return None
            if folder.sidecar == "required":
                claims.append(
                    Claim(sidecar.SOURCE, problem="The sidecar that this folder requires did not come.")
                )
        return claims

    def _set_orphan_aside(self, directory: Directory, orphan: _Watched, key: str) -> None:
        """Scanners use names again, so a stray sidecar could give the next scan the wrong patient."""
        came_late = directory.path / key in self._taken_alone
        if self._has_waited(
            orphan, self._folder.settle_s if came_late else _LINGER * self._folder.incomplete_wait_s
        ):
            directory.refuse(orphan.entry)
            self._runtime.metrics.refused.labels("folder", "sidecar_without_scan").inc()
            log.warning(
                "folder %s: a sidecar without a scan went to the subfolder %s", self._folder.label, REFUSED
            )

    def _has_waited(self, file: _Watched, wait_s: float) -> bool:
        """If not, the next scan is brought forward to when it will have."""
        left_s = wait_s - file.quiet_s
        if left_s > 0:
            self._next_look_s = min(self._next_look_s, left_s)
        return left_s <= 0


def _stem(name: str) -> str:
    return name.casefold().rpartition(".")[0] or name.casefold()


def _keys(scan_name: str) -> set[str]:
    """The stems that its sidecars can have: scan.json and scan.jpg.json both belong to scan.jpg."""
    return {_stem(scan_name), scan_name.casefold()}
