"""DCMTK's storescp as the PACS. It keeps every copy that it is sent, and they are read at the end."""

import hashlib
import io
import os
import subprocess

import numpy as np
from pydicom import dcmread

from tests.gateway.waiting import free_port
from tests.soak.ledger import Waveform, prior_in
from tests.soak.material import serial_in
from tests.support import peer

DCMTK_ENVIRONMENT = os.environ | {"TCP_NODELAY": "1"}


class Pacs:
    def __init__(self, folder):
        self.port, self._folder, self._process = free_port(), folder, None
        folder.mkdir()

    def start(self, *misbehaviour):
        options = ["--quiet", "--bit-preserving", "--unique-filenames", "--max-pdu", "131072", *misbehaviour]
        command = [peer("storescp"), *options, "--output-directory", self._folder, str(self.port)]
        self._process = subprocess.Popen(command, env=DCMTK_ENVIRONMENT)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def waveforms(self):
        """A file that a kill cut short was never acknowledged, and does not count."""
        return [waveform for path in self._folder.iterdir() if (waveform := _read(path))]


def _read(path):
    content = path.read_bytes()
    try:
        dataset = dcmread(io.BytesIO(content))
        group = dataset.WaveformSequence[0]
        shape = (group.NumberOfWaveformSamples, group.NumberOfWaveformChannels)
        samples = np.frombuffer(group.WaveformData, "<i2").reshape(shape)
    except Exception:  # noqa: BLE001  pydicom raises a dozen unrelated types.
        return None
    measured = (each for each in dataset.WaveformAnnotationSequence if "NumericValue" in each)
    rates = (each.NumericValue for each in measured if each.ConceptNameCodeSequence[0].CodeValue == "8867-4")
    return Waveform(
        recorded_at=dataset.AcquisitionDateTime[:14],
        instance_uid=str(dataset.SOPInstanceUID),
        digest=hashlib.sha256(content).hexdigest(),
        patient_id=dataset.PatientID,
        accession=dataset.AccessionNumber,
        prior_at=prior_in(content),
        serial=serial_in(samples[:8, 0] * float(group.ChannelDefinitionSequence[0].ChannelSensitivity)),
        rate_bpm=next(map(float, rates), None),
    )
