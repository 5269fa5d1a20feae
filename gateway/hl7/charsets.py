"""Between a message's text and its bytes."""

import re
import unicodedata

from gateway.hl7.builder import escaped
from gateway.hl7.codes import CHARSETS
from pipeline.text_encoding import utf8_or

_MULTIBYTE = {"GB180302000": "gb18030", "GB18030": "gb18030", "BIG5": "big5", "KSX1001": "euc_kr"}
_OTHER_NAMES = {"UNICODE": "utf-8", "USASCII": "ascii", "ISOIR6": "ascii", "ISOIR192": "utf-8"}
_OTHER_NAMES |= {
    "LATIN1": "iso8859-1",
    "ISOIR100": "iso8859-1",
    "LATIN2": "iso8859-2",
    "LATIN9": "iso8859-15",
}
_WINDOWS_PAGES = {1: 1252, 2: 1250, 5: 1251, 6: 1256, 7: 1253, 8: 1255, 9: 1254, 13: 1257, 15: 1252}
_WINDOWS_TWIN = {f"iso8859-{part}": f"cp{page}" for part, page in _WINDOWS_PAGES.items()}
_C1_BYTES = re.compile(rb"[\x80-\x9f]")


def codec_named(name: str) -> str | None:
    """Python's name for what MSH-18 says, in HL7's words or in those that senders use instead."""
    key = re.sub(r"[\W_]", "", name).upper()
    if part := re.fullmatch(r"(?:ISO)?8859([1-9]|1[013-6])", key):
        return f"iso8859-{part[1]}"
    if page := re.fullmatch(r"(?:WINDOWS|WIN|CP)?(125[0-8])", key):
        return f"cp{page[1]}"
    if key in ("UNICODEUTF8", "UTF8"):
        return "utf-8"
    return "ascii" if key == "ASCII" else (_OTHER_NAMES | _MULTIBYTE).get(key)


def codec_used(data: bytes, named: str) -> str:
    """The named codec. Under the name of a one-byte set, senders also write UTF-8 or its Windows twin."""
    if named in _MULTIBYTE.values():
        return named
    # ISO 8859 has only control codes there, which no message holds. Windows has letters.
    if named in _WINDOWS_TWIN and _C1_BYTES.search(data):
        named = _WINDOWS_TWIN[named]
    return utf8_or(named, data)


def encode(text: str, charset: str) -> bytes:
    """A letter that the character set lacks loses its accent, or failing that becomes a question mark."""
    codec = CHARSETS[charset]

    def nearest(match: re.Match[str]) -> str:
        if match[0].encode(codec, "ignore"):
            return match[0]
        plain = unicodedata.normalize("NFKD", match[0]).encode("ascii", "ignore").decode()
        return escaped(plain or {"≥": ">=", "≤": "<=", "\u2212": "-", "°": " deg"}.get(match[0], "?"))

    return re.sub(
        r"[^\x00-\x7f]", nearest, unicodedata.normalize("NFC", text) if codec != "utf-8" else text
    ).encode(codec)
