"""How files of each format begin. Nothing here needs a decoder."""

import re
from collections.abc import Callable

from pipeline.text import text_lines

HEAD_BYTES = 4096

PICTURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "heic": rb".{4}ftyp(heic|heix|heim|heis|hevc|hevx|mif1|msf1)",
    "webp": rb"RIFF.{4}WEBP",
    "gif": rb"GIF8[79]a",
}
# Without a preamble, a data set opens with a low element of group 2 or 8, in explicit or implicit VR.
_BARE_DICOM = rb"(DICM)?[\x02\x08]\0[\0-\x20]\0(UL|OB|UI|CS|DA|TM|SQ|.\0\0\0)"
_WFDB_RECORD_LINE = r"[-\w]+(/\d+)?[ \t]+\d+([ \t]+[\d.].*)?"
_WFDB_SIGNAL_LINE = r"\S+[ \t]+\d+\S*([ \t].*)?"


def starts_with(pattern: bytes) -> Callable[[bytes], bool]:
    compiled = re.compile(pattern, re.DOTALL)
    return lambda head: bool(compiled.match(head))


is_dicom = starts_with(rb".{128}DICM|" + _BARE_DICOM)
is_pdf = starts_with(rb".{0,1024}?%PDF-\d")


def picture_kind(head: bytes) -> str:
    return next(kind for kind, pattern in PICTURES.items() if re.match(pattern, head, re.DOTALL))


def is_wfdb_header(head: bytes) -> bool:
    lines = [line for line in text_lines(head) if not line.startswith("#")]
    return len(lines) > 1 and bool(
        re.fullmatch(_WFDB_RECORD_LINE, lines[0]) and re.fullmatch(_WFDB_SIGNAL_LINE, lines[1])
    )
