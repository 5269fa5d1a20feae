"""Decides when one dropped file is ready, gathers what came with it, and takes it in."""

import logging
import unicodedata
from dataclasses import dataclass

from gateway.config.folders import Folder
from gateway.identity import sidecar
from gateway.identity.claim import Claim, claim_from_pattern
from gateway.intake.folder.directory import REFUSED, Directory, Entry
from gateway.intake.folder.fs_events import FolderEvents
from gateway.record.receive import Arrival, claims_in_file, receive, receive_too_large
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime
from pipeline.sources.formats import looks_complete
from storage.states import Channel

log = logging.getLogger(__name__)
_LINGER = 15


class StorageDownError(Exception):
    """Ends the scan: the fault is ours, not the folder's."""


@dataclass
class ListedFile:
    entry: Entry
    since: float
    """When it was first listed as it is now."""
    is_sidecar: bool
    complete: bool | None = None
    item_id: int | None = None
    has_faulted: bool = False


def linger_s(folder: Folder) -> float:
    """How long a file that may yet be written to, or a sidecar without its scan, is left in its folder."""
    return _LINGER * folder.incomplete_wait_s


@dataclass
class DirectoryPass:
    """Works from one listing of one directory.

    Waits count up to the listing, not up to now: it says nothing of what has come since.
    """

    runtime: Runtime
    folder: Folder
    events: FolderEvents
    directory: Directory
    listed_at: float
    last_arrival: float
    next_look_s: float
    """Shortened to when the first file that is being waited for will be ready."""

    def has_waited(self, since: float, wait_s: float) -> bool:
        left_s = wait_s - (self.listed_at - since)
        if left_s > 0:
            self.next_look_s = min(self.next_look_s, left_s)
        return left_s <= 0

    def take(self, scan: ListedFile, beside: list[ListedFile], unshared: list[ListedFile]) -> bool:
        """True once the scan has left the folder, with those of its sidecars that no other scan needs."""
        if scan.item_id is None:
            scan.item_id = self._take_in(scan, beside if self.folder.sidecar != "off" else [])
        if scan.item_id is None:
            return False
        may_grow = not scan.complete or (self._is_open(scan) and not self._is_too_large(scan))
        if may_grow and not self.has_waited(scan.since, linger_s(self.folder)):
            return False
        if not self.directory.is_unchanged(scan.entry):
            return False
        # Sidecars go first: one left behind by a crash could be taken for the next scan's of that name.
        for file in [*unshared, scan]:
            if self._is_too_large(scan):
                self.directory.refuse(file.entry)
            else:
                self.directory.remove(file.entry, self.folder.move_to, str(scan.item_id))
        return True

    def _is_open(self, file: ListedFile) -> bool:
        return self.events.is_open(self.directory.path / file.entry.name)

    def _is_too_large(self, file: ListedFile) -> bool:
        return file.entry.size_bytes > self.runtime.config.limits.max_file_bytes

    def _take_in(self, scan: ListedFile, beside: list[ListedFile]) -> int | None:
        folder, limits = self.folder, self.runtime.config.limits.for_pipeline()
        for file in (scan, *beside):
            doubtful = file.complete is False or self._is_open(file)
            if not self.has_waited(file.since, folder.incomplete_wait_s if doubtful else folder.settle_s):
                return None
        data = b"" if self._is_too_large(scan) else self.directory.read(scan.entry, limits.max_file_bytes)
        if data is None:
            return None
        scan.complete = self._is_too_large(scan) or looks_complete(data, limits)
        if not scan.complete and not self.has_waited(scan.since, folder.incomplete_wait_s):
            return None
        claims = self._claims(scan, data, beside)
        return None if claims is None else self._receive(scan, data, claims)

    def _claims(self, scan: ListedFile, data: bytes, beside: list[ListedFile]) -> list[Claim] | None:
        """None while a sidecar may still come, or be finished."""
        folder, config = self.folder, self.runtime.config
        claims = claims_in_file(self.runtime.gateway, data)
        if pattern := folder.filename_pattern:
            name = unicodedata.normalize("NFC", scan.entry.name)
            claims += filter(
                None, [claim_from_pattern("file name", pattern, name, folder.date_order, config.zone)]
            )
        for file in beside:
            content = self.directory.read(file.entry, sidecar.MAX_BYTES + 1)
            claim = None if content is None else sidecar.read_sidecar(content, folder, config.zone)
            if claim is None or (claim.problem and not self.has_waited(file.since, folder.sidecar_wait_s)):
                return None
            claims.append(claim)
        can_do_without = any(claim.identifies for claim in claims) or config.identity.barcode_pattern
        if beside or folder.sidecar == "off" or (folder.sidecar == "optional" and can_do_without):
            return claims
        # An archive is copied in any order, so its sidecars are waited for until the copying ends.
        if not self.has_waited(self.last_arrival if folder.backlog else scan.since, folder.sidecar_wait_s):
            return None
        if folder.sidecar == "required":
            claims.append(
                Claim(sidecar.SOURCE, problem="The sidecar that this folder requires did not come.")
            )
        return claims

    def _receive(self, scan: ListedFile, data: bytes, claims: list[Claim]) -> int:
        runtime, folder, entry = self.runtime, self.folder, scan.entry
        name = str((self.directory.path / entry.name).relative_to(folder.path))
        shared = folder.several_ecgs == "same_patient"
        arrival = Arrival(Channel.FOLDER, folder.label, name, claims, folder.backlog, folder.method, shared)
        try:
            if self._is_too_large(scan):
                item_id = receive_too_large(runtime.gateway, entry.size_bytes, entry.modified_ns, arrival)
                runtime.metrics.refused.labels("folder", "size").inc()
                log.warning(
                    "item %d is over limits.max_file_mb and goes to the subfolder %s", item_id, REFUSED
                )
            else:
                item_id = receive(runtime.gateway, data, arrival)
        except STORAGE_TROUBLE as error:
            runtime.storage_failed(error)
            raise StorageDownError from error
        runtime.metrics.received.labels("folder").inc()
        log.info("item %d came from folder %s", item_id, folder.label)
        return item_id
