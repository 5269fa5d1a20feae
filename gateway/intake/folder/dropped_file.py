"""Decides when one dropped file is ready, gathers what came with it, and takes it in."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim, from_json
from gateway.identity.claims.file_names import claim_from_file_name
from gateway.intake.folder.directory import REFUSED
from gateway.intake.folder.directory_pass import DirectoryPass, linger_s
from gateway.intake.folder.growth import Outline, is_unfilled, joined, may_grow
from gateway.intake.folder.listed_file import ListedFile, Role, Taken
from gateway.intake.folder.sidecars import do_without, read_sidecars
from gateway.record.receive import Arrival, claims_in_file, receive, receive_too_large
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.text import one_line
from pipeline.sources.formats import looks_complete
from storage.records import Item
from storage.states import Channel

log = logging.getLogger(__name__)
_REMOTE_PATIENCE = 5
"""On a share, time is all that tells a writer who has finished from one who pauses."""


class StorageDownError(Exception):
    """Ends the scan: the fault is ours, not the folder's."""


class DroppedFile:
    """A scan is read as soon as it is whole, and again if it changes. It is removed only later."""

    def __init__(self, this_pass: DirectoryPass, scan: ListedFile) -> None:
        self._pass, self._scan = this_pass, scan
        self._runtime, self._folder = this_pass.runtime, this_pass.folder
        self._limits = this_pass.runtime.config.limits.for_pipeline()
        self._has_read = False
        self.is_too_large = scan.entry.size_bytes > self._limits.max_file_bytes

    def take_in(self, sidecars: list[ListedFile]) -> Taken | None:
        """None while it is not ready."""
        scan, folder = self._scan, self._folder
        if not all(map(self._has_settled, (scan, *sidecars))):
            return None
        data = b"" if self.is_too_large else self._read()
        if data is None:
            return None
        data = self._with_its_beginning(data)
        is_whole = looks_complete(data, self._limits) and not is_unfilled(data)
        scan.is_unfinished = not (is_whole or self.is_too_large)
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
        return Taken(item_id, from_sidecars, sha256, Outline.of(data), self._stay_s(data))

    def remove(self, taken: Taken) -> bool:
        """True once it has left the folder."""
        scan, this_pass = self._scan, self._pass
        is_due = this_pass.has_waited(scan.since, taken.stay_s) and not this_pass.is_open(scan)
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
            this_pass.directory.remove(scan.entry, self._folder.move_to, str(taken.item_id))
        return True

    def _read(self) -> bytes | None:
        self._has_read, self._scan.compared_at = True, self._pass.listed_at
        return self._pass.directory.read(self._scan.entry, self._limits.max_file_bytes)

    def _has_settled(self, file: ListedFile) -> bool:
        folder, has_waited = self._folder, self._pass.has_waited
        wait_s = folder.incomplete_wait_s if file.is_unfinished else folder.settle_s
        if file.is_unfinished and file.earlier:
            # Its writer has come back once, and so is likely to again.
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
        scan.earlier, scan.taken, scan.is_unfinished, scan.since = taken, None, False, self._pass.listed_at
        return True

    def _with_its_beginning(self, data: bytes) -> bytes:
        """A writer may add a page after a pause so long that its file was removed."""
        beginning = self._scan.beginning
        if beginning is None:
            return data
        with self._our_storage(), self._runtime.database.reading() as session:
            key = session.scalar(select(Item.file_key).where(Item.sha256 == beginning.sha256).limit(1))
        path = self._runtime.gateway.files.path(key or "")
        whole = joined(path.read_bytes(), data) if path.is_file() else None
        return whole if whole and len(whole) <= self._limits.max_file_bytes else data

    def _inherited(self, data: bytes, sha256: str) -> list[Claim]:
        """What the sidecars said that have gone with this same scan: before it grew, or before a restart."""
        earlier = self._scan.earlier
        if earlier and earlier.outline.is_continued_by(data):
            return earlier.sidecar_claims
        same = select(Item.claims).where(
            Item.sha256 == sha256,
            Item.file_name == one_line(self._name()),
            Item.origin == one_line(self._folder.label),
        )
        with self._our_storage(), self._runtime.database.reading() as session:
            stored = session.scalar(same.order_by(Item.id.desc()).limit(1))
        return [claim for claim in from_json(stored or []) if claim.source == sidecar.SOURCE]

    def _name(self) -> str:
        return str((self._pass.directory.path / self._scan.entry.name).relative_to(self._folder.path))

    def _receive(self, data: bytes, claims: list[Claim]) -> int:
        runtime, folder, entry = self._runtime, self._folder, self._scan.entry
        arrival = Arrival(
            Channel.FOLDER,
            folder.label,
            self._name(),
            claims,
            backlog=folder.backlog,
            method=folder.method,
            shared_identity=folder.several_ecgs == "same_patient",
            folder=folder,
        )
        with self._our_storage():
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

    @contextmanager
    def _our_storage(self) -> Iterator[None]:
        try:
            yield
        except STORAGE_TROUBLE as error:
            self._runtime.storage_failed(error)
            raise StorageDownError from error
