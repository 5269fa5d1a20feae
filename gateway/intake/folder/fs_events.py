"""File system events. They only hurry the scan and tell what is still open: shares often send none."""

import os
import threading
from collections import Counter
from contextlib import suppress
from pathlib import Path

from watchdog.events import FileSystemEvent, FileSystemEventHandler
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver


class FolderEvents(FileSystemEventHandler):
    def __init__(self, recursive: bool) -> None:
        self.wake = threading.Event()
        self._recursive = recursive
        self._handles: Counter[str] = Counter()
        self._written: set[str] = set()
        """Changed through a handle that has not been closed. Readers, we among them, do not count."""
        self._observer: BaseObserver | None = None
        self._watched: tuple[int, int] | None = None
        self._lock = threading.Lock()

    def watch(self, root: Path) -> None:
        """Follows the folder when it has been replaced or mounted again, which silences an observer."""
        status = root.stat()
        with self._lock:
            if self._watched == (status.st_dev, status.st_ino):
                return
            self._stop()
            self._watched = (status.st_dev, status.st_ino)
            # When inotify has no watches left, the periodic scan does the work alone.
            with suppress(OSError):
                observer = Observer()
                observer.schedule(self, str(root), recursive=self._recursive)
                observer.start()
                self._observer = observer

    def has_writer(self, path: Path) -> bool:
        return str(path) in self._written

    def close(self) -> None:
        with self._lock:
            self._stop()

    def on_any_event(self, event: FileSystemEvent) -> None:
        if event.is_directory:
            return
        path = os.fsdecode(event.src_path)
        match event.event_type:
            case "opened":
                self._handles[path] += 1
            case "modified" if self._handles[path] > 0:
                self._written.add(path)
            case "closed_no_write" if self._handles[path] > 1 or path in self._written:
                self._handles[path] -= 1
            case "closed" | "closed_no_write" | "deleted" | "moved":
                if event.dest_path and path in self._written:
                    self._written.add(os.fsdecode(event.dest_path))
                self._written.discard(path)
                del self._handles[path]
        if event.event_type in ("created", "closed", "moved"):
            self.wake.set()

    def _stop(self) -> None:
        if self._observer:
            self._observer.stop()
        self._observer = self._watched = None
        self._handles.clear()
        self._written.clear()
