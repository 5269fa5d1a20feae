"""Every kind of file that can be read. Intake, the upload and `process` all go by this table.

A file is known by its first bytes, since names and extensions are often wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from pipeline.options import Limits
from pipeline.sources import signatures
from pipeline.sources.signatures import HEAD_BYTES, starts_with

if TYPE_CHECKING:
    from pipeline.page import Page
    from pipeline.recording import Recording


class Reader(Protocol):
    """What the module of a format offers."""

    def read(self, path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Page | Recording]:
        """Decodes one part at a time. Raises UnreadableError."""

    def is_complete(self, data: bytes, limits: Limits) -> bool:
        """Whether the file's own structure says that it has been written to its end. May raise if not."""


@dataclass(frozen=True)
class SourceFormat:
    name: str
    title: str
    suffixes: tuple[str, ...]
    """The usual one first. `process` reports a file with one of these even if its content is unknown."""
    matches: Callable[[bytes], bool]
    """Given the first HEAD_BYTES of a file."""
    module: str
    standalone: bool = True
    """False if it names further files. Received text must never choose what the service opens."""

    @property
    def reader(self) -> Reader:
        """Imported when a file first needs it, because the decoders take seconds to load."""
        return cast(Reader, import_module(f"{__package__}.{self.module}"))


def _picture(name: str, title: str, *suffixes: str) -> SourceFormat:
    return SourceFormat(name, title, suffixes, starts_with(signatures.PICTURES[name]), "images")


DICOM = SourceFormat("dicom", "DICOM", (".dcm", ".dicom", ".ima"), signatures.is_dicom, "dicom")
PDF = SourceFormat("pdf", "PDF", (".pdf",), signatures.is_pdf, "pdf")
WFDB = SourceFormat("wfdb", "WFDB", (".hea",), signatures.is_wfdb_header, "wfdb_record", standalone=False)

# The first match counts. DICOM goes first, because its preamble may hold a TIFF header.
FORMATS = (
    DICOM,
    _picture("png", "PNG", ".png"),
    _picture("jpeg", "JPEG", ".jpg", ".jpeg", ".jfif"),
    _picture("tiff", "TIFF", ".tiff", ".tif"),
    _picture("bmp", "BMP", ".bmp"),
    _picture("heic", "HEIC", ".heic", ".heif"),
    _picture("webp", "WebP", ".webp"),
    _picture("gif", "GIF", ".gif"),
    PDF,
    WFDB,
)
SUFFIXES = frozenset(suffix for each in FORMATS for suffix in each.suffixes)


def format_of(data: bytes) -> SourceFormat | None:
    """`data` is the file, or at least its first HEAD_BYTES. None for a kind that cannot be read."""
    head = data[:HEAD_BYTES]
    return next((each for each in FORMATS if each.matches(head)), None)


def format_of_file(path: Path) -> SourceFormat | None:
    with path.open("rb") as file:
        return format_of(file.read(HEAD_BYTES))


def is_standalone(data: bytes) -> bool:
    """Whether this is a file that can be read by itself."""
    found = format_of(data)
    return found is not None and found.standalone


def looks_complete(data: bytes, limits: Limits) -> bool:
    """False also for an empty file and an unknown kind: a copy may begin as either."""
    found = format_of(data)
    if found is None:
        return False
    reader = found.reader
    try:
        return reader.is_complete(data, limits)
    except Exception:  # noqa: BLE001  The parsers raise many unrelated types on a cut-off file.
        return False
