"""Reads the text files that people and scanners write, in the encodings they use."""

import codecs

# UTF-32's marks begin like UTF-16's, so they come first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the bytes themselves show: by a byte-order mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if len(data) >= 2 and (data[0] == 0) != (data[1] == 0):
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return None


def decode_text(data: bytes, fallback: str | None = None) -> str:
    """Text with plain line ends. `fallback` is the code page to use if it is neither marked nor UTF-8."""
    marked = marked_encoding(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked or not fallback:
            line = data.count(b"\n", 0, error.start) + 1
            raise ValueError(f"line {line} is neither UTF-8 nor UTF-16") from None
        text = data.decode(fallback, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def decode_head(data: bytes) -> str:
    """Never fails, so it suits a file's beginning, which may end within a letter or not be text at all."""
    marked = marked_encoding(data)
    return data.decode(marked, errors="replace") if marked else decode_text(data, "latin-1")


def text_lines(data: bytes) -> list[str]:
    """The trimmed, non-empty lines of a text file or of its beginning, whichever editor saved it."""
    return [line.strip() for line in decode_head(data).splitlines() if line.strip(" \t\x1a")]
