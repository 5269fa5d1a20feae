"""A file in, its pages or recordings out. Each decoder is imported when a file first needs it."""

from __future__ import annotations

import stat
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.detect import HEAD_BYTES, FileKind, file_kind
from pipeline.sources.refusals import check_bytes

if TYPE_CHECKING:
    from pipeline.page import Page
    from pipeline.recording import Recording

__all__ = ["read_source"]


def read_source(path: Path, limits: Limits, pages: Sequence[int] | None = None) -> Iterator[Page | Recording]:
    """Decodes one page at a time. `pages` keeps to those page numbers, counted from 1.

    Raises UnreadableError, before the first page if the file is cut off or over a limit.
    """
    kind = _checked_kind(path, limits)
    if kind == "pdf":
        from pipeline.sources.pdf import read_pdf

        yield from read_pdf(path, limits, pages)
    elif kind == "dicom":
        from pipeline.sources.dicom import read_dicom

        yield from read_dicom(path, limits, pages)
    elif kind == "wfdb":
        from pipeline.sources.wfdb_record import read_wfdb

        yield read_wfdb(path, limits)
    else:
        from pipeline.sources.images import read_images

        yield from read_images(path, kind, limits, pages)


def _checked_kind(path: Path, limits: Limits) -> FileKind:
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
    kind = file_kind(head)
    if kind is None:
        raise UnreadableError(
            "The file is not an image, a PDF, a DICOM object or a WFDB header. "
            "Save the ECG as PDF, PNG, JPEG or TIFF and send it again."
        )
    return kind
