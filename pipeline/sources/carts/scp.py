"""SCP-ECG (EN 1064, ISO 11073-91064): a record of numbered sections, little-endian."""

import binascii
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from enum import IntEnum
from pathlib import Path

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.recording import Filters, Recording, Sex
from pipeline.sources.carts import cart
from pipeline.sources.carts.scp_rhythm import RHYTHM, needed_sections, rhythm_channels
from pipeline.sources.header import Header
from pipeline.sources.refusals import CUT_OFF, MORE_FOLLOWS, refusing_damage
from pipeline.sources.signatures import is_scp
from pipeline.text_encoding import decode_text

_POINTERS = 0
_PATIENT = 1
_MEASUREMENTS = 7
_STATEMENTS = 8
_RECORD_HEADER_BYTES = 6
_SECTION_HEADER_BYTES = 16
_VERSION_AT = 15
_NOTCH_HZ_BY_BIT = {0b01: 60, 0b10: 50}
_LAYOUT_DAMAGED = "The file's checksum shows that its description of the leads was damaged. Export it again."
_SEXES: dict[bytes, Sex] = {b"\x01": "male", b"\x02": "female"}
_AGE_UNITS = dict(enumerate(cart.YEARS_PER_UNIT, 1))
_LANGUAGE_AT = 16
_CODE_PAGES = {
    **{0x03 + 8 * index: f"iso8859-{part}" for index, part in enumerate((2, 4, 5, 6, 7, 8, 11, 15))},
    **{0x0F: "cp932", 0x17: "euc-jp", 0x1F: "euc-jp", 0x27: "gbk", 0x2F: "cp949"},
}
_NOT_MEASURED = 29999
_MINUTES_IN_DAY = 24 * 60


class _Tag(IntEnum):
    FAMILY_NAME = 0
    GIVEN_NAME = 1
    PATIENT_ID = 2
    AGE = 4
    BIRTH_DATE = 5
    SEX = 8
    DEVICE = 14
    DATE = 25
    TIME = 26
    HIGH_PASS = 27
    LOW_PASS = 28
    OTHER_FILTERS = 29
    TIME_ZONE = 34
    END = 255


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Recording]:
    with refusing_damage():
        data = cart.load(path)
        whole = _sections(data)
        sections = {number: section[_SECTION_HEADER_BYTES:] for number, section in whole.items()}
        tags = _tags(sections.get(_PATIENT, b""))
        damaged = _damaged(whole)
        if damaged & needed_sections(sections) or (_POINTERS in damaged and not _pointers_fit(data)):
            raise UnreadableError(_LAYOUT_DAMAGED)
        channels = rhythm_channels(sections, data[_VERSION_AT])
        recording = cart.cart_recording(channels, _header(tags), _filters(tags))
        if RHYTHM in damaged:
            recording = cart.distrusted(recording, cart.CHECKSUM_FAILS)
        if _MEASUREMENTS in damaged:
            del sections[_MEASUREMENTS]
        statements = [
            _text(each.replace(b"\0", b" "), tags) for each in _statements(sections.get(_STATEMENTS, b""))
        ]
        rate_bpm, spikes_s = _rate_and_spikes(sections.get(_MEASUREMENTS, b""))
        recording = cart.with_cart_measurements(recording, _measurements(sections.get(_MEASUREMENTS, b"")))
    yield cart.with_cart_reading(recording, statements, rate_bpm, spikes_s)
    if is_scp(data[_record_bytes(data) :]):
        raise UnreadableError(MORE_FOLLOWS)


def read_header(data: bytes) -> Header:
    sections = _sections(cart.within_size(data))
    header = _header(_tags(sections.get(_PATIENT, b"")[_SECTION_HEADER_BYTES:]))
    return replace(header, is_damaged=_PATIENT in _damaged(sections))


def is_complete(data: bytes, limits: Limits) -> bool:
    return len(data) >= _record_bytes(data)


def _record_bytes(data: bytes) -> int:
    return int.from_bytes(data[2:_RECORD_HEADER_BYTES], "little")


def _sections(data: bytes) -> dict[int, bytes]:
    """Those that we read, each with its header."""
    sections = {_POINTERS: _pointer_section(data)}
    for number, size, start in _pointers(data):
        if number <= _STATEMENTS and number not in sections and size > _SECTION_HEADER_BYTES:
            sections[number] = section = data[start - 1 : start - 1 + size]
            if len(section) < size or struct.unpack_from("<H", section, 2) != (number,):
                raise UnreadableError(CUT_OFF)
    return sections


def _pointer_section(data: bytes) -> bytes:
    (size,) = struct.unpack_from("<I", data, _RECORD_HEADER_BYTES + 4)
    return data[_RECORD_HEADER_BYTES:][:size]


def _pointers(data: bytes) -> list[tuple[int, int, int]]:
    """The number and size of each section, and where it starts, counted from 1."""
    section = _pointer_section(data)
    return [
        struct.unpack_from("<HII", section, at) for at in range(_SECTION_HEADER_BYTES, len(section) - 9, 10)
    ]


