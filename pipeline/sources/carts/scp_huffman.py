"""The Huffman tables of SCP-ECG (section 2), and the decoding of one lead by them."""

import struct
from dataclasses import dataclass

import numpy as np

_STANDARD_TABLE_MARK = 19999
_CODE = struct.Struct("<BBBhI")
_SWITCHES_TABLE = 0


@dataclass(frozen=True)
class Code:
    value: int
    """Or, for a switch, the number of the table to go on with."""
    literal_bits: int = 0
    """How many bits follow the prefix, and hold the value as a signed number."""
    is_switch: bool = False


Table = dict[str, Code]
"""By prefix, written in ones and zeros."""

STANDARD_TABLE: Table = {
    "0": Code(0),
    **{"1" * size + "00": Code(size) for size in range(1, 9)},
    **{"1" * size + "01": Code(-size) for size in range(1, 9)},
    "1111111110": Code(0, 8),
    "1111111111": Code(0, 16),
}


def read_tables(section: bytes) -> list[Table]:
    (count,) = struct.unpack_from("<H", section)
    if count == _STANDARD_TABLE_MARK:
        return [STANDARD_TABLE]
    tables, position = [], 2
    for _ in range(count):
        (size,) = struct.unpack_from("<H", section, position)
        entries, position = section[position + 2 :][: size * _CODE.size], position + 2 + size * _CODE.size
        table = {}
        for prefix_bits, total_bits, mode, value, prefix in _CODE.iter_unpack(entries):
            if not total_bits or not prefix_bits <= total_bits <= 64:
                raise ValueError("a code's length cannot be right")
            # The first bit of a prefix is stored as the lowest.
            key = f"{prefix:032b}"[::-1][:prefix_bits]
            table[key] = Code(value, total_bits - prefix_bits, mode == _SWITCHES_TABLE)
        tables.append(table)
    return tables


def decode(data: bytes, count: int, tables: list[Table]) -> np.ndarray:
    """At most `count` values: fewer if the bits run out."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}"
    sizes_in = [sorted(set(map(len, table))) for table in tables]
    values: list[int] = []
    position, current = 0, 0
    while len(values) < count:
        for size in sizes_in[current]:
            if code := tables[current].get(bits[position : position + size]):
                break
        else:
            break
        start = position + size
        position = start + code.literal_bits
        if position > len(bits):
            break
        if code.is_switch:
            current = code.value - 1
        elif code.literal_bits:
            values.append(int(bits[start:position], 2) - (int(bits[start]) << code.literal_bits))
        else:
            values.append(code.value)
    return np.array(values, np.int64)
