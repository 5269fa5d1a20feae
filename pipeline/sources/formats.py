"""Every kind of file that can be read. Intake, the upload and `process` all go by this table.

A file is known by its first bytes, since names and extensions are often wrong.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, cast

from pipeline.options import Limits
from pipeline.sources import signatures
from pipeline.sources.carts.mfer_tags import is_mfer
from pipeline.sources.header import Header
from pipeline.sources.refusals import check_bytes, refusing_damage
from pipeline.sources.signatures import HEAD_BYTES, starts_with, xml_root
from pipeline.text_encoding import decode_head

if TYPE_CHECKING:
    from pipeline.page import Page
    from pipeline.recording import Recording


Matcher = Callable[[bytes], bool]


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
    """The usual one first."""
    matches: Matcher
    """Given the first HEAD_BYTES of a file."""
    module: str = ""
    """The Reader, in this package. Empty for a format that is known only to be refused by name."""
    standalone: bool = True
    """False if it names further files. Received text must never choose what the service opens."""
    has_header: bool = False
    """Its module also offers `read_header(data) -> Header`, for the patient and time that it holds."""
    is_container: bool = False
    """Its module also offers `members(data, limits)`, for the files in it."""
    signal_element: str = ""
    """For XML, the element that holds the samples. Carts can be set to export without it."""
    advice: str = ""

    @property
    def refusal(self) -> str:
        return "" if self.module else f"This is {self.title}, which is not read. {self.advice}"

    @property
    def reader(self) -> Reader:
        """Imported when a file first needs it, because the decoders take seconds to load."""
        return cast(Reader, import_module(f"{__package__}.{self.module}"))


def _picture(name: str, title: str, *suffixes: str) -> SourceFormat:
    return SourceFormat(name, title, suffixes, starts_with(signatures.PICTURES[name]), "images")


def _cart(name: str, title: str, matches: Matcher, *suffixes: str) -> SourceFormat:
    return SourceFormat(name, title, suffixes, matches, f"carts.{name}", has_header=True)


def _xml_cart(name: str, title: str, root: str, signal_element: str) -> SourceFormat:
    return replace(_cart(name, title, xml_root(root), ".xml"), signal_element=signal_element)


def _unread_cart(name: str, title: str, suffix: str, matches: Matcher) -> SourceFormat:
    advice = "Export the ECG as DICOM, HL7 aECG, SCP-ECG or PDF."
    return SourceFormat(name, title, (suffix,), matches, advice=advice)


def _unread_container(name: str, title: str, suffix: str, matches: Matcher) -> SourceFormat:
    return SourceFormat(
        name, title, (suffix,), matches, advice="Send the ECGs in it by themselves, or as ZIP."
    )


DICOM = SourceFormat("dicom", "DICOM", (".dcm", ".dicom", ".ima"), signatures.is_dicom, "dicom")
PDF = SourceFormat("pdf", "PDF", (".pdf",), signatures.is_pdf, "pdf")
WFDB = SourceFormat("wfdb", "WFDB", (".hea",), signatures.is_wfdb_header, "wfdb_record", standalone=False)
ZIP = SourceFormat("zip", "ZIP", (".zip",), signatures.is_zip, "archive", is_container=True)
MAIL = SourceFormat("mail", "e-mail", (".eml",), signatures.is_mail, "mail", is_container=True)
OFFICE = _unread_container("office", "an office document", ".bin", signatures.is_office)

# The first match counts. SCP-ECG begins with a checksum, which can look like anything, and DICOM's preamble
# may hold a TIFF header. PDF comes late: its mark need not be at the start, so a container's could be taken.
FORMATS = (
    _cart("scp", "SCP-ECG", signatures.is_scp, ".scp"),
    DICOM,
    _picture("png", "PNG", ".png"),
    _picture("jpeg", "JPEG", ".jpg", ".jpeg", ".jfif"),
    _picture("tiff", "TIFF", ".tiff", ".tif"),
    _picture("bmp", "BMP", ".bmp"),
    _picture("avif", "AVIF", ".avif"),
    _picture("heic", "HEIC", ".heic", ".heif"),
    _picture("webp", "WebP", ".webp"),
    _picture("gif", "GIF", ".gif"),
    _picture("jpeg2000", "JPEG 2000", ".jp2", ".j2k", ".jpf", ".jpx"),
    OFFICE,
    ZIP,
    _unread_container("tar", "a tar archive", ".tar", starts_with(rb".{257}ustar[\0 ]")),
    _unread_container("gzip", "a gzip archive", ".gz", starts_with(rb"\x1f\x8b\x08")),
    _unread_container("7z", "a 7-Zip archive", ".7z", starts_with(rb"7z\xbc\xaf\x27\x1c")),
    _unread_container("rar", "a RAR archive", ".rar", starts_with(rb"Rar!\x1a\x07")),
    _unread_container(
        "ole", "an Outlook message or old office document", ".bin", starts_with(rb"\xd0\xcf\x11\xe0")
    ),
    MAIL,
    _xml_cart("muse", "GE MUSE XML", "RestingECG", "WaveFormData"),
    _xml_cart("sierra", "Philips Sierra XML", "restingecgdata", "parsedwaveforms"),
    _xml_cart("aecg", "HL7 aECG", "AnnotatedECG", "digits"),
    _cart("mfer", "MFER", is_mfer, ".mwf", ".mfer"),
    _unread_cart("cardiosoft", "GE CardioSoft XML", ".xml", xml_root("CardiologyXML")),
    _unread_cart("sapphire", "GE Sapphire XML", ".xml", xml_root("sapphire")),
    _unread_cart("schiller", "Schiller XML", ".xml", xml_root(".*SchillerEDI")),
    _unread_cart("mortara", "Mortara ELI XML", ".xml", xml_root("ECG", holding="ACQUISITION_TIME=")),
    _unread_cart("ishne", "an ISHNE Holter recording", ".bin", starts_with(rb"ISHNE1\.0")),
    _unread_cart(
        "edf", "an EDF or BDF recording", ".edf", starts_with(rb"(0 {7}|\xffBIOSEMI).{160}(\d\d\.){2}")
    ),
    PDF,
    WFDB,
)
SUFFIXES = frozenset(suffix for each in FORMATS if each.module for suffix in each.suffixes) - {".xml", ".zip"}
"""Those that promise an ECG: `process` reports such a file even if its content is unknown."""


def format_of(data: bytes) -> SourceFormat | None:
    """`data` is the file, or at least its first HEAD_BYTES. None for a kind that cannot be read."""
    head = data[:HEAD_BYTES]
    return next((each for each in FORMATS if each.matches(head)), None)


def format_of_file(path: Path) -> SourceFormat | None:
    with path.open("rb") as file:
        return format_of(file.read(HEAD_BYTES))


def is_standalone(data: bytes) -> bool:
    """Whether this file gets a result of its own, if only a refusal by name. A sidecar does not."""
    found = format_of(data)
    return found is not None and found.standalone


def holds_signal(data: bytes) -> bool:
    """False for a whole XML file that can give no ECG, and so is at most the sidecar of a scan beside it."""
    found = format_of(data)
    if found is None or found.refusal:
        return False
    return not found.signal_element or found.signal_element.lower() in decode_head(data).lower()


def header_of(data: bytes, limits: Limits) -> Header | None:
    """None unless this is a cart's file. No sample is decoded. Raises UnreadableError."""
    found = format_of(data)
    if found is None or not found.has_header:
        return None
    with refusing_damage():
        check_bytes(len(data), limits)
        return found.reader.read_header(data)  # type: ignore[attr-defined]


def looks_complete(data: bytes, limits: Limits) -> bool:
    """False also for an empty file and an unknown kind: a copy may begin as either."""
    found = format_of(data)
    if found is None or found.refusal:
        return False
    reader = found.reader
    try:
        return reader.is_complete(data, limits)
    except Exception:  # noqa: BLE001  The parsers raise many unrelated types on a cut-off file.
        return False
