"""Decides when one dropped file is ready, gathers what came with it, and takes it in."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from sqlalchemy import select

from gateway.identity.claims.claim import Claim
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.intake.folder.directory import REFUSED
from gateway.intake.folder.directory_pass import DirectoryPass, linger_s
from gateway.intake.folder.growth import (
    Outline,
    has_more_pages,
    is_unfilled,
    joined,
    lacks_its_beginning,
    may_grow,
)
from gateway.intake.folder.listed_file import ListedFile, Role, Taken
from gateway.intake.folder.sidecars import do_without, read_sidecars
from gateway.intake.folder.stored_scans import StoredScan, sidecar_claims_in
from gateway.record.receive import Arrival, claims_in_file, receive, receive_too_large
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime
from gateway.text import one_line
from pipeline.sources.formats import looks_complete
from storage.records import Item
from storage.states import Channel

log = logging.getLogger(__name__)
_REMOTE_PATIENCE = 5
"""On a share, time is all that tells a writer who has finished from one who pauses."""


class StorageDownError(Exception):
    """Ends the scan: the fault is ours, not the folder's."""


@contextmanager
def our_storage(runtime: Runtime) -> Iterator[None]:
    try:
        yield
    except STORAGE_TROUBLE as error:
        runtime.storage_failed(error)
        raise StorageDownError from error


