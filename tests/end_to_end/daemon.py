"""`ecg-gateway serve` as a process of its own."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.gateway.waiting import is_listening, until


class Daemon:
    def __init__(self, rig, config_file, port, environment=()):
        self.port, self.log, self.process = port, config_file.with_suffix(".log"), None
        self._command = [sys.executable, "-m", "gateway", "serve", "--config", config_file]
        self._environment = os.environ | dict(environment)
        rig.callback(self.kill_all)

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, stderr=log, env=self._environment, start_new_session=True
            )
        until(lambda: self.process.poll() is not None or is_listening(self.port))
        assert self.process.poll() is None, self.log.read_text()
        return self

    def workers(self):
        found = []
        for stat in Path("/proc").glob("[0-9]*/stat"):
            with suppress(OSError):
                state, _, group = stat.read_text().rpartition(")")[2].split()[:3]
                is_ours = int(group) == self.process.pid and state != "Z"
                if is_ours and b"spawn_main" in stat.with_name("cmdline").read_bytes():
                    found.append(int(stat.parent.name))
        return found

    def kill_worker(self):
        os.kill(until(self.workers)[0], signal.SIGKILL)

    def kill(self):
        """Its workers must go by themselves."""
        self.process.kill()
        self.process.wait()
        until(lambda: not self.workers())

    def kill_all(self):
        if self.process and self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def stop(self):
        os.killpg(self.process.pid, signal.SIGTERM)
        return self.process.wait(90)
