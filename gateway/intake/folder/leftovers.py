"""The files of a drop folder that are no scans, and those that stay there for too long."""

import logging
from dataclasses import dataclass
from pathlib import Path

from gateway.intake.folder.directory import REFUSED
from gateway.intake.folder.directory_pass import DirectoryPass, linger_s
from gateway.intake.folder.listed_file import (
    SCANS,
    SIDECARS,
    ListedFile,
    Role,
    content_of,
    is_named_companion,
)

log = logging.getLogger(__name__)
_SMALLEST_ECG_BYTES = 8000
"""Ten seconds of eight leads at 100 Hz, at one byte a sample."""


@dataclass(frozen=True)
class LastScan:
    """The scan that last had a certain stem."""

    taken_at: float
    item_id: int
    had_sidecar: bool


def clear_away(this_pass: DirectoryPass, file: ListedFile, last: LastScan | None) -> Path | None:
    """For a sidecar or companion that no waiting scan needs. Returns where it went, if it may be an ECG.

    Scanners use names again, so a stray sidecar could give the next scan the wrong patient.
    """
    folder = this_pass.folder
    file.has_had_scan |= last is not None
    if last and file.role in SIDECARS:
        is_done_with = file.used is not None or not last.had_sidecar
    else:
        is_done_with = file.used is not None or last is not None
    # An archive's names are not used again, and its scans may be copied in long after their sidecars.
    since = this_pass.last_arrival if folder.backlog and not is_done_with else file.since
    settle_s = folder.incomplete_wait_s if file.role is Role.UNKNOWN else folder.settle_s
    wait_s = settle_s if is_done_with else linger_s(folder)
    if not this_pass.has_waited(since, wait_s) or this_pass.is_open(file):
        return None
    item_id = None
    if file.used:
        item_id = file.used[1]
    elif last and file.role is Role.COMPANION:
        item_id = last.item_id
    if item_id:
        if this_pass.can_remove:
            this_pass.remove(file, item_id)
        return None
    place = this_pass.directory.refuse(file.entry)
    what = "sidecar" if file.role in SIDECARS else "companion"
    this_pass.runtime.metrics.refused.labels("folder", f"{what}_without_scan").inc()
    log.warning(
        "folder %s: a %s that no scan took along went to the subfolder %s", folder.label, what, REFUSED
    )
    is_explained = (file.has_had_scan and file.role is not Role.UNKNOWN) or is_named_companion(
        folder, file.entry.name
    )
    return None if is_explained or file.entry.size_bytes < _SMALLEST_ECG_BYTES else place


def why_left_behind(this_pass: DirectoryPass, file: ListedFile) -> str | None:
    """For a file that may hold an ECG, or more of one, and that nothing is going to read."""
    patience_s = max(this_pass.runtime.config.alarms.unread_s, 2 * linger_s(this_pass.folder))
    if this_pass.listed_at - file.first_seen < patience_s:
        return None
    if file.role is Role.TEMPORARY and content_of(this_pass.directory, file.entry):
        return "a scan still has a temporary name; rename or remove it"
    is_changing = this_pass.listed_at - file.since < this_pass.folder.incomplete_wait_s and not file.taken
    if file.role in SCANS and (is_changing or file.is_busy or this_pass.is_open(file)):
        return "a scan's writer has not let go of it"
    return None
