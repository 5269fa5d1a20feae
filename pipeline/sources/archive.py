"""ZIP files. Each member is a file of its own, since one archive may hold several patients' scans."""

import io
import itertools
import re
import stat
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import IO, NoReturn

from pipeline.contents import LeftOut
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.clutter import is_clutter
from pipeline.sources.formats import HEAD_BYTES
from pipeline.sources.members import MOST_ENTRIES, Member, check_scan_count, too_many_files, why_left_out
from pipeline.sources.refusals import check_bytes, refusing_damage

_DIRECTORY_ENTRY = re.compile(b"PK\x01\x02")
# Uncompressed scans pack to about a tenth, and clean drawings to a hundredth. Deflate's best is 1 in 1,032.
_MAX_EXPANSION = 250
_HARMLESS_BYTES = 64 << 20
_CHUNK_BYTES = 1 << 20
_ENCRYPTED = 0x1
_TITLE = "ZIP file"


def members(data: bytes, limits: Limits) -> Iterator[Member]:
    """In the archive's order. Raises UnreadableError before the first one, or not at all."""
    with refusing_damage():
        # The zipfile module would first build an object for each of a million entries.
        if next(itertools.islice(_DIRECTORY_ENTRY.finditer(data), MOST_ENTRIES, None), None):
            raise too_many_files(limits, _TITLE)
        archive = zipfile.ZipFile(io.BytesIO(data))
        entries = _checked_entries(archive, len(data), limits)
        left_out = [_why_left_out(archive, entry) for entry in entries]
    check_scan_count(left_out, limits, _TITLE)
    for entry, why in zip(entries, left_out, strict=True):
        with archive.open(entry) as file:
            yield Member(str(_path(entry)), b"".join(_chunks(file)), why)


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> NoReturn:
    """Reached only by an archive that was not unpacked: a refused one, or one inside another."""
    next(members(path.read_bytes(), limits))
    raise UnreadableError("This ZIP file was not unpacked, as it lay inside another. Send it by itself.")


def is_complete(data: bytes, limits: Limits) -> bool:
    """The directory comes last, and ends with the length of the comment that follows it."""
    end = data.rfind(b"PK\x05\x06")
    return end >= 0 and end + 22 + int.from_bytes(data[end + 20 : end + 22], "little") == len(data)


def _checked_entries(archive: zipfile.ZipFile, packed_bytes: int, limits: Limits) -> list[zipfile.ZipInfo]:
    entries = archive.infolist()
    # The directory is found from the end, so it would tell of only the last of two joined archives.
    if entries and min(entry.header_offset for entry in entries) > len(b"PK\x07\x08"):
        raise UnreadableError("The ZIP file is joined to another, or is a part of one. Send each by itself.")
    for entry in entries:
        path = _path(entry)
        leaves = path.is_absolute() or ".." in path.parts or re.match("[A-Za-z]:", entry.filename)
        if leaves or stat.S_ISLNK(entry.external_attr >> 16):
            raise UnreadableError("The ZIP file holds a link or a path that leads out of it. Pack it again.")
        if entry.flag_bits & _ENCRYPTED:
            raise UnreadableError("The ZIP file is password-protected. Pack it without a password.")
        # The other methods cannot be unpacked a bounded piece at a time.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise UnreadableError("The ZIP file uses a compression that is not read. Pack it with Deflate.")
    unpacked_bytes = sum(entry.file_size for entry in entries)
    check_bytes(unpacked_bytes, limits, "The unpacked ZIP file")
    if unpacked_bytes > max(_HARMLESS_BYTES, _MAX_EXPANSION * packed_bytes):
        raise UnreadableError("The ZIP file unpacks to a far greater size than scans do. Send them unpacked.")
    return [
        entry
        for entry in entries
        if not entry.is_dir() and "__MACOSX" not in _path(entry).parts and not is_clutter(_path(entry).name)
    ]


def _why_left_out(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> LeftOut | None:
    """Also reads the member to its end, where a wrong checksum shows."""
    with archive.open(entry) as file:
        head = file.read(HEAD_BYTES)
        for _ in _chunks(file):
            pass
    return why_left_out(str(_path(entry)), head)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    """Asked for everything at once, zipfile inflates beyond the size that the directory states."""
    return iter(lambda: file.read(_CHUNK_BYTES), b"")


def _path(entry: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(entry.filename.replace("\\", "/"))
