"""The scans that an input holds, each with its sidecars."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gateway.batch.inputs import sidecar_names, sidecars, signal_files
from pipeline.options import Limits
from pipeline.sources import files_in, members_in

# A cart's XML can be a sidecar, and none is read beyond this.
_LARGEST_SIDECAR_BYTES = 32 << 20


@dataclass(frozen=True)
class Scan:
    name: str
    path: Path
    """It lasts until the next scan is asked for."""
    sidecars: tuple[bytes, ...]


def scans_in(path: Path, limits: Limits) -> Iterator[Scan]:
    outer = tuple(map(_content, sidecars(path)))
    inner: dict[str, bytes] = {}
    count = 0
    for member in members_in(path, limits):
        count += not member.left_out
        if member.left_out:
            inner[f"{path.name}/{member.name}".lower()] = member.data
    for name, file in files_in(path, limits):
        own = tuple(inner[each] for each in sidecar_names(name) if each in inner)
        # Several scans may be several patients'.
        yield Scan(name, file, own + outer if count <= 1 else own)


def content_sha256(path: Path) -> str:
    """Of the file and its signal files; for one that cannot be read, of its path."""
    digest = hashlib.sha256()
    try:
        if not path.is_file():
            raise FileNotFoundError
        for each in (path, *signal_files(path)):
            with each.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    except OSError:
        digest.update(bytes(path))
    return digest.hexdigest()


def _content(sidecar: Path) -> bytes:
    """Empty if it cannot be opened, which the summary then notes."""
    with suppress(OSError), sidecar.open("rb") as file:
        return file.read(_LARGEST_SIDECAR_BYTES)
    return b""
