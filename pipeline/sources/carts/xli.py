"""Philips' XLI compression: for each lead, second differences packed by LZW with 10-bit codes."""

import struct
from collections.abc import Iterator

import numpy as np

_CHUNK_HEADER = struct.Struct("<I2xh")
_CODE_BITS = 10
_END_CODE = 2**_CODE_BITS - 1
_DIFFERENCE_BIAS = 64


def decoded_leads(data: bytes, samples: int) -> Iterator[np.ndarray]:
    """Raises ValueError for a lead that is cut off, or that unpacks to far more than `samples`."""
    position = 0
    while position < len(data):
        size, first_difference = _CHUNK_HEADER.unpack_from(data, position)
        position += _CHUNK_HEADER.size + size
        # No code stands for less than a byte, and a sample has two.
        if position > len(data) or size > 6 * samples:
            raise ValueError("a lead's size is wrong")
        unpacked = _unpacked(data[position - size : position], 4 * samples)
        high, low = np.frombuffer(unpacked + bytes(len(unpacked) % 2), np.uint8).reshape(2, -1)
        words = (high.astype(np.uint16) << 8 | low).astype(np.int16).astype(np.int64)
        # Two samples come first. Each later word belongs to the sample after its own place.
        bends = np.concatenate([[first_difference], words[2:-1] - _DIFFERENCE_BIAS])
        slopes = words[1] - words[0] - np.cumsum(bends)
        yield np.concatenate([words[:2], words[1] + np.cumsum(slopes)]).astype(np.int16).astype(np.int32)


def restore_limb_leads(leads: list[np.ndarray]) -> None:
    """III, aVR, aVL and aVF are stored as what is left once I and II have predicted them."""
    one, two = leads[:2]
    three = leads[2] = two - one - leads[2]
    leads[3] = -((one + two) // 2) - leads[3]
    leads[4] = (one - three) // 2 - leads[4]
    leads[5] = (two + three) // 2 - leads[5]


def _unpacked(packed: bytes, most_bytes: int) -> bytes:
    bits = np.unpackbits(np.frombuffer(packed, np.uint8))
    codes = bits[: len(bits) // _CODE_BITS * _CODE_BITS].reshape(-1, _CODE_BITS)
    table = [bytes([value]) for value in range(256)]
    output, previous = bytearray(), b""
    for code in (codes @ 2 ** np.arange(_CODE_BITS)[::-1]).tolist():
        if code == _END_CODE:
            break
        if code > len(table) or len(output) > most_bytes:
            raise ValueError("a lead's codes are damaged")
        current = table[code] if code < len(table) else previous + previous[:1]
        if previous and len(table) < _END_CODE:
            table.append(previous + current[:1])
        output += current
        previous = current
    return bytes(output)
