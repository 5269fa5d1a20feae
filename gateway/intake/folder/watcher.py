"""Takes the files of one drop folder in. The periodic scan is the truth; events only wake it."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gateway.config.folders import Folder
from gateway.identity import sidecar
from gateway.intake.folder.directory import REFUSED, Directory, Entry, walk
from gateway.intake.folder.dropped_file import DirectoryPass, ListedFile, StorageDownError, linger_s
from gateway.intake.folder.fs_events import FolderEvents
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from pipeline.sources.formats import HEAD_BYTES, is_standalone

log = logging.getLogger(__name__)
_HUNG_S = 120


class FolderIntake:
    def __init__(self, runtime: Runtime, folder: Folder) -> None:
        self._runtime, self._folder = runtime, folder
        self._events = FolderEvents(folder.recursive)
        self._watched: dict[Path, ListedFile] = {}
        self._taken_alone: dict[Path, float] = {}
        """The stems of scans that went without a sidecar, and when."""
        self._next_look_s = folder.scan_interval_s
        config = runtime.config
        self._skip = {
            config.data_dir,
            *(path for each in config.folders for path in (each.path, each.move_to) if path),
        }
        self._skip |= {each.pdf_folder for each in config.hl7.destinations if each.pdf_folder}
        runtime.health.add("folder", folder.label)

    def step(self) -> None:
        self._events.wake.clear()
        start = time.thread_time()
        self.scan()
        # However many events come, scanning takes a small part of one core.
        if not self._runtime.stopping.wait(
            min(self._folder.scan_interval_s, 0.05 + time.thread_time() - start)
        ):
            self._events.wake.wait(self._next_look_s)

    def close(self) -> None:
        self._events.close()
        self._events.wake.set()

    def scan(self) -> None:
        folder, present = self._folder, set[Path]()
        errors: list[Exception] = []
        self._next_look_s = folder.scan_interval_s
        self._show_life()
        try:
            self._events.watch(folder.path)
            for directory, files in walk(
                folder.path, recursive=folder.recursive, skip=self._skip, errors=errors
            ):
                self._show_life()
                present.update(directory.path / file.name for file in files)
                self._scan_directory(directory, files, errors)
        except OSError as error:
            self._events.close()
            self._runtime.health.problem("folder", folder.label, f"cannot be read: {describe(error)}")
            return
        except StorageDownError:
            self._runtime.stopping.wait(folder.scan_interval_s)
            return
        self._watched = {path: each for path, each in self._watched.items() if path in present}
        recently = time.monotonic() - linger_s(folder)
        self._taken_alone = {stem: at for stem, at in self._taken_alone.items() if at > recently}
        if errors:
            problem = f"a file or subfolder cannot be read or removed: {describe(errors[0])}"
            self._runtime.health.problem("folder", folder.label, problem)
        else:
            self._runtime.health.ok("folder", folder.label)

    def _scan_directory(self, directory: Directory, files: list[Entry], errors: list[Exception]) -> None:
        listed_at = time.monotonic()
        watched = [self._watch(directory, entry, listed_at) for entry in files]
        last_arrival = max((file.since for file in watched), default=listed_at)
        this_pass = DirectoryPass(
            self._runtime, self._folder, self._events, directory, listed_at, last_arrival, self._next_look_s
        )
        scans = [file for file in watched if not file.is_sidecar]
        sidecars: dict[str, list[ListedFile]] = defaultdict(list)
        for file in watched:
            if file.is_sidecar:
                sidecars[_stem(file.entry.name)].append(file)
        users = Counter(key for scan in scans for key in _keys(scan.entry.name))
        for scan in scans:
            if self._runtime.stopping.is_set():
                return
            keys = _keys(scan.entry.name)
            beside = [each for key in keys for each in sidecars.get(key, ())]
            unshared = [each for key in keys if users[key] == 1 for each in sidecars.get(key, ())]
            with self._sparing_the_rest(scan, errors):
                if this_pass.take(scan, beside, unshared):
                    users.subtract(keys)
                    self._taken_alone |= {directory.path / key: listed_at for key in keys if not beside}
        for key in sidecars.keys() - users.keys():
            for orphan in sidecars[key]:
                with self._sparing_the_rest(orphan, errors):
                    self._set_orphan_aside(
                        this_pass, orphan, came_late=directory.path / key in self._taken_alone
                    )
        self._next_look_s = this_pass.next_look_s

    def _watch(self, directory: Directory, entry: Entry, listed_at: float) -> ListedFile:
        path = directory.path / entry.name
        if path not in self._watched or self._watched[path].entry != entry:
            self._watched[path] = ListedFile(entry, listed_at, _is_sidecar(directory, entry))
        return self._watched[path]

    @contextmanager
    def _sparing_the_rest(self, file: ListedFile, errors: list[Exception]) -> Iterator[None]:
        self._show_life()
        try:
            yield
        except StorageDownError:
            raise
        except Exception as error:
            if not file.has_faulted and not isinstance(error, OSError):
                log.error("folder %s: a file met an unexpected fault", self._folder.label, exc_info=error)
            file.has_faulted = True
            errors.append(error)

    def _show_life(self) -> None:
        self._runtime.health.expect("folder", self._folder.label, _HUNG_S + 2 * self._folder.scan_interval_s)

    def _set_orphan_aside(self, this_pass: DirectoryPass, orphan: ListedFile, *, came_late: bool) -> None:
        """Scanners use names again, so a stray sidecar could give the next scan the wrong patient."""
        folder = self._folder
        # An archive's names are not used again, and its scans may be copied in long after their sidecars.
        since = this_pass.last_arrival if folder.backlog and not came_late else orphan.since
        if this_pass.has_waited(since, folder.settle_s if came_late else linger_s(folder)):
            this_pass.directory.refuse(orphan.entry)
            self._runtime.metrics.refused.labels("folder", "sidecar_without_scan").inc()
            log.warning("folder %s: a sidecar without a scan went to the subfolder %s", folder.label, REFUSED)


def _is_sidecar(directory: Directory, entry: Entry) -> bool:
    """A picture with a sidecar's extension is a scan."""
    if not entry.name.lower().endswith(sidecar.SUFFIXES):
        return False
    with suppress(OSError):
        return not is_standalone(directory.read(entry, HEAD_BYTES) or b"")
    return True


def _stem(name: str) -> str:
    return name.casefold().rpartition(".")[0] or name.casefold()


def _keys(scan_name: str) -> set[str]:
    """The stems that its sidecars can have: scan.json and scan.jpg.json both belong to scan.jpg."""
    return {_stem(scan_name), scan_name.casefold()}
