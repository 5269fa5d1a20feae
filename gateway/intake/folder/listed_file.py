"""What is known of a file in a drop folder, from one scan of the folder to the next."""

import fnmatch
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from gateway.config.folders import Folder
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.sidecar_names import SIDECAR_SUFFIXES
from gateway.intake.folder.directory import Directory, Entry
from gateway.intake.folder.growth import Outline
from pipeline.options import Limits
from pipeline.sources.clutter import is_companion, is_temporary
from pipeline.sources.formats import (
    HEAD_BYTES,
    SUFFIXES,
    SourceFormat,
    format_of,
    holds_signal,
    looks_complete,
)
from storage.base import now


class Role(Enum):
    SCAN = auto()
    SIDECAR = auto()
    CART_XML = auto()
    """An ECG of its own, which also names the patient of a scan with its name, such as the cart's PDF."""
    CART_HEADER = auto()
    """A cart's XML with no signal that can be read. Beside a scan it is a sidecar, and alone unreadable."""
    COMPANION = auto()
    """A scanner's log, ticket or checksum. It is never read."""
    UNKNOWN = auto()
    """A companion if a scan has its name, and otherwise a scan that cannot be read."""
    TEMPORARY = auto()
    """Its writer has yet to give it its name."""


SCANS = (Role.SCAN, Role.CART_XML)
SIDECARS = (Role.SIDECAR, Role.CART_HEADER)


@dataclass(frozen=True)
class Taken:
    """A scan as it was when it was stored."""

    item_id: int
    sidecar_claims: list[Claim]
    sha256: str
    outline: Outline
    stay_s: float
    """How long it must lie unchanged before it is removed."""


@dataclass(eq=False)
class ListedFile:
    """Stands for one state of the file: a change makes a new one."""

    entry: Entry
    role: Role
    since: float
    """When it was first listed as it is now."""
    first_seen: float
    arrived_at: datetime = field(default_factory=now)
    goes_ahead: bool = False
    """It came amid a heap, but seems to be no part of it."""
    is_scan: bool = False
    """It is to be taken in, whatever its role."""
    tried_at: float = 0
    is_unexamined: bool = False
    """A cart's XML that may yet turn out to be only a header."""
    is_unfinished: bool = False
    taken: Taken | None = None
    earlier: Taken | None = None
    """What was stored under this name before it changed."""
    has_grown: bool = False
    """Its writer has come back to it once, and so is likely to again."""
    is_busy: bool = False
    compared_at: float = 0
    used: tuple[float, int] | None = None
    """When a sidecar was first used, and for which item."""
    has_had_scan: bool = False
    error: Exception | None = None
    """What its last try ended in."""
    why_left_behind: str | None = None
    stem: str = field(init=False)
    keys: set[str] = field(init=False)
    """The stems of the files that go with it: scan.json and scan.jpg.json both belong to scan.jpg."""

    def __post_init__(self) -> None:
        name = self.entry.name.casefold()
        self.stem = name.rpartition(".")[0] or name
        self.keys = {self.stem, name}


def is_named_companion(folder: Folder, name: str) -> bool:
    return any(fnmatch.fnmatchcase(name.casefold(), each.casefold()) for each in folder.companion_patterns)


def role_of(folder: Folder, directory: Directory, entry: Entry) -> Role:
    """Content that can be read makes a scan whatever its ending: a picture, or a cart's XML."""
    name = entry.name.lower()
    suffix = name[name.rfind(".") :] if "." in name else ""
    if is_temporary(name):
        return Role.TEMPORARY
    if is_named_companion(folder, name):
        return Role.COMPANION
    if suffix in SIDECAR_SUFFIXES:
        by_name = Role.SIDECAR
    elif is_companion(name):
        by_name = Role.COMPANION
    elif suffix in SUFFIXES or not suffix.strip(".0123456789"):
        return Role.SCAN
    else:
        by_name = Role.UNKNOWN
    found = content_of(directory, entry)
    if found and by_name is Role.SIDECAR and ".xml" in found.suffixes:
        return Role.CART_HEADER if found.refusal else Role.CART_XML
    # What is known only to be refused may be a scan's companion, such as the text that OCR made of it.
    return Role.SCAN if found and not found.refusal else by_name


def examine(file: ListedFile, limits: Limits, directory: Directory) -> None:
    """Tells a cart's XML from a mere header. That takes the whole file, so a heap has it done in turns."""
    data = _read(directory, file.entry, limits.max_file_bytes)
    if looks_complete(data, limits) and not holds_signal(data):
        file.role = Role.CART_HEADER
    file.is_unexamined = False


def content_of(directory: Directory, entry: Entry) -> SourceFormat | None:
    found = format_of(_read(directory, entry, HEAD_BYTES))
    return found if found and found.standalone else None


def _read(directory: Directory, entry: Entry, limit: int) -> bytes:
    with suppress(OSError):
        return directory.read(entry, limit) or b""
    return b""
