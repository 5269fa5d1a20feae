"""The scans that an input holds, each with its sidecars."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from gateway.batch.inputs import sidecars, signal_files
from gateway.identity.claims.sidecar_names import sidecar_names
from pipeline.contents import LeftOut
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
    left_out: tuple[LeftOut, ...]
    """The files of its container that are no scans."""


def scans_in(path: Path, limits: Limits) -> Iterator[Scan]:
    outer = tuple(map(_content, sidecars(path)))
    scan_names = []
    others: dict[str, tuple[LeftOut, bytes]] = {}
    for member in members_in(path, limits):
        name = f"{path.name}/{member.name}"
        if member.left_out:
            others[name.lower()] = member.left_out, member.data
        else:
            scan_names.append(name)
    used = {each for name in scan_names for each in sidecar_names(name)}
    left_out = tuple(
        replace(part, kind="note", reason="It is a scan's sidecar.") if name in used else part
        for name, (part, _) in others.items()
    )
    for name, file in files_in(path, limits):
        own = tuple(others[each][1] for each in sidecar_names(name) if each in others)
        # Several scans may be several patients'.
        yield Scan(name, file, own if len(scan_names) > 1 else own + outer, left_out)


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
