"""Reads HL7 v2 messages.

hl7apy writes ours but does not read here: it drops unexpected segments and leaves values escaped.
"""

import codecs
import re
from dataclasses import dataclass

from gateway.hl7.charsets import codec_named, codec_used

_DELIMITER = r"[!-/:-@\[-`{-~]"


class Hl7Error(ValueError):
    """`code` is from HL7 table 0357. The message holds no patient data."""

    def __init__(self, code: int, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Segment:
    fields: tuple[str, ...]
    """Numbered as the standard numbers them: the name is field 0."""
    delimiters: str
    """Field, component, repetition, escape and subcomponent."""
    codec: str

    @property
    def name(self) -> str:
        return self.fields[0]

    def repetitions(self, field: int) -> list[list[str]]:
        """The components of each repetition, unescaped, and each cut to its first subcomponent."""
        return [[part[0] for part in each] for each in self.structure(field)]

    def structure(self, field: int) -> list[list[list[str]]]:
        """The repetitions, their components and the subcomponents of those, unescaped."""
        _, component, repetition, _, subcomponent = list(self.delimiters)
        return [
            [list(map(self._unescaped, part.split(subcomponent))) for part in each.split(component)]
            for each in self._text(field).split(repetition)
        ]

    def is_null(self, field: int) -> bool:
        """Whether the field is HL7's `""`, which clears a value where an empty field leaves it."""
        return self._text(field).strip() == '""'

    def parts(self, field: int) -> list[str]:
        return self.repetitions(field)[0]

    def value(self, field: int, component: int = 1) -> str:
        parts = self.parts(field)
        return parts[component - 1].strip() if component <= len(parts) else ""

    def _text(self, field: int) -> str:
        return self.fields[field] if field < len(self.fields) else ""

    def _unescaped(self, text: str) -> str:
        if self.delimiters[3] not in text:
            return "" if text == '""' else text
        signs = dict(zip("FSRET", self.delimiters, strict=True))

        def meaning(match: re.Match[str]) -> str:
            if re.fullmatch("X([0-9A-Fa-f]{2})+", match[1]):
                data = bytes.fromhex(match[1][1:])
                return data.decode(codec_used(data, self.codec), "replace")
            return signs.get(match[1], " " if match[1].startswith(".") else "")

        mark = re.escape(self.delimiters[3])
        return (
            ""
            if text == '""'
            else re.sub(rf"{mark}([FSRETHN]|X[0-9A-Fa-f]+|\.[a-z]{{2}}[ +\d-]*){mark}", meaning, text)
        )


@dataclass(frozen=True)
class Received:
    segments: tuple[Segment, ...]

    @property
    def header(self) -> Segment:
        return self.segments[0]

    def first(self, name: str) -> Segment:
        """An empty segment if there is none."""
        blank = Segment((name,), self.header.delimiters, self.header.codec)
        return next((segment for segment in self.segments if segment.name == name), blank)


def parse(data: bytes, default_charset: str = "UNICODE UTF-8", *, lenient: bool = False) -> Received:
    """With `lenient`, whatever begins with a header is read as well as it can be, to answer or match it."""
    data = data.removeprefix(codecs.BOM_UTF8).lstrip()
    named = _split(data.decode("latin-1"), "latin-1").header.value(18) or default_charset
    codec = codec_named(named)
    if codec is None and not lenient and not data.isascii():
        raise Hl7Error(103, "MSH-18 names a character set that is not supported")
    codec = codec_used(data, codec or "latin-1")
    try:
        text = data.decode(codec, "replace" if lenient else "strict")
    except UnicodeDecodeError:
        raise Hl7Error(102, f"the bytes are not {codec}; name the character set in MSH-18") from None
    # Read as one, the second message's order would be the first one's patient's.
    second_header = rf"[\r\n][^\S\r\n]*MSH{_DELIMITER}{{5}}|MSH{re.escape(text[3:8])}"
    if not lenient and re.search(second_header, text[3:]):
        raise Hl7Error(100, "the frame holds more than one message; send each in a frame of its own")
    return _split(text, codec)


def _split(text: str, codec: str) -> Received:
    delimiters = text[3:8]
    if (
        not text.startswith("MSH")
        or len(set(delimiters)) != 5
        or not re.fullmatch(f"{_DELIMITER}+", delimiters)
    ):
        raise Hl7Error(100, "the message does not begin with an MSH segment")
    # A bare line feed ends a segment only in a message that has no carriage returns.
    lines = re.split(r"\r\n?" if "\r" in text.rstrip() else r"\n", text.rstrip("\r\n"))
    rows = [line.split(delimiters[0]) for line in lines if line]
    rows[0].insert(1, delimiters[0])
    return Received(tuple(Segment(tuple(row), delimiters, codec) for row in rows))
