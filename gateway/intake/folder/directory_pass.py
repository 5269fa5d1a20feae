"""One listing of one directory, and the waits that count up to it."""

from dataclasses import dataclass

from gateway.config.folders import Folder
from gateway.intake.folder.directory import Directory
from gateway.intake.folder.fs_events import FolderEvents
from gateway.intake.folder.listed_file import ListedFile
from gateway.intake.folder.stored_scans import StoredScans
from gateway.runtime.mounts import require_mounted
from gateway.runtime.node import Runtime

_LINGER = 15


def linger_s(folder: Folder) -> float:
    """How long an unfinished file, or a sidecar without its scan, is left in its folder."""
    return _LINGER * folder.incomplete_wait_s


@dataclass
class DirectoryPass:
    """Waits count up to the listing, not up to now: it says nothing of what has come since."""

    runtime: Runtime
    folder: Folder
    events: FolderEvents
    stored: StoredScans
    is_remote: bool
    can_remove: bool
    """False while there is no `move_to` to keep the copies in."""
    directory: Directory
    listed_at: float
    last_arrival: float
    next_look_s: float
    """Shortened to when the first file that is being waited for will be ready."""

    def has_waited(self, since: float, wait_s: float) -> bool:
        left_s = wait_s - (self.listed_at - since)
        if left_s > 0:
            self.next_look_s = min(self.next_look_s, left_s)
        return left_s <= 0

    def remove(self, file: ListedFile, item_id: int) -> None:
        """Removes a file that has been stored, after copying it to `move_to`."""
        if self.folder.move_to:
            require_mounted(self.runtime.config, self.folder.move_to)
        self.directory.remove(file.entry, self.folder.move_to, str(item_id))

    def is_open(self, file: ListedFile) -> bool:
        """Whether a writer is known to have it open."""
        # A share refuses a lease for reasons of its own, which would keep every file there for ever.
        known = None if self.is_remote else self.directory.has_writer(file.entry)
        return self.events.has_writer(self.directory.path / file.entry.name) if known is None else known