def _pointers_fit(data: bytes) -> bool:
    """Whether they lead to sections of their own number and size, and miss no part of the record."""
    found = [(number, size, start) for number, size, start in _pointers(data) if size]
    return _RECORD_HEADER_BYTES + sum(size for _, size, _ in found) >= _record_bytes(data) and all(
        data[start + 1 : start + 7] == struct.pack("<HI", number, size) for number, size, start in found
    )


def _damaged(sections: dict[int, bytes]) -> set[int]:
    """Those whose checksum fails. Where every one does, the writer computes them in another way."""
    failing = {number for number, section in sections.items() if not _checksum_holds(section)}
    return set() if len(failing) == len(sections) else failing


def _checksum_holds(section: bytes) -> bool:
    return binascii.crc_hqx(section[2:], 0xFFFF) == int.from_bytes(section[:2], "little")


def _fields(data: bytes, position: int) -> Iterator[tuple[int, bytes]]:
    """Each has a number, a length and a value. One that overruns its section ends the list."""
    while position + 3 <= len(data):
        number, size = struct.unpack_from("<BH", data, position)
        position += 3 + size
        if number == _Tag.END or position > len(data):
            return
        yield number, data[position - size : position]


def _tags(section: bytes) -> dict[int, bytes]:
    tags: dict[int, bytes] = {}
    for number, value in _fields(section, 0):
        tags.setdefault(number, value)
    return tags


def _text(value: bytes, tags: dict[int, bytes]) -> str:
    language = tags.get(_Tag.DEVICE, b"")[_LANGUAGE_AT : _LANGUAGE_AT + 1]
    return decode_text(value.partition(b"\0")[0], _CODE_PAGES.get(int.from_bytes(language), "cp1252")).strip()


def _header(tags: dict[int, bytes]) -> Header:
    age, age_unit = struct.unpack_from("<HB", tags.get(_Tag.AGE, b"") + bytes(3))
    acquired_at = _moment(tags.get(_Tag.DATE, b""), tags.get(_Tag.TIME, b""))
    if acquired_at and len(zone := tags.get(_Tag.TIME_ZONE, b"")) >= 2:
        (minutes,) = struct.unpack_from("<h", zone)
        if abs(minutes) < _MINUTES_IN_DAY:
            acquired_at = acquired_at.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    return Header(
        patient_id=_text(tags.get(_Tag.PATIENT_ID, b""), tags),
        family_name=_text(tags.get(_Tag.FAMILY_NAME, b""), tags),
        given_name=_text(tags.get(_Tag.GIVEN_NAME, b""), tags),
        birth_date=cart.day_of(_moment(tags.get(_Tag.BIRTH_DATE, b""), b"")),
        sex=_SEXES.get(tags.get(_Tag.SEX, b"")[:1]),
        age_years=cart.age_in_years(age, _AGE_UNITS.get(age_unit, "")),
        acquired_at=acquired_at,
    )


def _filters(tags: dict[int, bytes]) -> Filters:
    hundredths, low_pass_hz, bits = (
        int.from_bytes(tags.get(tag, b"")[:2], "little")
        for tag in (_Tag.HIGH_PASS, _Tag.LOW_PASS, _Tag.OTHER_FILTERS)
    )
    return Filters.stated(hundredths / 100, low_pass_hz, _NOTCH_HZ_BY_BIT.get(bits & 0b11))


def _moment(day: bytes, clock: bytes) -> datetime | None:
    return cart.moment(*struct.unpack_from("<HBB", day + bytes(4)), *clock[:3])


def _statements(section: bytes) -> list[bytes]:
    """They follow the report's status, date, time and their count."""
    return [value for _, value in _fields(section, 9)]


def _rate_and_spikes(section: bytes) -> tuple[float | None, list[float]]:
    """The section may end after any of its parts."""
    rate_bpm = None
    spikes_s = []
    with suppress(struct.error):
        beat_types, spikes, rr_ms = struct.unpack_from("<BBH", section)
        rate_bpm = round(60_000 / rr_ms) if 0 < rr_ms < _NOT_MEASURED else None
        position = 6 + 16 * beat_types
        spikes_s = [ms / 1000 for ms in struct.unpack_from(f"<{2 * spikes}H", section, position)[::2]]
        position += 10 * spikes
        (complexes,) = struct.unpack_from("<H", section, position)
        (stated,) = struct.unpack_from("<H", section, position + 2 + complexes)
        rate_bpm = stated if 0 < stated < _NOT_MEASURED else rate_bpm
    return rate_bpm, spikes_s


def _measurements(section: bytes) -> list[float | None]:
    """Of the dominant beat: five wave boundaries in ms, then three axes."""
    stored: Sequence[int] = [_NOT_MEASURED] * 8
    qtc_ms = None
    with suppress(struct.error):
        beat_types, spikes = struct.unpack_from("<BB", section)
        if beat_types:
            stored = struct.unpack_from("<5H3h", section, 6)
        position = 6 + 16 * beat_types + 10 * spikes
        (complexes,) = struct.unpack_from("<H", section, position)
        (qtc_ms,) = struct.unpack_from("<H", section, position + 6 + complexes)
    p_onset, _, qrs_onset, qrs_offset, t_offset, *axes = stored
    spans = ((p_onset, qrs_onset), (qrs_onset, qrs_offset), (qrs_onset, t_offset))
    return [*(end - start if end < _NOT_MEASURED else None for start, end in spans), qtc_ms, *axes]
