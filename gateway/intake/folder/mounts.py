"""Which file system a folder lies on. An unmounted share leaves an empty folder that looks healthy."""

import hashlib
import json
import os
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path, PurePath

from gateway.config import Config
from gateway.config.folders import Folder
from storage.files import make_private_folder, write_durably

_MOUNT_TABLE, _FSTAB = Path("/proc/self/mountinfo"), Path("/etc/fstab")
_REMOTE = re.compile(
    r"nfs\d?|cifs|smb.*|9p|virtiofs|vboxsf|drvfs|ceph|lustre|gpfs|gfs2|ocfs2|afs|fuse(\..*)?"
)


@dataclass(frozen=True)
class Mount:
    point: str
    file_system: str
    inner_path: str
    """Where the folder lies within that file system. A sandbox's own bind mounts leave this as it is."""

    @property
    def is_remote(self) -> bool:
        """Its writers are on other machines, where their open files cannot be seen."""
        return bool(_REMOTE.fullmatch(self.file_system))


def mount_of(folder: Path) -> Mount | None:
    """None on a system without Linux's table of mounts."""
    path, found = PurePath(os.path.realpath(folder)), None
    for fields in _table(_MOUNT_TABLE):
        root, point = fields[3:5]
        # Of two mounts at one point, the later hides the earlier.
        if path.is_relative_to(point) and (found is None or len(point) >= len(found.point)):
            found = Mount(point, fields[fields.index("-") + 1], str(root / path.relative_to(point)))
    return found


class MountWatch:
    """Remembers, also over a restart, on which mount a folder was seen."""

    def __init__(self, config: Config, folder: Folder) -> None:
        self._folder = folder
        name = hashlib.sha256(os.fsencode(f"{config.node_name} {folder.path}")).hexdigest()[:16]
        self._note = config.data_dir / "mounts" / f"{name}.json"
        self._known: Mount | None = None
        with suppress(OSError, ValueError, TypeError):
            self._known = Mount(**json.loads(self._note.read_bytes()))

    def missing(self, present: Mount | None) -> str | None:
        """Says what should be mounted and is not."""
        folder, known = self._folder, self._known
        if present is None or folder.mounted is False:
            return None
        expected = [fields[1] for fields in _table(_FSTAB) if len(fields) > 3 and "noauto" not in fields[3]]
        real_path = PurePath(os.path.realpath(folder.path))
        expected = [point for point in expected if point.startswith("/") and real_path.is_relative_to(point)]
        if known and (known.file_system, known.inner_path) != (present.file_system, present.inner_path):
            expected.append(known.point)
        for point in expected:
            if PurePath(present.point) in PurePath(point).parents:
                return f"{point} is not mounted (if that is meant, set mounted = false)"
        if folder.mounted and folder.path.stat().st_dev == Path("/").stat().st_dev:
            return "its share is not mounted"
        return None

    def remember(self, present: Mount | None) -> None:
        if present and present != self._known:
            self._known = present
            # With the disk full, this run still knows.
            with suppress(OSError):
                make_private_folder(self._note.parent)
                write_durably(self._note, json.dumps(asdict(present)).encode())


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
