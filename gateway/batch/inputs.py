"""Which files the given paths stand for."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from gateway.identity.claims.sidecar_names import SIDECAR_SUFFIXES, sidecar_names
from pipeline.sources.clutter import is_clutter
from pipeline.sources.formats import OFFICE, SUFFIXES, WFDB, SourceFormat, format_of_file

# DICOM files often have no suffix, or end in the last number of their UID.
_DICOM_STYLE_SUFFIX = re.compile(r"(\.\d+)?")


@dataclass(frozen=True)
class Input:
    path: Path
    ignored: bool = False
    """Found in a folder, and an ECG neither by its content nor by its name."""


def find_inputs(paths: Iterable[Path], own: Iterable[Path]) -> Iterator[Input]:
    """Named files first, then the folders' files in sorted order. What is the run's `own` is never taken."""
    own = {path.resolve() for path in own}
    paths = [path.resolve() if path.is_dir() else path.parent.resolve() / path.name for path in paths]
    paths = [path for path in paths if path not in own]
    for path in _without_companions([path for path in paths if not path.is_dir()]):
        yield Input(path)
    for folder in filter(Path.is_dir, paths):
        yield from _walk(folder, own)


def companions(path: Path) -> list[Path]:
    """The other files that belong to this input."""
    return [*signal_files(path), *sidecars(path)]


def sidecars(path: Path) -> list[Path]:
    try:
        candidates = _possible_sidecars(path.parent, path.parent.stat().st_mtime_ns)
    except OSError:
        return []
    found = (path.with_name(name) for key in sidecar_names(path.name) for name in candidates.get(key, ()))
    return [file for file in found if file.is_file()]


@lru_cache(maxsize=16)
def _possible_sidecars(folder: Path, _changed_ns: int) -> dict[str, list[str]]:
    """By their names in lower case. A folder may hold a million files, so it is listed once."""
    found: dict[str, list[str]] = {}
    for file in sorted(each for each in folder.iterdir() if each.suffix.lower() in SIDECAR_SUFFIXES):
        found.setdefault(file.name.lower(), []).append(file.name)
    return found


def signal_files(path: Path) -> list[Path]:
    if input_format(path) is not WFDB:
        return []
    from pipeline.sources import wfdb_record

    return [file for file in wfdb_record.signal_files(path) if file.is_file()]


def input_format(path: Path) -> SourceFormat | None:
    with suppress(OSError):
        if path.is_file():
            return format_of_file(path)
    return None


def _walk(top: Path, own: Collection[Path]) -> Iterator[Input]:
    failures: list[OSError] = []
    for folder, folders, names in os.walk(top, onerror=failures.append):
        folders[:] = sorted(name for name in folders if name[0] != "." and Path(folder, name) not in own)
        files = [Path(folder, name) for name in sorted(names) if not is_clutter(name)]
        for path in _without_companions([file for file in files if file not in own]):
            yield Input(path, ignored=_is_other_kind(path))
    # A folder that cannot be listed is reported like a file that cannot be read.
    yield from (Input(Path(failure.filename)) for failure in failures)


def _is_other_kind(path: Path) -> bool:
    named_as_ecg = path.suffix.lower() in SUFFIXES or _DICOM_STYLE_SUFFIX.fullmatch(path.suffix)
    return not named_as_ecg and os.access(path, os.R_OK) and input_format(path) in (None, OFFICE)


def _without_companions(files: list[Path]) -> list[Path]:
    """A cart's XML is the sidecar of the PDF beside it, and an ECG too."""
    taken = {file for path in files if path.suffix.lower() == ".hea" for file in signal_files(path)}
    for path in files:
        if (found := sidecars(path)) and not _is_other_kind(path):
            taken.update(file for file in found if input_format(file) is None)
    return [path for path in files if path not in taken]
