"""Takes the files of one drop folder in. The periodic scan is the truth; events only wake it."""

import time

from gateway.config.folders import Folder
from gateway.intake.folder.contents import FolderContents
from gateway.intake.folder.directory import walk
from gateway.intake.folder.dropped_file import StorageDownError
from gateway.intake.folder.fs_events import FolderEvents
from gateway.runtime.logs import describe
from gateway.runtime.mounts import NotMountedError, mount_of, require_mounted
from gateway.runtime.node import Runtime
from gateway.runtime.probes import try_folder

_HUNG_S = 120


class FolderIntake:
    def __init__(self, runtime: Runtime, folder: Folder) -> None:
        self._runtime = runtime
        self._folder = folder
        self._events = FolderEvents(folder.recursive)
        self._contents = FolderContents(runtime, folder, self._events, self._show_life)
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
        if self._contents.has_more:
            return
        # However many events come, scanning takes a small part of one core.
        if not self._runtime.stopping.wait(
            min(self._folder.scan_interval_s, 0.05 + time.thread_time() - start)
        ):
            self._events.wake.wait(self._contents.next_look_s)

    def close(self) -> None:
        self._events.close()
        self._events.wake.set()

    def scan(self) -> None:
        folder = self._folder
        contents = self._contents
        self._show_life()
        not_mounted = None
        try:
            contents.begin_scan()
            try:
                require_mounted(self._runtime.config, folder.path, mounted=folder.mounted)
            except NotMountedError as error:
                # A local scanner may be writing to the bare folder, so that is read all the same.
                not_mounted = describe(error)
            self._events.watch(folder.path)
            mount = mount_of(folder.path)
            is_remote = bool(mount and mount.is_remote)
            can_remove = self._try_move_to()
            for directory, entries in walk(
                folder.path, recursive=folder.recursive, skip=self._skip, errors=contents.errors
            ):
                self._show_life()
                contents.advance_all(directory, entries, is_remote=is_remote, can_remove=can_remove)
            contents.finish_scan(is_mounted=not not_mounted)
        except OSError as error:
            self._events.close()
            problem = not_mounted or f"cannot be read: {describe(error)}. Check its share, path and rights"
            self._runtime.health.problem("folder", folder.label, problem)
            self._runtime.stopping.wait(folder.scan_interval_s if contents.has_more else 0)
            return
        except StorageDownError:
            self._runtime.stopping.wait(folder.scan_interval_s)
            return
        self._report(not_mounted)

    def _try_move_to(self) -> bool:
        """Reports on `move_to`, and says whether files may be removed."""
        if not self._folder.move_to:
            return True
        name = f"{self._folder.label} (move_to)"
        try:
            require_mounted(self._runtime.config, self._folder.move_to)
            try_folder(self._folder.move_to)
        except OSError as error:
            problem = f"{describe(error)}. Meanwhile scans are read but stay in the drop folder"
            self._runtime.health.problem("folder", name, problem)
            return False
        self._runtime.health.ok("folder", name)
        return True

    def _report(self, not_mounted: str | None) -> None:
        health = self._runtime.health
        label = self._folder.label
        contents = self._contents
        if not_mounted:
            health.problem("folder", label, not_mounted)
        elif contents.errors:
            problem = f"a file or subfolder cannot be read or removed: {describe(contents.errors[0])}"
            health.problem("folder", label, problem)
        else:
            health.ok("folder", label)
        if contents.left_behind:
            health.problem("left_behind", label, contents.left_behind[0])
        else:
            health.clear("left_behind", label)

    def _show_life(self) -> None:
        self._runtime.health.expect("folder", self._folder.label, _HUNG_S + 2 * self._folder.scan_interval_s)
