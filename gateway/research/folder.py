"""A folder of de-identified data. Its mark keeps anything else from being written into it."""

import os
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gateway.research.errors import DeidentificationError

MARK_FILE = ".deidentified"
_MADE_BY_THE_SYSTEM = {"lost+found", ".DS_Store"}
_FIRST_FILE_TIME_S = int(datetime(2000, 1, 1, tzinfo=UTC).timestamp())
_YEAR_S = 365 * 24 * 3600


@dataclass(frozen=True)
class Mark:
    key_fingerprint: str
    folder_id: str
    """Finds the folder's progress, which is kept beside the key, wherever the folder is moved."""


def mark_of(folder: Path) -> Mark | None:
    if not (folder / MARK_FILE).is_file():
        return None
    match (folder / MARK_FILE).read_text(errors="replace").split():
        case [fingerprint, folder_id] if folder_id.isalnum():
            return Mark(fingerprint, folder_id)
    raise DeidentificationError(f"{folder / MARK_FILE} is damaged; choose a new folder")


def put_mark(folder: Path, key_fingerprint: str) -> Mark:
    mark = Mark(key_fingerprint, secrets.token_hex(8))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARK_FILE).write_text(f"{mark.key_fingerprint} {mark.folder_id}\n")
    hide_times([folder / MARK_FILE, folder])
    return mark


def is_empty(folder: Path) -> bool:
    return not folder.exists() or all(each.name in _MADE_BY_THE_SYSTEM for each in folder.iterdir())


def marked_folder_around(path: Path) -> Path | None:
    """The de-identified folder that is this path or holds it, if there is one."""
    places = (place for each in places_of(path) for place in (each, *each.parents))
    return next((place for place in places if (place / MARK_FILE).is_file()), None)


def places_of(path: Path) -> set[Path]:
    """Where the name stands, and where it leads if it is a link."""
    return {path.resolve()} | ({path.parent.resolve() / path.name} if path.is_symlink() else set())


def hide_times(paths: Iterable[Path]) -> None:
    """File times would give away the day of the run and the order of the sources.

    Each gets one of its own, so that programs that copy only changed files still see a change.
    """
    for path in paths:
        seconds = _FIRST_FILE_TIME_S + secrets.randbelow(_YEAR_S)
        os.utime(path, (seconds, seconds))
