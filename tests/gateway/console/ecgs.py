"""A digital ECG with inverted T waves, made from the recording that ships with pydicom."""

from datetime import datetime, timedelta

import numpy as np
from scipy.signal import find_peaks

from gateway.demo.pages import recorded
from gateway.exports.dicom.common import dicom_bytes
from pipeline.recording import LEADS, RATE_HZ
from tests.gateway.samples import waveform

# Millivolts to add, by seconds from the R peak.
_SHIFT = ((0.1, 0.26, 0.38), (0, -0.75, 0))


def minutes_ago(minutes):
    """The samples all have the same beats, so two of the same second would pass for one recording."""
    return {"AcquisitionDateTime": f"{datetime.now() - timedelta(minutes=minutes):%Y%m%d%H%M%S}"}


def inverted_t_waves(patient_id, **tags):
    r_peaks, _ = find_peaks(recorded().lead("V5"), prominence=1.0, distance=RATE_HZ // 2)
    seconds = np.arange(recorded().samples_mv.shape[1]) / RATE_HZ
    shift_mv = sum(np.interp(seconds - peak / RATE_HZ, *_SHIFT) for peak in r_peaks)
    dataset = waveform(patient_id, **tags)
    (group, *_) = dataset.WaveformSequence
    per_mv = 1000 / float(group.ChannelDefinitionSequence[0].ChannelSensitivity)
    stored = np.frombuffer(group.WaveformData, "<i2").reshape(-1, len(LEADS))
    shifts = np.outer(shift_mv * per_mv, [lead in ("V4", "V5") for lead in LEADS])
    group.WaveformData = (stored + shifts).round().astype("<i2").tobytes()
    return dicom_bytes(dataset)
