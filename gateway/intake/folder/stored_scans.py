"""What a folder has lately taken in, by name. It comes from the database, and so outlasts a restart."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import select

from gateway.config.folders import Folder
from gateway.identity.claims import sidecar
from gateway.identity.claims.claim import Claim, from_json
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.records import Item
from storage.states import Channel

_NAMES = 5000
"""Days of a busy folder's files."""


@dataclass(frozen=True)
class StoredScan:
    item_id: int
    received_at: datetime
    sidecar_claims: list[Claim]


class StoredScans:
    def __init__(self, gateway: Gateway, folder: Folder) -> None:
        self._gateway = gateway
        self._is_ours = (Item.channel == Channel.FOLDER) & (Item.origin == one_line(folder.label))
        ours = select(Item.file_name, Item.id, Item.received_at, Item.claims).where(self._is_ours)
        with gateway.database.reading() as session:
            rows = session.execute(ours.order_by(Item.id.desc()).limit(_NAMES)).all()
        self.by_name = {
            name: StoredScan(item_id, received_at, sidecar_claims_in(claims))
            for name, item_id, received_at, claims in reversed(rows)
        }
        """The last scan of each name within the folder."""

    def add(self, name: str, scan: StoredScan) -> None:
        self.by_name.pop(one_line(name), None)
        self.by_name[one_line(name)] = scan
        if len(self.by_name) > _NAMES:
            del self.by_name[next(iter(self.by_name))]

    def last_named(self, name: str) -> tuple[bytes, list[Claim]]:
        """The content of the last scan of that name, and what its sidecars said. Empty if there is none."""
        scan = self.by_name.get(one_line(name))
        if scan is None:
            return b"", []
        # A ZIP file is not stored itself, so its first member must not stand for it.
        its_key = select(Item.file_key).where(Item.id == scan.item_id, Item.file_name == one_line(name))
        with self._gateway.database.reading() as session:
            key = session.scalar(its_key)
        path = self._gateway.files.path(key or "")
        return (path.read_bytes(), scan.sidecar_claims) if path.is_file() else (b"", [])

    def contents_named(self, name: str) -> Iterator[bytes]:
        """The last scans of that name, newest first: as many as a file can have pages."""
        if one_line(name) not in self.by_name:
            return
        named = select(Item.file_key).where(self._is_ours, Item.file_name == one_line(name))
        with self._gateway.database.reading() as session:
            most = self._gateway.config.limits.max_pages
            keys = session.scalars(named.order_by(Item.id.desc()).limit(most)).all()
        paths = (self._gateway.files.path(key) for key in keys if key)
        yield from (path.read_bytes() for path in paths if path.is_file())


def sidecar_claims_in(stored: list[Any]) -> list[Claim]:
    return [claim for claim in from_json(stored) if claim.source == sidecar.SOURCE]
