"""Tells a stored file that is lost from a store that is only away. To the pipeline both are a bad file."""

import errno
from contextlib import suppress
from datetime import datetime, timedelta

from gateway.jobs.task_types import Task
from gateway.runtime.mounts import NotMountedError, mount_of, require_mounted
from gateway.runtime.node import Runtime
from pipeline.sources.formats import HEAD_BYTES
from storage.base import now

_SHARE_CACHE = timedelta(seconds=90)
"""An NFS client may not see for a minute what another node has written."""


class LostFileError(Exception):
    """The store is there, and the file is not. The message is for a clinician."""


def head_of(runtime: Runtime, task: Task, queued_at: datetime) -> bytes:
    """The first bytes of the task's file. Raises LostFileError, or OSError if it is worth waiting for."""
    root = runtime.gateway.files.root
    try:
        with task.path.open("rb") as file:
            head = file.read(HEAD_BYTES)
    except FileNotFoundError:
        require_mounted(runtime.config, root)
        if not any(root.iterdir()):
            raise OSError(errno.ENODEV, f"{root} is empty. Mount its volume, or restore it") from None
        mount = mount_of(root)
        if mount and mount.is_remote and now() - queued_at < _SHARE_CACHE:
            raise
        what = "result" if task.triage_only else "original"
        raise LostFileError(f"The stored {what} is missing from the gateway's file store.") from None
    # This notes the store's mount for the day that it goes.
    with suppress(NotMountedError):
        require_mounted(runtime.config, root)
    return head
