"""Bytes into text, for the files that people, scanners and carts write."""

import json
import re

from charset_normalizer import from_bytes
from charset_normalizer.constant import IANA_SUPPORTED
from charset_normalizer.utils import iana_name

_WORD_BEYOND_ASCII = re.compile(rb"(?<!\w)\w*+[\x80-\xff][\w\x80-\xff]*")
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


def decode_text(data: bytes, code_page: str | None = None) -> str:
    """UTF-8, UTF-16 or UTF-32, or else `code_page`, with plain line ends. Raises ValueError without one."""
    encoding: str = json.detect_encoding(data)
    if code_page and encoding == "utf-8":
        encoding = utf8_or(code_page, data)
    try:
        text = data.decode(encoding, "replace" if code_page else "strict")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is neither UTF-8 nor UTF-16") from None
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")


def utf8_or(code_page: str, data: bytes) -> str:
    """Names the one of the two that the bytes are in. Systems often write UTF-8 under an older label."""
    if data.isascii():
        return code_page
    # Among much ASCII, one garbled name would weigh too little. No text is too odd to be a name.
    words = b" ".join(_WORD_BEYOND_ASCII.findall(data))
    best = from_bytes(words, cp_isolation=["utf_8", code_page], threshold=100).best()
    return "utf-8" if best and best.encoding == "utf_8" else code_page


def declared_code_page(xml: bytes) -> str | None:
    """The code page that an XML declaration names. Latin-1 stands for Windows-1252, as in browsers."""
    declared = _XML_DECLARATION.match(xml)
    name = iana_name(declared[1].decode(), strict=False) if declared else ""
    if name in ("latin_1", "ascii"):
        return "cp1252"
    return name if name in IANA_SUPPORTED and not name.startswith("utf") else None


def decode_head(data: bytes) -> str:
    """The beginning of a file, which may end within a letter or not be text at all."""
    return data.decode(json.detect_encoding(data), "replace")


def text_lines(text: str) -> list[str]:
    """The lines that hold anything, trimmed."""
    return [line.strip() for line in text.splitlines() if line.strip(" \t\x1a")]
