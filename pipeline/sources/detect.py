"""The older names of what is now in `formats`."""

from pipeline.sources.formats import format_of
from pipeline.sources.signatures import HEAD_BYTES

__all__ = ["HEAD_BYTES", "file_kind"]


def file_kind(head: bytes) -> str | None:
    found = format_of(head)
    return found.name if found else None
