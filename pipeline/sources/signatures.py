"""How files of each format begin. Nothing here needs a decoder."""

import re
from collections.abc import Callable

from pipeline.text_encoding import decode_head, text_lines

HEAD_BYTES = 16384

PICTURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    # Before HEIC, whose general brands it may also use.
    "avif": rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,6}avif)",
    "heic": rb".{4}ftyp(heic|heix|heim|heis|hevc|hevx|mif1|msf1)",
    "webp": rb"RIFF.{4}WEBP",
    "gif": rb"GIF8[79]a",
    "jpeg2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
}
_ZIP = rb"PK(\x03\x04|\x05\x06|\x07\x08)"
# Without a preamble, a data set opens with a low element of group 2 or 8, in explicit or implicit VR.
_BARE_DICOM = rb"(DICM)?[\x02\x08]\0[\0-\x20]\0(UL|OB|UI|CS|DA|TM|SQ|.\0\0\0)"
_WFDB_RECORD_LINE = r"[-\w]+(/\d+)?[ \t]+\d+([ \t]+[\d.].*)?"
_WFDB_SIGNAL_LINE = r"\S+[ \t]+\d+\S*([ \t].*)?"
_XML_ROOT = re.compile(
    r"(?:[\s\ufeff]++|<\?.*?\?>|<!--.*?-->)*+<(?:!DOCTYPE\s+)?(?:[\w.-]+:)?([\w.-]+)", re.DOTALL
)


def starts_with(pattern: bytes) -> Callable[[bytes], bool]:
    compiled = re.compile(pattern, re.DOTALL)
    return lambda head: bool(compiled.match(head))


is_dicom = starts_with(rb".{128}DICM|" + _BARE_DICOM)
is_pdf = starts_with(rb".{0,1024}?%PDF-\d")
is_zip = starts_with(_ZIP)
is_office = starts_with(_ZIP + rb".{26}(\[Content_Types\]\.xml|mimetype|(_rels|docProps|word|xl|ppt)/)")
# The first section has the number 0. It holds the format's name, or at least a pointer to itself at byte 7.
is_scp = starts_with(rb".{8}\0\0.{2}\0\0.{2}(SCPECG|.{6}\0\0.{2}\0\0\x07\0\0\0)")
is_another_file = starts_with(
    rb"[\0\s]{0,512}?(" + b"|".join((*PICTURES.values(), _ZIP, rb"%PDF-\d", rb".{128}DICM")) + rb")"
)
"""For the bytes that follow the end of a file's own content."""


def picture_kind(head: bytes) -> str:
    return next(kind for kind, pattern in PICTURES.items() if re.match(pattern, head, re.DOTALL))


def xml_root(pattern: str, holding: str = "") -> Callable[[bytes], bool]:
    """By the name of the root element, in any case and namespace, and by a word near the start."""

    def matches(head: bytes) -> bool:
        text = decode_head(head)
        root = _XML_ROOT.match(text)
        return bool(root and re.fullmatch(pattern, root[1], re.IGNORECASE)) and holding in text

    return matches


def is_mail(head: bytes) -> bool:
    """The servers on its way can add more headers than the head has room for."""
    begins_with_header = re.match(rb"(\xef\xbb\xbf)?(From |[A-Za-z][\w-]*:)", head)
    marks = (
        rb"(?im)^(mime-version:|content-type: *multipart/|(received:|[ \t]).{0,300} with (microsoft )?e?smtp)"
    )
    return bool(begins_with_header and re.search(marks, head))


def is_wfdb_header(head: bytes) -> bool:
    lines = [line for line in text_lines(decode_head(head)) if not line.startswith("#")]
    return len(lines) > 1 and bool(
        re.fullmatch(_WFDB_RECORD_LINE, lines[0]) and re.fullmatch(_WFDB_SIGNAL_LINE, lines[1])
    )
