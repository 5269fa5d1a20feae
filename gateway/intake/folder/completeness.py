"""Whether a file's own structure says that it has been written to its end. Nothing is decoded here."""

import io
import struct

from PIL import TiffImagePlugin

from pipeline.options import Limits
from pipeline.sources.detect import HEAD_BYTES, file_kind
from pipeline.sources.dicom import open_dataset

_TIFF_EXTENTS = ((273, 279), (324, 325))
"""The tags of the offsets and byte counts of strips, and of tiles."""
_MOST_TIFF_PAGES = 10_000


def looks_complete(data: bytes, limits: Limits) -> bool:
    """False also for an empty file and an unknown kind: a copy may begin as either."""
    match file_kind(data[:HEAD_BYTES]):
        case "png":
            return b"IEND\xaeB`\x82" in data[-1024:]
        case "jpeg":
            # An embedded thumbnail has an end marker too, but before the picture's own scan.
            return data.rfind(b"\xff\xd9") > data.rfind(b"\xff\xda") > 0
        case "pdf":
            return b"%%EOF" in data[-1024:]
        case "gif":
            return data.endswith(b"\0;")
        case "bmp":
            return len(data) >= struct.unpack_from("<I", data, 2)[0]
        case "webp":
            return len(data) >= struct.unpack_from("<I", data, 4)[0] + 8
        case "heic":
            return _boxes_fit(data)
        case "tiff" | "dicom" as kind:
            try:
                return _tiff_fits(data) if kind == "tiff" else _dicom_fits(data, limits)
            except Exception:  # noqa: BLE001  Both parsers raise many unrelated types on a cut-off file.
                return False
        case kind:
            return kind is not None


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


def _dicom_fits(data: bytes, limits: Limits) -> bool:
    dataset = open_dataset(data, limits)
    return any(name in dataset for name in ("PixelData", "EncapsulatedDocument", "WaveformSequence"))
