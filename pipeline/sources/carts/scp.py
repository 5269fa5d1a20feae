"""SCP-ECG (EN 1064, ISO 11073-91064): a record of numbered sections, little-endian."""

import binascii
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from enum import IntEnum
from pathlib import Path

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.recording import Recording, Sex
from pipeline.sources.carts import cart
from pipeline.sources.carts.scp_rhythm import RHYTHM, rhythm_channels
from pipeline.sources.header import Header
from pipeline.sources.refusals import CUT_OFF, MORE_FOLLOWS, refusing_damage
from pipeline.sources.signatures import is_scp
from pipeline.text_encoding import decode_text

_POINTERS, _PATIENT, _MEASUREMENTS, _STATEMENTS, _LAST_READ_SECTION = 0, 1, 7, 8, 8
_RECORD_HEADER_BYTES, _SECTION_HEADER_BYTES, _VERSION_AT = 6, 16, 15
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
    TIME_ZONE = 34
    END = 255


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> Iterator[Recording]:
    with refusing_damage():
        data = cart.load(path)
        whole = _sections(data)
        sections = {number: section[_SECTION_HEADER_BYTES:] for number, section in whole.items()}
        tags = _tags(sections.get(_PATIENT, b""))
        recording = cart.cart_recording(rhythm_channels(sections, data[_VERSION_AT]), _header(tags))
        # Anonymizers leave the other checksums wrong, and some writers get them all wrong.
        if _checksum_holds(whole[_POINTERS]) and not _checksum_holds(whole[RHYTHM]):
            recording = cart.distrusted(recording, cart.CHECKSUM_FAILS)
        statements = [
            _text(each.replace(b"\0", b" "), tags) for each in _statements(sections.get(_STATEMENTS, b""))
        ]
        rate_bpm, spikes_s = _rate_and_spikes(sections.get(_MEASUREMENTS, b""))
    yield cart.with_cart_reading(recording, statements, rate_bpm, spikes_s)
    if is_scp(data[_record_bytes(data) :]):
        raise UnreadableError(MORE_FOLLOWS)


def read_header(data: bytes) -> Header:
    return _header(_tags(_sections(cart.within_size(data)).get(_PATIENT, b"")[_SECTION_HEADER_BYTES:]))


def is_complete(data: bytes, limits: Limits) -> bool:
    return len(data) >= _record_bytes(data)


def _record_bytes(data: bytes) -> int:
    return int.from_bytes(data[2:_RECORD_HEADER_BYTES], "little")


def _sections(data: bytes) -> dict[int, bytes]:
    """Those that we read, each with its header."""
    (size,) = struct.unpack_from("<I", data, _RECORD_HEADER_BYTES + 4)
    pointers = data[_RECORD_HEADER_BYTES:][:size]
    sections = {_POINTERS: pointers}
    for position in range(_SECTION_HEADER_BYTES, len(pointers) - 9, 10):
        number, size, start = struct.unpack_from("<HII", pointers, position)
        if number <= _LAST_READ_SECTION and number not in sections and size > _SECTION_HEADER_BYTES:
            sections[number] = section = data[start - 1 : start - 1 + size]
            if len(section) < size or struct.unpack_from("<H", section, 2) != (number,):
                raise UnreadableError(CUT_OFF)
    return sections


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


def _moment(day: bytes, clock: bytes) -> datetime | None:
    return cart.moment(*struct.unpack_from("<HBB", day + bytes(4)), *clock[:3])


def _statements(section: bytes) -> list[bytes]:
    """They follow the report's status, date, time and their count."""
    return [value for _, value in _fields(section, 9)]


def _rate_and_spikes(section: bytes) -> tuple[float | None, list[float]]:
    """The section may end after any of its parts."""
    rate_bpm, spikes_s = None, []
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
