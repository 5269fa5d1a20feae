"""Which files the given paths stand for."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pipeline.sources.clutter import is_clutter
from pipeline.sources.formats import OFFICE, SUFFIXES, WFDB, SourceFormat, format_of_file

# DICOM files often have no suffix, or end in the last number of their UID.
_DICOM_STYLE_SUFFIX = re.compile(r"(\.\d+)?")


@dataclass(frozen=True)
class Input:
    path: Path
    ignored: bool = False
    """Found in a folder, and an ECG neither by its content nor by its name."""


def find_inputs(paths: Iterable[Path], out: Path) -> Iterator[Input]:
    """Named files first, then the folders' files in sorted order. `out` is never walked."""
    paths = [path.resolve() if path.is_dir() else path.parent.resolve() / path.name for path in paths]
    for path in _without_signal_files([path for path in paths if not path.is_dir()]):
        yield Input(path)
    for folder in filter(Path.is_dir, paths):
        yield from _walk(folder, out.resolve())


def companions(path: Path) -> list[Path]:
    """The other files that belong to this input: a WFDB header's signal files."""
    if input_format(path) is not WFDB:
        return []
    from pipeline.sources.wfdb_record import signal_files

    return [file for file in signal_files(path) if file.is_file()]


def input_format(path: Path) -> SourceFormat | None:
    with suppress(OSError):
        if path.is_file():
            return format_of_file(path)
    return None


def _walk(top: Path, out: Path) -> Iterator[Input]:
    failures: list[OSError] = []
    for folder, folders, names in os.walk(top, onerror=failures.append):
        folders[:] = sorted(name for name in folders if name[0] != "." and Path(folder, name) != out)
        files = [Path(folder, name) for name in sorted(names) if not is_clutter(name)]
        for path in _without_signal_files(files):
            yield Input(path, ignored=_is_other_kind(path))
    # A folder that cannot be listed is reported like a file that cannot be read.
    yield from (Input(Path(failure.filename)) for failure in failures)


def _is_other_kind(path: Path) -> bool:
    named_as_ecg = path.suffix.lower() in SUFFIXES or _DICOM_STYLE_SUFFIX.fullmatch(path.suffix)
    return not named_as_ecg and os.access(path, os.R_OK) and input_format(path) in (None, OFFICE)


def _without_signal_files(files: list[Path]) -> list[Path]:
    signals = {file for path in files if path.suffix.lower() == ".hea" for file in companions(path)}
    return [path for path in files if path not in signals]
