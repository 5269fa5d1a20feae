import json

import pytest

from gateway.intake.folder.watcher import FolderIntake
from gateway.runtime.node import Runtime


class Scanner:
    """Scans the rig's folder by hand, on a clock that the test moves."""

    def __init__(self, rig, monkeypatch):
        self.rig, self.runtime, self._ahead_s = rig, Runtime(rig.gateway), 0
        self.restart()
        monkeypatch.setattr("gateway.intake.folder.contents.time", self)

    def restart(self):
        self._intake = FolderIntake(self.runtime, self.rig.config.folders[0])
        self.rig.callback(self._intake.close)

    def problems(self):
        return {part.kind: part.problem for part in self.runtime.health.parts() if part.problem}

    def originals(self):
        return [
            self.rig.gateway.files.read(key)
            for (key,) in self.rig.sql("SELECT file_key FROM items ORDER BY id")
        ]

    def claimed(self):
        """The patient IDs that came with each item."""
        rows = self.rig.sql("SELECT claims FROM items ORDER BY id")
        return [
            [each["patient_id"] for each in json.loads(claims) if "patient_id" in each] for (claims,) in rows
        ]

    def monotonic(self):
        return self._ahead_s

    def pass_time(self, seconds):
        self._ahead_s += seconds

    def after(self, seconds):
        """The names of the items so far."""
        self._ahead_s += 0.001
        self._intake.scan()
        self._ahead_s += seconds
        self._intake.scan()
        return [name for (name,) in self.rig.sql("SELECT file_name FROM items ORDER BY id")]

    def left(self):
        return sorted(
            str(path.relative_to(self.rig.drop)) for path in self.rig.drop.rglob("*") if path.is_file()
        )


@pytest.fixture
def scanner(make_rig, monkeypatch):
    return lambda **tables: Scanner(make_rig(**tables), monkeypatch)
