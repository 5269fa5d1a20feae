"""A file in, its pages or recordings out. Each decoder is imported when a file first needs it."""

from __future__ import annotations

import stat
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.archive import members
from pipeline.sources.formats import HEAD_BYTES, ZIP, SourceFormat, format_of
from pipeline.sources.refusals import check_bytes

if TYPE_CHECKING:
    from pipeline.page import Page
    from pipeline.recording import Recording

__all__ = ["files_in", "read_source"]


def files_in(path: Path, limits: Limits) -> Iterator[tuple[str, Path]]:
    """The name and place of each scan in a ZIP file, which lasts until the next is asked for.

    Any other file stands for itself, as does a ZIP file that is refused: reading it gives the reason.
    """
    try:
        found = members(path, limits) if _checked_format(path, limits) is ZIP else iter(())
        member = next(found, None)
    except UnreadableError:
        member = None
    if member is None:
        yield path.name, path
    while member:
        if not member.is_companion:
            # Alone in its folder, so that a WFDB header finds nothing to open.
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, "member")
                file.write_bytes(member.data)
                yield f"{path.name}/{member.name}", file
        member = next(found, None)


def read_source(path: Path, limits: Limits, pages: Sequence[int] | None = None) -> Iterator[Page | Recording]:
    """Decodes one page at a time. `pages` keeps to those page numbers, counted from 1.

    Raises UnreadableError, before the first page if the file is cut off or over a limit.
    """
    from pipeline.recording import Recording
    from pipeline.signal_checks import checked_recording

    parts = _checked_format(path, limits).reader.read(path, limits, pages)
    # Not a loop, whose variable would keep a large page in memory while the next is decoded.
    yield from map(lambda part: checked_recording(part) if isinstance(part, Recording) else part, parts)  # noqa: C417


def _checked_format(path: Path, limits: Limits) -> SourceFormat:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise UnreadableError("This is not an ordinary file.")
        check_bytes(status.st_size, limits)
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except OSError as error:
        raise UnreadableError(f"The file cannot be opened: {error.strerror}.") from error
    if not head:
        raise UnreadableError("The file is empty. Scan or send it again.")
    found = format_of(head)
    if found is None:
        raise UnreadableError(
            "The file is not an image, a PDF, a DICOM object, a cart's ECG file or a WFDB header. "
            "Save the ECG as PDF, PNG, JPEG or TIFF and send it again."
        )
    if found.refusal:
        raise UnreadableError(found.refusal)
    return found
