"""Between a message's text and its bytes."""

import re
import unicodedata

from gateway.hl7.builder import escaped
from gateway.hl7.codes import CHARSETS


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
