"""Whether a picture's own structure says that it has been written to its end. Nothing is decoded here."""

import io
import struct
from collections.abc import Callable

from PIL import TiffImagePlugin

_TIFF_EXTENTS = ((273, 279), (324, 325))
"""The tags of the offsets and byte counts of strips, and of tiles."""
_MOST_TIFF_PAGES = 10_000


def _boxes_fit(data: bytes) -> bool:
    position, has_picture = 0, False
    while position + 16 <= len(data):
        size, name, long_size = struct.unpack_from(">I4sQ", data, position)
        has_picture |= name == b"mdat"
        position += max(8, long_size if size == 1 else size or len(data) - position)
    return has_picture and position <= len(data)


def _tiff_fits(data: bytes) -> bool:
    is_big = b"+" in data[2:4]
    directory, stream = TiffImagePlugin.ImageFileDirectory_v2(data[: 16 if is_big else 8]), io.BytesIO(data)
    for _ in range(_MOST_TIFF_PAGES):
        stream.seek(position := directory.next or 0)
        directory.load(stream)
        ends = [
            offset + count
            for offsets, counts in _TIFF_EXTENTS
            for offset, count in zip(directory.get(offsets, ()), directory.get(counts, ()), strict=True)
        ]
        if not position or not ends or max(ends) > len(data) or directory.next == position:
            return False
        if not directory.next:
            break
    return True


IS_COMPLETE: dict[str, Callable[[bytes], bool]] = {
    "png": lambda data: b"IEND\xaeB`\x82" in data[-1024:],
    # An embedded thumbnail has an end marker too, but before the picture's own scan.
    "jpeg": lambda data: data.rfind(b"\xff\xd9") > data.rfind(b"\xff\xda") > 0,
    "tiff": _tiff_fits,
    "bmp": lambda data: len(data) >= struct.unpack_from("<I", data, 2)[0],
    "avif": _boxes_fit,
    "heic": _boxes_fit,
    "webp": lambda data: len(data) >= struct.unpack_from("<I", data, 4)[0] + 8,
    "jpeg2000": lambda data: b"\xff\xd9" in data[-1024:] and not data.endswith(bytes(16)),
    "gif": lambda data: data.endswith(b"\0;"),
}
