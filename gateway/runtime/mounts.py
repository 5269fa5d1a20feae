"""Which file system a folder lies on. An unmounted share leaves an empty folder that looks healthy."""

import errno
import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path, PurePath

from gateway.config import Config
from storage.files import make_private_folder, write_durably

_MOUNT_TABLE = Path("/proc/self/mountinfo")
_FSTAB = Path("/etc/fstab")
_UNITS = Path("/etc/systemd/system")
_REMOTE = re.compile(
    r"nfs\d?|cifs|smb.*|9p|virtiofs|vboxsf|drvfs|ceph|lustre|gpfs|gfs2|ocfs2|afs|fuse(\..*)?"
)


class NotMountedError(OSError):
    """Its `strerror` names the mount point and says what to do."""

    def __init__(self, point: object, if_meant: str) -> None:
        advice = f"Mount it, or if the folder is meant to be local, {if_meant}"
        super().__init__(errno.ENODEV, f"{point} is not mounted. {advice}")


@dataclass(frozen=True)
class Mount:
    point: str
    file_system: str
    inner_path: str = ""
    """Where the folder lies within that file system. A sandbox's own bind mounts leave this as it is."""

    @property
    def is_remote(self) -> bool:
        """Its writers are on other machines, where their open files cannot be seen."""
        return bool(_REMOTE.fullmatch(self.file_system))


def mount_of(folder: Path) -> Mount | None:
    """The mount that holds the folder now. None on a system without Linux's table of mounts."""
    path = PurePath(os.path.realpath(folder))
    found = None
    for fields in _table(_MOUNT_TABLE):
        root, point = fields[3:5]
        # Of two mounts at one point, the later hides the earlier.
        if path.is_relative_to(point) and (found is None or len(point) >= len(found.point)):
            found = Mount(point, fields[fields.index("-") + 1], str(root / path.relative_to(point)))
    return found


def require_mounted(config: Config, folder: Path, *, mounted: bool | None = None) -> None:
    """Raises NotMountedError if the folder should lie on a mount that is not there.

    It should if the system is set up to mount one, or if an earlier call saw one, also before a restart.
    `mounted` is a drop folder's key of that name.
    """
    present = mount_of(folder)
    # An automounter mounts on first use, and fails that use if it cannot.
    if present is None or present.file_system == "autofs":
        return
    name = hashlib.sha256(os.fsencode(f"{config.node_name} {folder}")).hexdigest()[:16]
    note = config.data_dir / "mounts" / f"{name}.json"
    known = _noted(note)
    if mounted is not False:
        real_path = PurePath(os.path.realpath(folder))
        for expected, set_up_in in _set_up_mounts():
            if real_path.is_relative_to(expected.point) and _has_gone(expected, present):
                raise NotMountedError(expected.point, f"take it out of {set_up_in}")
        if known and _has_gone(known, present):
            raise NotMountedError(known.point, f"delete {note}")
    if mounted and folder.stat().st_dev == Path("/").stat().st_dev:
        raise NotMountedError(f"the share for {folder}", "set mounted = false")
    if present != known:
        # With the disk full, a later call notes it.
        with suppress(OSError):
            make_private_folder(note.parent)
            write_durably(note, json.dumps(asdict(present)).encode())


def _has_gone(expected: Mount, present: Mount) -> bool:
    if (expected.file_system, expected.inner_path) == (present.file_system, present.inner_path):
        return False
    # A sandbox may bind the bare folder at the very point, so that only its file system tells.
    is_local_now = expected.is_remote and not present.is_remote
    return is_local_now or PurePath(present.point) in PurePath(expected.point).parents


def _noted(note: Path) -> Mount | None:
    try:
        return Mount(**json.loads(note.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def _set_up_mounts() -> Iterator[tuple[Mount, Path]]:
    """What the system mounts when it starts, and the file that says so."""
    for fields in _table(_FSTAB):
        if len(fields) > 3 and fields[1].startswith("/") and "noauto" not in fields[3]:
            yield Mount(fields[1], fields[2]), _FSTAB
    for unit in _UNITS.glob("*.wants/*.mount"):
        with suppress(OSError, KeyError):
            settings = dict(re.findall(r"(?m)^(Where|Type) *= *(.*\S)", os.fsdecode(unit.read_bytes())))
            yield Mount(settings["Where"], settings.get("Type", "")), unit


def _table(path: Path) -> list[list[str]]:
    """The fields of each line. Both tables write a space as an octal escape."""
    try:
        lines = os.fsdecode(path.read_bytes()).split("\n")
    except OSError:
        return []
    return [
        [re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field) for field in line.split()]
        for line in lines
        if line.strip() and not line.lstrip().startswith("#")
    ]
