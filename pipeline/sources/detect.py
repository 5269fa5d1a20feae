"""What kind of file this is, by its first bytes. Names and extensions are often wrong."""

import codecs
import re
from typing import Literal

HEAD_BYTES = 4096

FileKind = Literal["png", "jpeg", "tiff", "bmp", "heic", "webp", "gif", "pdf", "dicom", "wfdb"]

_SIGNATURES: dict[FileKind, bytes] = {
    # DICOM goes first: its preamble may hold a TIFF header.
    "dicom": rb".{128}DICM",
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "heic": rb".{4}ftyp(heic|heix|heim|heis|hevc|hevx|mif1|msf1)",
    "webp": rb"RIFF.{4}WEBP",
    "gif": rb"GIF8[79]a",
    "pdf": rb".{0,1024}?%PDF-\d",
}
# Without a preamble, a data set opens with a low element of group 2 or 8, in explicit or implicit VR.
_BARE_DICOM = rb"(DICM)?[\x02\x08]\0[\0-\x20]\0(UL|OB|UI|CS|DA|TM|SQ|.\0\0\0)"
_WFDB_RECORD_LINE = r"[-\w]+(/\d+)?[ \t]+\d+([ \t]+[\d.].*)?"
_WFDB_SIGNAL_LINE = r"\S+[ \t]+\d+\S*([ \t].*)?"


def file_kind(head: bytes) -> FileKind | None:
    """`head` is the first HEAD_BYTES of the file. None means a kind that cannot be read."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return kind
    if re.match(_BARE_DICOM, head, re.DOTALL):
        return "dicom"
    lines = [line for line in text_lines(head) if not line.startswith("#")]
    if len(lines) > 1 and re.fullmatch(_WFDB_RECORD_LINE, lines[0]):
        return "wfdb" if re.fullmatch(_WFDB_SIGNAL_LINE, lines[1]) else None
    return None


def text_lines(content: bytes) -> list[str]:
    """The trimmed, non-empty lines of a text file, whichever editor saved it."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    return [line.strip() for line in text.splitlines() if line.strip(" \t\x1a")]
