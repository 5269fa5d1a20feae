"""One directory of a drop folder, reached by descriptor so that no link is ever followed."""

import fcntl
import os
import secrets
import signal
import stat
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from pipeline.sources.clutter import is_clutter, is_system_folder, is_temporary
from storage.files import write_durably

REFUSED = "refused"
"""The subfolder for what cannot be taken in. It is not scanned."""
_NO_LINKS = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
_REMEMBERED_NAMES = 50_000
"""A heap is listed again every second, and matching its names would take a third of that time."""


class Entry(NamedTuple):
    """Equal to an earlier one only if the file has not been touched since."""

    name: str
    size_bytes: int
    modified_ns: int
    changed_ns: int
    inode: int

    @classmethod
    def of(cls, name: str, status: os.stat_result) -> "Entry":
        return cls(name, status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)


@dataclass(frozen=True)
class Directory:
    path: Path
    descriptor: int

    def listing(self) -> tuple[list[Entry], list[str]]:
        """The ordinary files, oldest first, and the subfolders."""
        files = []
        folders = []
        with os.scandir(self.descriptor) as entries:
            for entry in entries:
                with suppress(FileNotFoundError):
                    status = entry.stat(follow_symlinks=False)
                    if stat.S_ISREG(status.st_mode) and _is_listed(entry.name):
                        files.append(Entry.of(entry.name, status))
                    elif stat.S_ISDIR(status.st_mode) and not is_system_folder(entry.name):
                        folders.append(entry.name)
        return sorted(files, key=lambda file: (file.modified_ns, file.name)), sorted(folders)

    def read(self, entry: Entry, limit: int) -> bytes | None:
        """At most `limit` bytes. None if the file has changed or gone since it was listed."""
        try:
            descriptor = os.open(entry.name, _NO_LINKS, dir_fd=self.descriptor)
        except FileNotFoundError:
            return None
        with os.fdopen(descriptor, "rb") as file:
            status = os.fstat(descriptor)
            # Some shares number the same file differently through a descriptor.
            same = stat.S_ISREG(status.st_mode) and status.st_size == entry.size_bytes
            data = file.read(min(limit, entry.size_bytes)) if same else None
        return data if self.is_unchanged(entry) else None

    def has_writer(self, entry: Entry) -> bool | None:
        """Linux grants a read lease only on a file that nobody has open for writing.

        None if it will not say: it tells only the file's owner, or a process with CAP_LEASE.
        """
        if not hasattr(fcntl, "F_SETLEASE"):
            return None
        try:
            with os.fdopen(os.open(entry.name, _NO_LINKS, dir_fd=self.descriptor), "rb") as file:
                # A writer that opens the file in this instant sends us a signal. SIGIO would end the process.
                fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        except BlockingIOError:
            return True
        except OSError:
            return None
        return False

    def is_unchanged(self, entry: Entry) -> bool:
        try:
            return (
                Entry.of(entry.name, os.stat(entry.name, dir_fd=self.descriptor, follow_symlinks=False))
                == entry
            )
        except FileNotFoundError:
            return False

    def remove(self, entry: Entry, copy_to: Path | None = None, prefix: str = "") -> None:
        """A file that was written to again stays, and is taken as a new one."""
        if copy_to and (data := self.read(entry, entry.size_bytes)) is not None:
            write_durably(copy_to / _prefixed(prefix, entry.name), data, 0o640)
        if self.is_unchanged(entry):
            with suppress(FileNotFoundError):
                os.unlink(entry.name, dir_fd=self.descriptor)

    def refuse(self, entry: Entry) -> Path:
        with suppress(FileExistsError):
            os.mkdir(REFUSED, dir_fd=self.descriptor)
            os.chmod(REFUSED, os.fstat(self.descriptor).st_mode & 0o777, dir_fd=self.descriptor)
        target = os.open(REFUSED, _NO_LINKS | os.O_DIRECTORY, dir_fd=self.descriptor)
        try:
            is_taken = os.access(entry.name, os.F_OK, dir_fd=target, follow_symlinks=False)
            name = _prefixed(secrets.token_hex(4), entry.name) if is_taken else entry.name
            with suppress(FileNotFoundError):
                os.rename(entry.name, name, src_dir_fd=self.descriptor, dst_dir_fd=target)
        finally:
            os.close(target)
        return self.path / REFUSED / name


def walk(
    root: Path, *, recursive: bool, skip: set[Path], errors: list[Exception]
) -> Iterator[tuple[Directory, list[Entry]]]:
    """The root itself may be a link. A subfolder that cannot be opened is added to `errors`."""

    def visit(path: Path, descriptor: int) -> Iterator[tuple[Directory, list[Entry]]]:
        try:
            directory = Directory(path, descriptor)
            files, folders = directory.listing()
            yield directory, files
            for name in folders if recursive else ():
                if name != REFUSED and path / name not in skip:
                    try:
                        yield from visit(
                            path / name, os.open(name, _NO_LINKS | os.O_DIRECTORY, dir_fd=descriptor)
                        )
                    except FileNotFoundError:
                        continue
                    except OSError as error:
                        errors.append(error)
        finally:
            os.close(descriptor)

    return visit(root, os.open(root, os.O_RDONLY | os.O_DIRECTORY))


@lru_cache(maxsize=_REMEMBERED_NAMES)
def _is_listed(name: str) -> bool:
    return is_temporary(name) or not is_clutter(name)


def _prefixed(prefix: str, name: str) -> str:
    return f"{prefix}-{os.fsdecode(os.fsencode(name)[-220:])}"
