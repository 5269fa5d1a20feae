"""The files in a ZIP file or an e-mail. Each is an input of its own, and may be another patient's."""

from collections.abc import Sequence
from dataclasses import dataclass

from pipeline.contents import LeftOut
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.formats import is_standalone

MOST_ENTRIES = 2000
_NOTES = (".txt", ".ini", ".xst", ".log", ".md", ".htm", ".html", ".p7s", ".asc", ".sig", ".vcf", ".ics")
_DATA = (".xml", ".json", ".csv")


@dataclass(frozen=True)
class Member:
    name: str
    """Its path inside the container. Nothing is ever written to it."""
    data: bytes
    left_out: LeftOut | None = None
    """Why it gets no result. Anything else does, if only a refusal."""


def why_left_out(name: str, head: bytes) -> LeftOut | None:
    """For text that is no ECG, such as a sidecar."""
    if is_standalone(head):
        return None
    if name.lower().endswith(_DATA):
        return LeftOut("file", "It is not an ECG file of any kind that is read.", name=name)
    if name.lower().endswith(_NOTES):
        return LeftOut("note", "It is a note, and no scan.", name=name)
    return None


def check_scan_count(left_out: Sequence[LeftOut | None], limits: Limits, container: str) -> None:
    scans = left_out.count(None)
    if not scans:
        raise UnreadableError(f"The {container} holds no scan or ECG file.")
    if scans > limits.max_pages:
        raise too_many_files(limits, container)


def too_many_files(limits: Limits, container: str) -> UnreadableError:
    return UnreadableError(f"The {container} is over the limit of {limits.max_pages} scans. Split it.")
