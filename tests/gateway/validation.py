"""dciodvfy's view of an object."""

import re
import subprocess

from gateway.exports.dicom.common import dicom_bytes
from tests.support import peer

_IOD_NAME = re.compile(r"[A-Za-z]+")


def dciodvfy(path):
    """Its lines. It can exit with 0 after printing errors, and one that crashed has printed none."""
    run = subprocess.run([peer("dciodvfy"), path], capture_output=True, check=False)
    lines = run.stderr.decode(errors="replace").splitlines()
    has_errors = any(line.startswith("Error") for line in lines)
    assert run.returncode == 0 or (run.returncode == 1 and has_errors), (
        f"dciodvfy ended with {run.returncode}"
    )
    assert any(map(_IOD_NAME.fullmatch, lines)), "dciodvfy did not recognize the object"
    return lines


def errors_in(dataset, folder):
    (folder / "object.dcm").write_bytes(dicom_bytes(dataset))
    return [line for line in dciodvfy(folder / "object.dcm") if line.startswith("Error")]
