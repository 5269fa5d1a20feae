"""Takes the files of one drop folder in. The periodic scan is the truth; events only wake it."""

import time

from gateway.config.folders import Folder
from gateway.intake.folder.contents import FolderContents
from gateway.intake.folder.directory import walk
from gateway.intake.folder.dropped_file import StorageDownError
from gateway.intake.folder.fs_events import FolderEvents
from gateway.intake.folder.mounts import MountWatch, mount_of
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime

_HUNG_S = 120


class FolderIntake:
    def __init__(self, runtime: Runtime, folder: Folder) -> None:
        self._runtime, self._folder = runtime, folder
        self._events = FolderEvents(folder.recursive)
        self._mount_watch = MountWatch(runtime.config, folder)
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
        # However many events come, scanning takes a small part of one core.
        if not self._runtime.stopping.wait(
            min(self._folder.scan_interval_s, 0.05 + time.thread_time() - start)
        ):
            self._events.wake.wait(self._contents.next_look_s)

    def close(self) -> None:
        self._events.close()
        self._events.wake.set()

    def scan(self) -> None:
        folder, contents = self._folder, self._contents
        contents.begin_scan()
        self._show_life()
        try:
            self._events.watch(folder.path)
            mount = mount_of(folder.path)
            if not (unmounted := self._mount_watch.missing(mount)):
                self._mount_watch.remember(mount)
            for directory, entries in walk(
                folder.path, recursive=folder.recursive, skip=self._skip, errors=contents.errors
            ):
                self._show_life()
                contents.advance_all(directory, entries, is_remote=bool(mount and mount.is_remote))
            contents.finish_scan()
        except OSError as error:
            self._events.close()
            self._runtime.health.problem("folder", folder.label, f"cannot be read: {describe(error)}")
            return
        except StorageDownError:
            self._runtime.stopping.wait(folder.scan_interval_s)
            return
        self._report(unmounted)

    def _report(self, unmounted: str | None) -> None:
        health, label, contents = self._runtime.health, self._folder.label, self._contents
        if unmounted:
            health.problem("folder", label, unmounted)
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
