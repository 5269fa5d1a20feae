"""The tags of an MFER file (ISO 22077-1), in the order they were written."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

_PREAMBLE = b"\x40\x20MFR "
_OPEN_LENGTH = 0x80
_MOST_TAGS = 200_000
_LAST_BASIC_TAG = 0x1E
_EXTENSION_TAGS = range(0x3F, 0x47)
_PATIENT_TAGS = range(0x80, 0x89)


class Tag(IntEnum):
    BLANK = 0x00
    BYTE_ORDER = 0x01
    CHARACTER_SET = 0x03
    BLOCK_LENGTH = 0x04
    CHANNELS = 0x05
    SEQUENCES = 0x06
    POINTER = 0x07
    WAVEFORM_TYPE = 0x08
    LEAD = 0x09
    DATA_TYPE = 0x0A
    INTERVAL = 0x0B
    RESOLUTION = 0x0C
    OFFSET = 0x0D
    COMPRESSION = 0x0E
    FILTER = 0x11
    NULL_VALUE = 0x12
    WAVEFORM = 0x1E
    CHANNEL = 0x3F
    PREAMBLE = 0x40
    EVENT = 0x41
    GROUP = 0x67
    END = 0x80
    PATIENT_NAME = 0x81
    PATIENT_ID = 0x82
    AGE = 0x83
    SEX = 0x84
    TIME = 0x85


class Field(NamedTuple):
    tag: int
    value: bytes
    channel: int | None
    """None if it holds for all channels."""


class CutOffError(ValueError):
    def __init__(self, tag: int) -> None:
        self.tag = tag


def fields(data: bytes) -> Iterator[Field]:
    """Groups and the definitions of a channel are opened, so that their fields come in line."""
    position = 0
    # For each open group: its channel, and where it ends if it says so. Two zero bytes end any other.
    within: list[tuple[int | None, int | None]] = []
    for _ in range(_MOST_TAGS):
        while within and (end := within[-1][1]) is not None and position >= end:
            within.pop()
        if position >= len(data) or data[position] == Tag.END:
            return
        tag = data[position]
        channel = within[-1][0] if within else None
        if tag == Tag.BLANK:
            if within and within[-1][1] is None and data[position + 1 : position + 2] == b"\0":
                within.pop()
            position += 1
            while not within and position < len(data) and not data[position]:
                position += 1
            continue
        position += 1
        if tag == Tag.CHANNEL:
            channel, position = _channel_number(data, position)
        size, position = _length(data, position, tag)
        if tag in (Tag.CHANNEL, Tag.GROUP):
            within.append((channel, None if size is None else position + size))
        elif size is None or position + size > len(data):
            raise CutOffError(tag)
        else:
            yield Field(tag, data[position : position + size], channel)
            position += size
    raise ValueError("too many tags")


def is_mfer(head: bytes) -> bool:
    """The preamble is optional. Without it, known tags must define channels and lead up to the waveform."""
    if head.startswith(_PREAMBLE):
        return True
    seen = set()
    try:
        for tag, _, _ in fields(head):
            if tag == Tag.WAVEFORM:
                break
            if not (tag <= _LAST_BASIC_TAG or tag in _EXTENSION_TAGS or tag in _PATIENT_TAGS):
                return False
            seen.add(tag)
        else:
            return False
    except CutOffError as error:
        if error.tag != Tag.WAVEFORM:
            return False
    return {Tag.CHANNELS, Tag.RESOLUTION} <= seen


def _channel_number(data: bytes, position: int) -> tuple[int, int]:
    """Seven bits to a byte; the eighth says that another follows."""
    number = 0
    for byte in data[position : position + 4]:
        number = number << 7 | byte & 0x7F
        position = position + 1
        if byte < 0x80:
            break
    return number, position


def _length(data: bytes, position: int, tag: int) -> tuple[int | None, int]:
    if position >= len(data):
        raise CutOffError(tag)
    first = data[position]
    position = position + 1
    if first <= _OPEN_LENGTH:
        return None if first == _OPEN_LENGTH else first, position
    end = position + first - _OPEN_LENGTH
    return int.from_bytes(data[position:end]), end
