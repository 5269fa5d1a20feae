"""Whether a file that looks whole may not be, and whether a changed file is the same scan with more in it."""

import re
import zlib
from dataclasses import dataclass

from pipeline.sources.formats import format_of

_APPENDABLE = ("pdf", "tiff", "zip")
"""These are whole after each page, so a writer that closes between pages seems to have finished."""
_SECTOR_BYTES = 512
_UNFILLED_SHARE = 0.2
"""More than the blank margin of an uncompressed page."""
_PDF_END = re.compile(rb"startxref\s+(\d{1,12})\s+%%EOF\s*$")
_PDF_INDEX = re.compile(rb"\s?xref\s|(?<=\s)\d+ \d+ obj\s*<<[^>]*/XRef")
_BLOCKS = 256
_SMALLEST_PAGE_BYTES = 2000
"""A reprint with a corrected name is longer by less."""
_PATCHED_BLOCKS = 3
"""Adding a page rewrites a pointer to it, or an index that may span two blocks."""


def is_unfilled(data: bytes) -> bool:
    """Some writers give a file its size first. Its header may then vouch for a length that is only zeros."""
    return _ends_in_zeros(data, max(_SECTOR_BYTES, int(len(data) * _UNFILLED_SHARE)))


def may_grow(data: bytes) -> bool:
    found = format_of(data)
    return bool(found and found.name in _APPENDABLE) or _ends_in_zeros(data, _SECTOR_BYTES)


def has_more_pages(earlier: bytes, data: bytes) -> bool:
    """Whether `data` is that PDF or TIFF with more in it. This must hold however long ago it was stored."""
    found = format_of(earlier)
    if not found or found.name not in _APPENDABLE or is_unfilled(earlier):
        return False
    # Two cut-off files may have nothing but their scanner's header.
    is_longer = _SMALLEST_PAGE_BYTES <= len(earlier) <= len(data) - _SMALLEST_PAGE_BYTES
    return is_longer and Outline.of(earlier).is_continued_by(data)


def lacks_its_beginning(data: bytes) -> bool:
    """Whether it ends as a PDF does, but cannot be all of one."""
    ends_as_pdf = _PDF_END.search(data[-_SECTOR_BYTES:]) is not None
    return ends_as_pdf and (data.startswith(b"\0") or joined(b"", data) is None)


def joined(earlier: bytes, rest: bytes) -> bytes | None:
    """A writer that finds its PDF gone makes a new file with only the rest, perhaps at its old offset.

    None unless that is what `rest` is: then its last lines point to an index that lies in the two together.
    """
    whole = earlier + rest.removeprefix(bytes(len(earlier)))
    pointer = _PDF_END.search(rest[-_SECTOR_BYTES:])
    is_update = pointer and int(pointer[1]) >= len(earlier) and _PDF_INDEX.match(whole, int(pointer[1]))
    return whole if is_update else None


@dataclass(frozen=True)
class Outline:
    """Enough of a file's content to know it again, without keeping it."""

    size_bytes: int
    block_bytes: int
    checksums: tuple[int | None, ...]
    """None for a block of zeros, which may not have been written yet."""

    @classmethod
    def of(cls, data: bytes, block_bytes: int = 0) -> "Outline":
        size = block_bytes or max(1, len(data) // _BLOCKS)
        blocks = (data[start : start + size] for start in range(0, len(data), size))
        return cls(len(data), size, tuple(zlib.crc32(each) if each.strip(b"\0") else None for each in blocks))

    def is_continued_by(self, data: bytes) -> bool:
        """False for another scan under the same name."""
        now = Outline.of(data[: self.size_bytes], self.block_bytes)
        if now.size_bytes < self.size_bytes:
            return False
        pairs = zip(self.checksums, now.checksums, strict=True)
        changed = sum(before not in (None, after) for before, after in pairs)
        return changed <= (_PATCHED_BLOCKS if len(data) > self.size_bytes else 1)


def _ends_in_zeros(data: bytes, count: int) -> bool:
    return data.count(0, max(0, len(data) - count)) == count
