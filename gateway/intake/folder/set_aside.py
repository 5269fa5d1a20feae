"""The files in `refused` that may be ECGs. They are noted on disk, so that a restart ends no alarm."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from gateway.config import Config
from gateway.config.folders import Folder
from storage.files import make_private_folder, write_durably


class SetAside:
    def __init__(self, config: Config, folder: Folder) -> None:
        name = hashlib.sha256(os.fsencode(f"{config.node_name} {folder.path}")).hexdigest()[:16]
        self._note = config.data_dir / "refused" / f"{name}.json"
        self._noted: set[Path] = set()
        with suppress(OSError, ValueError):
            self._noted = set(map(Path, json.loads(self._note.read_bytes())))
        self.paths = set(self._noted)

    def review(self) -> None:
        """Forgets the files that somebody has taken out, and notes the rest."""
        self.paths = set(filter(Path.exists, self.paths))
        if self.paths != self._noted:
            # With the disk full, this run still knows, and the next review tries again.
            with suppress(OSError):
                make_private_folder(self._note.parent)
                write_durably(self._note, json.dumps(sorted(map(str, self.paths))).encode())
                self._noted = set(self.paths)
