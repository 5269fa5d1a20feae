"""Which files the given paths stand for."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pipeline.sources.detect import HEAD_BYTES, FileKind, file_kind

_ECG_SUFFIX = re.compile(r"|\.(png|jpe?g|jfif|tiff?|bmp|hei[cf]|webp|gif|pdf|dcm|dicom|ima|hea|\d+)", re.I)
_CLUTTER = re.compile(r"\..*|~\$.*|.*\.(tmp|part|partial|crdownload)|thumbs\.db|desktop\.ini|dicomdir", re.I)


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
    if kind_of(path) != "wfdb":
        return []
    from pipeline.sources.wfdb_record import signal_files

    return [file for file in signal_files(path) if file.is_file()]


def kind_of(path: Path) -> FileKind | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file_kind(file.read(HEAD_BYTES))
    return None


def _walk(top: Path, out: Path) -> Iterator[Input]:
    failures: list[OSError] = []
    for folder, folders, names in os.walk(top, onerror=failures.append):
        folders[:] = sorted(name for name in folders if name[0] != "." and Path(folder, name) != out)
        files = [Path(folder, name) for name in sorted(names) if not _CLUTTER.fullmatch(name)]
        for path in _without_signal_files(files):
            yield Input(path, ignored=not _ECG_SUFFIX.fullmatch(path.suffix) and _is_other_kind(path))
    # A folder that cannot be listed is reported like a file that cannot be read.
    yield from (Input(Path(failure.filename)) for failure in failures)


def _is_other_kind(path: Path) -> bool:
    return os.access(path, os.R_OK) and kind_of(path) is None


def _without_signal_files(files: list[Path]) -> list[Path]:
    signals = {file for path in files if path.suffix.lower() == ".hea" for file in companions(path)}
    return [path for path in files if path not in signals]
