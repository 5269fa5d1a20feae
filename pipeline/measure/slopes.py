"""Finds beats and wave boundaries by thresholds on slope, with no trained network.

Training uses it to mark beats in records that nobody annotated, and evaluation as the method to beat.
"""

import numpy as np
from scipy import ndimage, signal

from pipeline.measure.conditioning import Traces, samples
from pipeline.measure.window import CENTRE, EVIDENCE_STEP, Boundaries, bridged
from pipeline.recording import RATE_HZ, Samples

_QRS_BAND = signal.butter(2, (7, 25), "bandpass", fs=RATE_HZ, output="sos")


def qrs_evidence(traces: Traces) -> Samples:
    """Pan and Tompkins's band-passed energy, scaled so that a trace's usual QRS reaches 1."""
    band = signal.sosfiltfilt(_QRS_BAND, traces.filled_mv, axis=1)
    energy = ndimage.gaussian_filter1d(np.abs(band)[:, ::EVIDENCE_STEP], samples(28) / EVIDENCE_STEP, axis=1)
    evidence = np.zeros(energy.shape, np.float32)
    for row, seen in enumerate(traces.seen[:, ::EVIDENCE_STEP]):
        if seen.any():
            peaks = ndimage.maximum_filter1d(energy[row] * seen, samples(2000) // EVIDENCE_STEP)
            floor = np.percentile(energy[row, seen], 20)
            evidence[row] = (energy[row] - floor) / (np.median(peaks[seen]) - floor + 1e-6)
    return 1.25 * evidence.clip(0, 1.2)


def delineate(beat_mv: Samples, rr_ms: float) -> Boundaries:
    smooth = ndimage.gaussian_filter1d(bridged(beat_mv), samples(4), axis=1)
    speed = ndimage.maximum_filter1d(np.linalg.norm(np.gradient(smooth, axis=1), axis=0), samples(14))
    peak = CENTRE - samples(50) + int(speed[CENTRE - samples(50) : CENTRE + samples(50)].argmax())
    quiet = speed <= 0.07 * speed[peak] + np.percentile(speed, 25)
    onset = peak - _run(~quiet[peak : peak - samples(130) : -1])
    offset = peak + max(1, _run(~quiet[peak : peak + samples(150)]))
    slow = ndimage.gaussian_filter1d(smooth, samples(12), axis=1)
    size = np.linalg.norm(slow - smooth[:, [onset]], axis=0)
    drift = np.linalg.norm(np.gradient(slow, axis=1), axis=0)

    t_from = offset + samples(60)
    t_until = min(len(size) - 1, max(t_from + samples(40), onset + samples(min(0.7 * rr_ms, 650))))
    t_peak = t_from + int(size[t_from:t_until].argmax())
    fall = t_peak + int(drift[t_peak : min(t_until, t_peak + samples(100)) + 1].argmax())
    t_offset = fall + _run(drift[fall : t_until + 1] > 0.3 * drift[fall])

    p_from = max(0, onset - samples(min(max(0.35 * rr_ms, 100), 280)))
    p_peak = p_from + int(size[p_from : onset - samples(30)].argmax())
    if size[p_peak] < 0.04 or p_peak == p_from:
        return Boundaries(None, None, onset, offset, t_offset)
    return Boundaries(max(0, p_peak - samples(52)), min(onset, p_peak + samples(52)), onset, offset, t_offset)


def _run(flags: np.ndarray) -> int:
    return len(flags) if flags.all() else int(flags.argmin())
