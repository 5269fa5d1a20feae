"""The samples of an SCP-ECG record, from its sections 2 to 6."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pipeline.errors import UnreadableError
from pipeline.recording import LEADS
from pipeline.sources.carts import scp_huffman
from pipeline.sources.carts.cart import ONLY_AVERAGES
from pipeline.sources.channels import LEAD_BY_NUMBER, Channel
from pipeline.sources.refusals import CUT_OFF, check_duration
from pipeline.sources.timing import without_padding

_HUFFMAN_TABLES = 2
_LEAD_LIST = 3
_QRS_PLACES = 4
_REFERENCE_BEAT = 5
RHYTHM = 6
_BEAT_IS_SUBTRACTED = 0x1
# Writers count a lead's last sample in or out, and round the length of a decimated lead either way.
_MOST_SAMPLES_SHORT = 8
_MOST_SAMPLES = 1 << 20

Sections = Mapping[int, bytes]


class _Leftover(Enum):
    """What a writer does with the last samples before a protected zone, if they do not fill a group."""

    AVERAGED = auto()
    KEPT = auto()
    DROPPED = auto()


@dataclass(frozen=True)
class _Samples:
    """Section 5 or 6, with each lead still encoded."""

    step_mv: float
    interval_us: int
    differences: int
    is_bimodal: bool
    leads: list[bytes]
    tables: list[scp_huffman.Table]

    @classmethod
    def of(cls, sections: Sections, number: int, lead_count: int) -> "_Samples":
        section = sections[number]
        step_nv, interval_us, differences, bimodal, *sizes = struct.unpack_from(
            f"<HHBB{lead_count}H", section
        )
        ends = (6 + 2 * lead_count + np.cumsum(sizes)).tolist()
        if ends[-1] > len(section) or differences > 2:
            raise UnreadableError(CUT_OFF)
        leads = [section[end - size : end] for size, end in zip(sizes, ends, strict=True)]
        tables = scp_huffman.read_tables(sections[_HUFFMAN_TABLES]) if _HUFFMAN_TABLES in sections else []
        return cls(step_nv / 1e6, interval_us, differences, bimodal == 1, leads, tables)

    def values(self, index: int, most: int) -> np.ndarray:
        data = self.leads[index]
        if self.tables:
            return scp_huffman.decode(data, most, self.tables)
        return np.frombuffer(data, "<i2", min(most, len(data) // 2)).astype(np.int64)

    def lead_mv(self, index: int, count: int) -> np.ndarray:
        values = self.values(index, count)
        if len(values) < count - _MOST_SAMPLES_SHORT:
            raise UnreadableError(CUT_OFF)
        if self.differences == 2:
            values[1] -= 2 * values[0]  # The first two values are samples.
        for _ in range(self.differences):
            values = np.cumsum(values)
        return values.astype(np.int16) * self.step_mv


def needed_sections(sections: Sections) -> set[int]:
    """Those without which the rhythm section cannot be understood."""
    is_subtracted = int.from_bytes(sections.get(_LEAD_LIST, b"")[1:2]) & _BEAT_IS_SUBTRACTED
    is_bimodal = sections.get(RHYTHM, b"")[5:6] == b"\x01"
    return {_HUFFMAN_TABLES, _LEAD_LIST} | (
        {_QRS_PLACES, _REFERENCE_BEAT} if is_subtracted or is_bimodal else set()
    )


def rhythm_channels(sections: Sections, version: int) -> list[Channel]:
    if RHYTHM not in sections:
        raise UnreadableError(ONLY_AVERAGES)
    count, flags = sections[_LEAD_LIST][:2]
    spans = list(struct.iter_unpack("<IIB", sections[_LEAD_LIST][2 : 2 + 9 * count]))
    rhythm = _Samples.of(sections, RHYTHM, count)
    # Version 3 has no lossy compression, and uses the flag for something else.
    is_bimodal = rhythm.is_bimodal and version < 30
    is_subtracted = flags & _BEAT_IS_SUBTRACTED
    beat = _Samples.of(sections, _REFERENCE_BEAT, count) if is_bimodal or is_subtracted else None
    interval_us = (beat or rhythm).interval_us
    named = [index for index, (_, _, code) in enumerate(spans) if code in LEAD_BY_NUMBER]
    groups: dict[tuple[int, int], list[Channel]] = {}
    indices = (named or range(count))[: 2 * len(LEADS)] if rhythm.step_mv else []
    zones = _protected_zones(sections[_QRS_PLACES]) if is_bimodal else []
    # The bits that fill up a lead's last byte can read as further values, so the least count is the truest.
    stored_count = min((len(rhythm.values(index, _MOST_SAMPLES)) for index in indices if zones), default=0)
    for index in indices:
        first, last, code = spans[index]
        numbers = np.arange(max(first, 1), min(last, first + _MOST_SAMPLES) + 1)
        check_duration(last * interval_us / 1e6)
        if beat is None:
            samples = rhythm.lead_mv(index, len(numbers))
        else:
            factor = rhythm.interval_us / interval_us
            choices = [_stored_places(numbers, zones, factor, leftover) for leftover in _Leftover]
            places = min(choices, key=lambda each: abs(len(each) - stored_count))
            stored = rhythm.lead_mv(index, len(places))
            samples = np.interp(numbers, places[: len(stored)], stored)
            if is_subtracted:
                _add_reference_beat(samples, int(numbers[0]), beat, index, sections[_QRS_PLACES])
        start_s = (int(numbers[0]) - 1) * interval_us / 1e6
        channel = Channel(LEAD_BY_NUMBER.get(code), samples.astype(np.float32), 1e6 / interval_us, start_s)
        groups.setdefault((first, last), []).append(channel)
    return [channel for group in groups.values() for channel in without_padding(group)]


def _protected_zones(places: bytes) -> list[tuple[int, int]]:
    """The first and last sample of each QRS complex, which bimodal compression keeps at the full rate."""
    (count,) = struct.unpack_from("<H", places, 4)
    return [struct.unpack_from("<II", places, 6 + 14 * count + 8 * index) for index in range(count)]


def _stored_places(
    numbers: np.ndarray, zones: list[tuple[int, int]], factor: float, leftover: _Leftover
) -> np.ndarray:
    """Where each stored value lies. Outside the zones, one stands for `factor` samples, at their middle."""
    if factor < 1:
        raise UnreadableError(CUT_OFF)
    parts = []
    position = int(numbers[0])
    end = int(numbers[-1]) + 1
    for zone in zones:
        first = max(zone[0], position)
        last = min(zone[1], end - 1)
        if first <= last:
            parts += [*_decimated_places(position, first, factor, leftover), np.arange(first, last + 1)]
            position = last + 1
    return np.concatenate([*parts, *_decimated_places(position, end, factor, leftover)])


def _decimated_places(start: int, end: int, factor: float, leftover: _Leftover) -> list[np.ndarray]:
    groups = (end - start) // factor
    parts = [start + np.arange(groups) * factor + (factor - 1) / 2]
    rest = np.arange(round(start + groups * factor), end)
    if len(rest) and leftover is _Leftover.AVERAGED:
        parts.append(rest.mean(keepdims=True))
    elif leftover is _Leftover.KEPT:
        parts.append(rest)
    return parts


def _add_reference_beat(samples: np.ndarray, first: int, beat: _Samples, index: int, places: bytes) -> None:
    length_ms, own_fiducial, count = struct.unpack_from("<HHH", places)
    shape = beat.lead_mv(index, length_ms * 1000 // beat.interval_us)
    for beat_type, start, fiducial, end in struct.iter_unpack("<HIII", places[6 : 6 + 14 * count]):
        shape_first = fiducial - own_fiducial + 1
        start = max(start, first, shape_first)
        end = min(end + 1, first + len(samples), shape_first + len(shape))
        if beat_type == 0 and start < end:
            samples[start - first : end - first] += shape[start - shape_first : end - shape_first]
