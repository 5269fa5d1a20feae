"""Finds a second file after the end of a picture, which a decoder would pass over in silence."""

import mmap
import re
import struct
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pipeline.sources.signatures import is_another_file

_START_OF_SCAN = 0xDA
_LOOKAHEAD_BYTES = 1024
# A phone's JPEG says so when previews, gain maps or depth maps follow it.
_OWN_ATTACHMENTS = re.compile(rb"MPF\0|ns\.google\.com/photos/")
_LAST_BYTES = {"png": b"IEND\xaeB`\x82", "jpeg": b"\xff\xd9", "jpeg2000": b"\xff\xd9"}
# Formats whose end is costly to find, and a second beginning of each that is too long to arise by chance.
_SECOND_START = {
    "gif": rb"\0;GIF8[79]a",
    "heic": rb"\0\0\0.ftyp(hei|mif1)",
    "avif": rb"\0\0\0.ftyp(avi|mif1)",
}
_TIFF_STRIP_OFFSETS, _TIFF_TILE_OFFSETS = 273, 324
_MOST_TIFF_PAGES = 10_000
_TIFF_HEADER = re.compile(rb"II\*\0|MM\0\*")


def has_another_file_joined(path: Path, kind: str) -> bool:
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        if kind in _SECOND_START:
            return bool(re.compile(_SECOND_START[kind], re.DOTALL).search(data, 1))
        if kind == "tiff":
            return _has_second_tiff(data)
        end = _end(data, kind)
        return end is not None and is_another_file(data[end : end + _LOOKAHEAD_BYTES])


def _end(data: mmap.mmap, kind: str) -> int | None:
    if kind == "bmp":
        return int.from_bytes(data[2:6], "little") or None
    if kind == "webp":
        return int.from_bytes(data[4:8], "little") + 8
    start = 0
    if kind == "jpeg":  # The segments before the scan may hold a thumbnail, with an end of its own.
        start = 2
        while start + 4 < len(data) and data[start] == 0xFF and data[start + 1] != _START_OF_SCAN:
            start += 2 + int.from_bytes(data[start + 2 : start + 4])
        if _OWN_ATTACHMENTS.search(data, 0, start):
            return None
    found = data.find(_LAST_BYTES[kind], start)
    return found + len(_LAST_BYTES[kind]) if found >= 0 else None


def _has_second_tiff(data: mmap.mmap) -> bool:
    """A later header whose picture is none of this file's pages. Pillow puts a header before each page."""
    if b"*" not in data[2:4]:
        return False
    order = "<" if data[:2] == b"II" else ">"
    pages: set[int] = set()
    link = 4
    with suppress(struct.error):
        while (directory := _number(data, order + "I", link)) and len(pages) < _MOST_TIFF_PAGES:
            if directory in pages:
                break
            pages.add(directory)
            link = directory + 2 + 12 * _number(data, order + "H", directory)
    for start in [found.start() for found in islice(_TIFF_HEADER.finditer(data, 1), _MOST_TIFF_PAGES)]:
        with suppress(struct.error):
            order = "<" if data[start : start + 2] == b"II" else ">"
            directory = start + _number(data, order + "I", start + 4)
            entries = range(min(_number(data, order + "H", directory), 64))
            tags = [_number(data, order + "H", directory + 2 + 12 * entry) for entry in entries]
            has_pixels = _TIFF_STRIP_OFFSETS in tags or _TIFF_TILE_OFFSETS in tags
            if has_pixels and tags == sorted(tags) and directory not in pages:
                return True
    return False


def _number(data: mmap.mmap, layout: str, position: int) -> int:
    return struct.unpack_from(layout, data, position)[0]
