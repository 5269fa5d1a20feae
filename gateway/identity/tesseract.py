"""Tesseract, if it is installed."""

import logging
import os
import shutil
import subprocess
from contextlib import suppress

import cv2

from pipeline.page import Image

log = logging.getLogger(__name__)
_TIMEOUT_S = 20


class Tesseract:
    """Most of its time goes on loading its model, so it is started early and given the picture later."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        program = shutil.which("tesseract")
        if program and self._process is None:
            self._process = subprocess.Popen(
                [program, "stdin", "stdout", "--psm", "11", "-c", "tessedit_do_invert=0"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "OMP_THREAD_LIMIT": "1"},
            )

    def read(self, grey: Image) -> str:
        """Empty if it is not installed or fails: the check that it serves is only an extra one."""
        self.start()
        process, text = self._process, b""
        if process is None:
            return ""
        with suppress(subprocess.TimeoutExpired):
            text = process.communicate(cv2.imencode(".pgm", grey)[1].tobytes(), _TIMEOUT_S)[0]
        self.close()
        if process.returncode:
            log.warning("the printed ID was not checked: tesseract ended with status %d", process.returncode)
        return text.decode(errors="replace")

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        self._process = None