class DroppedFile:
    """A scan is read as soon as it is whole, and again if it changes. It is removed only later."""

    def __init__(self, this_pass: DirectoryPass, scan: ListedFile) -> None:
        self._pass = this_pass
        self._scan = scan
        self._runtime = this_pass.runtime
        self._folder = this_pass.folder
        self._limits = this_pass.runtime.config.limits.for_pipeline()
        self._has_read = False
        self.is_too_large = scan.entry.size_bytes > self._limits.max_file_bytes

    def take_in(self, sidecars: list[ListedFile]) -> Taken | None:
        """None while it is not ready."""
        scan = self._scan
        folder = self._folder
        if not all(map(self._has_settled, (scan, *sidecars))):
            return None
        data = b"" if self.is_too_large else self._read()
        if data is None:
            return None
        data = self._with_its_beginning(data)
        is_whole = looks_complete(data, self._limits) and not is_unfilled(data)
        scan.is_unfinished = not (is_whole or self.is_too_large)
        if scan.is_unfinished and not scan.has_grown:
            scan.has_grown = may_grow(self._last_of_its_name[0])
        if not self._has_settled(scan):
            return None
        sha256 = hashlib.sha256(data).hexdigest()
        claims = claims_in_file(self._runtime.gateway, data)
        claims += filter(None, [claim_from_file_name(scan.entry.name, folder, self._runtime.config.zone)])
        if sidecars:
            from_sidecars = read_sidecars(self._pass, sidecars)
        else:
            from_sidecars = do_without(self._pass, scan, claims, self._inherited(data, sha256))
        if from_sidecars is None:
            return None
        item_id = self._receive(data, claims + from_sidecars)
        self._pass.stored.add(self._name(), StoredScan(item_id, scan.arrived_at, from_sidecars))
        return Taken(item_id, from_sidecars, sha256, Outline.of(data), self._stay_s(data))

    def remove(self, taken: Taken) -> bool:
        """True once it has left the folder."""
        scan = self._scan
        this_pass = self._pass
        has_stayed = this_pass.can_remove and this_pass.has_waited(scan.since, taken.stay_s)
        is_due = has_stayed and not this_pass.is_open(scan)
        may_be_filled = scan.is_unfinished and this_pass.has_waited(
            scan.compared_at, self._folder.incomplete_wait_s
        )
        if (is_due or may_be_filled) and self._has_changed_unseen(taken):
            return False
        if not is_due or not this_pass.directory.is_unchanged(scan.entry):
            return False
        if self.is_too_large:
            this_pass.directory.refuse(scan.entry)
        else:
            this_pass.remove(scan, taken.item_id)
        return True

    def _read(self) -> bytes | None:
        self._has_read = True
        self._scan.compared_at = self._pass.listed_at
        return self._pass.directory.read(self._scan.entry, self._limits.max_file_bytes)

    def _has_settled(self, file: ListedFile) -> bool:
        folder = self._folder
        has_waited = self._pass.has_waited
        wait_s = folder.incomplete_wait_s if file.is_unfinished else folder.settle_s
        if file.is_unfinished and file.has_grown:
            wait_s = max(wait_s, folder.growth_wait_s)
        if not has_waited(file.since, wait_s):
            return False
        # Half a page from a writer that is still at work is no reason to tell the chart "not interpreted".
        open_wait_s = linger_s(folder) if file.is_unfinished else folder.incomplete_wait_s
        return not self._pass.is_open(file) or has_waited(file.since, open_wait_s)

    def _stay_s(self, data: bytes) -> float:
        if self._scan.is_unfinished:
            return linger_s(self._folder)
        if not may_grow(data):
            # The cart's PDF may be just behind its XML.
            return self._folder.sidecar_wait_s if self._scan.role is Role.CART_XML else 0
        return self._folder.growth_wait_s * (_REMOTE_PATIENCE if self._pass.is_remote else 1)

    def _has_changed_unseen(self, taken: Taken) -> bool:
        """A file that was sized first can be filled with no change in its size or times."""
        scan = self._scan
        data = None if self.is_too_large or self._has_read else self._read()
        if data is None or taken.sha256 == hashlib.sha256(self._with_its_beginning(data)).hexdigest():
            return False
        scan.earlier = taken
        scan.taken = None
        scan.has_grown = True
        scan.is_unfinished = False
        scan.since = self._pass.listed_at
        return True

    @cached_property
    def _last_of_its_name(self) -> tuple[bytes, list[Claim]]:
        with our_storage(self._runtime):
            return self._pass.stored.last_named(self._name())

    def _with_its_beginning(self, data: bytes) -> bytes:
        """A writer may add a page after a pause so long that its file was removed."""
        if not lacks_its_beginning(data):
            return data
        with our_storage(self._runtime):
            # Not only the last: that may be this very file, joined before it grew again.
            for earlier in self._pass.stored.contents_named(self._name()):
                if whole := joined(earlier, data):
                    return whole if len(whole) <= self._limits.max_file_bytes else data
        return data

    def _inherited(self, data: bytes, sha256: str) -> list[Claim]:
        """What the sidecars said that have gone with this same scan: before it grew, or before a restart."""
        earlier = self._scan.earlier
        if earlier and earlier.outline.is_continued_by(data):
            return earlier.sidecar_claims
        stored_data, stored_claims = self._last_of_its_name
        if has_more_pages(stored_data, data):
            return stored_claims
        same = select(Item.claims).where(
            Item.sha256 == sha256,
            Item.file_name == one_line(self._name()),
            Item.origin == one_line(self._folder.label),
        )
        with our_storage(self._runtime), self._runtime.database.reading() as session:
            stored = session.scalar(same.order_by(Item.id.desc()).limit(1))
        return sidecar_claims_in(stored or [])

    def _name(self) -> str:
        return str((self._pass.directory.path / self._scan.entry.name).relative_to(self._folder.path))

    def _receive(self, data: bytes, claims: list[Claim]) -> int:
        runtime = self._runtime
        folder = self._folder
        entry = self._scan.entry
        arrival = Arrival(
            Channel.FOLDER,
            folder.label,
            self._name(),
            claims,
            backlog=folder.backlog,
            method=folder.method,
            shared_identity=folder.several_ecgs == "same_patient",
            folder=folder,
            at=None if folder.backlog else self._scan.arrived_at,
            goes_ahead=self._scan.goes_ahead,
        )
        with our_storage(self._runtime):
            if self.is_too_large:
                item_id = receive_too_large(runtime.gateway, entry.size_bytes, entry.modified_ns, arrival)
                runtime.metrics.refused.labels("folder", "size").inc()
                log.warning(
                    "item %d is over limits.max_file_mb and goes to the subfolder %s", item_id, REFUSED
                )
            else:
                item_id = receive(runtime.gateway, data, arrival)
        runtime.metrics.received.labels("folder").inc()
        log.info("item %d came from folder %s", item_id, folder.label)
        return item_id
