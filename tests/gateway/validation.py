"""dciodvfy's view of an object."""

import subprocess

from gateway.exports.dicom.common import dicom_bytes
from tests.support import peer


def errors_in(dataset, folder):
    """It can exit with 0 after printing errors, so its lines are read."""
    (folder / "object.dcm").write_bytes(dicom_bytes(dataset))
    report = subprocess.run([peer("dciodvfy"), folder / "object.dcm"], capture_output=True, text=True).stderr
    return [line for line in report.splitlines() if line.startswith("Error")]
