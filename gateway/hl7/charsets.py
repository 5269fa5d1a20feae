"""Between a message's text and its bytes."""

import re
import unicodedata
from contextlib import suppress

from gateway.hl7.builder import escaped
from gateway.hl7.codes import CHARSETS

_MULTIBYTE = {"GB180302000": "gb18030", "GB18030": "gb18030", "BIG5": "big5", "KSX1001": "euc_kr"}
_OTHER_NAMES = {"UNICODE": "utf-8", "USASCII": "ascii", "ISOIR6": "ascii", "ISOIR192": "utf-8"}
_OTHER_NAMES |= {
    "LATIN1": "iso8859-1",
    "ISOIR100": "iso8859-1",
    "LATIN2": "iso8859-2",
    "LATIN9": "iso8859-15",
}
_WINDOWS_PAGE = {1: 1252, 2: 1250, 5: 1251, 6: 1256, 7: 1253, 8: 1255, 9: 1254, 13: 1257, 15: 1252}
"""For a part of ISO 8859, the Windows code page that senders use under its name."""
_C1_BYTES = re.compile(rb"[\x80-\x9f]")
# Two capitals of a code page can be one UTF-8 character by chance, but hardly a Latin letter or a word.
_LONE_RARE_CHARACTER = re.compile(r"(?<![^\0-\x7f])[^\0-\u021b\u1e00-\u20cf](?![^\0-\x7f])")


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
    """The named codec, unless the bytes show one of the two usual mix-ups."""
    if data.isascii() or named in _MULTIBYTE.values():
        return named
    with suppress(UnicodeDecodeError):
        if not _LONE_RARE_CHARACTER.search(data.decode("utf-8")):
            return "utf-8"
    family, _, part = named.partition("-")
    # ISO 8859 has only control codes there, which no message holds. Windows has letters.
    if family == "iso8859" and int(part) in _WINDOWS_PAGE and _C1_BYTES.search(data):
        return f"cp{_WINDOWS_PAGE[int(part)]}"
    return named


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
