"""What `check` tries. A probe says what it found, or raises OSError."""

import os
from collections.abc import Callable
from pathlib import Path

from gateway.config import Config
from gateway.config.dicom import DicomPeer
from gateway.runtime.dicom_association import VERIFICATION, associate

Probes = dict[str, Callable[[], str]]
"""By the title of what is tried."""


def try_folder(path: Path) -> str:
    os.scandir(path).close()
    if not os.access(path, os.W_OK | os.X_OK):
        raise PermissionError(0, "this user cannot write there")
    return "can be read and written"


def try_echo(config: Config, peer: DicomPeer) -> str:
    association = associate(config, peer, [VERIFICATION])
    try:
        status = association.send_c_echo().get("Status")
    finally:
        association.release()
    if status != 0:
        raise ConnectionError(
            0, "C-ECHO got no answer" if status is None else f"C-ECHO got status {status:04X}"
        )
    return f"{peer.ae_title} at {peer.host} port {peer.port} answers C-ECHO"
