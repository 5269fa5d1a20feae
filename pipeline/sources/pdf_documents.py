"""The whole PDF documents in a file. Given several, PDFium would show only the last."""

import mmap
import re
from collections.abc import Sequence
from itertools import islice, pairwise
from pathlib import Path

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.refusals import CUT_OFF, chosen_pages

# A header at the start of a stream is that of an attachment.
_HEADER = re.compile(rb"%PDF-(?<!stream\n%PDF-)(?<!stream\r\n%PDF-)\d\.\d\s")
_MOST_HEADERS = 100_000
_OTHER_FILE = re.compile(rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]|II\*\0|MM\0\*|PK\x03\x04|DICM\x02\0")


def documents_in(source: Path | bytes, limits: Limits) -> tuple[Sequence[Path | bytes], bool]:
    """The documents, and whether a file of another kind lies among them. Raises if one is cut off."""
    if isinstance(source, bytes):
        return _documents(source, source, limits)
    with source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return _documents(source, content, limits)


def _documents(
    source: Path | bytes, content: bytes | mmap.mmap, limits: Limits
) -> tuple[Sequence[Path | bytes], bool]:
    starts, searched = [0], 0
    for position in [header.start() for header in islice(_HEADER.finditer(content), _MOST_HEADERS)]:
        if content.find(b" obj", searched, position) >= 0:
            starts.append(position)
            chosen_pages(len(starts), limits, ())
        searched = position
    spans, has_other = list(pairwise([*starts, len(content)])), False
    for start, end in spans:
        # PDFium would repair a cut-off document in silence, and show what is left of it.
        last = content.rfind(b"%%EOF", start, end)
        if last < 0 or content.find(b" obj", last, end) >= 0:
            raise UnreadableError(CUT_OFF)
        has_other |= bool(_OTHER_FILE.search(content, last, end))
    return [source] if len(spans) == 1 else [content[start:end] for start, end in spans], has_other
