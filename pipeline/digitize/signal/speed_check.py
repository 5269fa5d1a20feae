"""Checks a paper speed that was assumed, or is unusual, against the lengths of the heart's own waves."""

from dataclasses import replace

import numpy as np
from scipy import signal

from pipeline.digitize.signal.scale import USUAL_SPEED_MM_S, Scale
from pipeline.interpretation import Measurements
from pipeline.measure.beat_analysis import analyze_beats
from pipeline.measure.intervals_and_axes import summarize
from pipeline.recording import RATE_HZ, Recording
from pipeline.result import Doubt

COMMON_SPEEDS_MM_S = (USUAL_SPEED_MM_S, 2 * USUAL_SPEED_MM_S)
# Few adults' ECGs lie outside these ranges, and hardly any that do come inside them at half or double speed.
ORDINARY_RATE_BPM = (42, 130)
ORDINARY_QRS_MS = (72, 165)
ORDINARY_QTC_MS = (360, 520)
LIKELY_RATE_BPM = (42, 115)
"""Any faster, and a bundle branch block at 60 a minute would pass for a sinus tachycardia."""
LEAST_WIDENING = 1.4
SHORTEST_RR_S = 0.2


def speed_doubts(recording: Recording, scale: Scale) -> tuple[Doubt, ...]:
    """The speed is left as it is, so that a true bradycardia or tachycardia still raises its alarm."""
    if scale.speed_is_sure:
        return ()
    for speed in COMMON_SPEEDS_MM_S:
        if speed != scale.speed_mm_s and _fits_better(recording, speed / scale.speed_mm_s):
            text = f"The beats fit a speed of {speed:g} mm/s better than the {scale.speed_mm_s:g} mm/s used"
            return (Doubt("scale", text),)
    return ()


def _fits_better(recording: Recording, factor: float) -> bool:
    if not _within(_rough_rate_bpm(recording) * factor, LIKELY_RATE_BPM):
        return False
    other = summarize(analyze_beats(_sped_up(recording, factor)))
    if not _is_ordinary(other):
        return False
    as_read = summarize(analyze_beats(recording))
    # A slow heart with narrow complexes is a bradycardia, whatever it would look like sped up.
    is_narrow = (as_read.qrs_ms or np.inf) < LEAST_WIDENING * (other.qrs_ms or 0)
    return not (_is_ordinary(as_read) or (factor > 1 and is_narrow))


def _rough_rate_bpm(recording: Recording) -> float:
    """Spares most pages the time that measuring takes."""
    steepness = np.nan_to_num(np.abs(recording.samples_mv[:, 8:] - recording.samples_mv[:, :-8])).sum(0)
    tall = 0.5 * np.percentile(steepness, 99.5)
    beats = signal.find_peaks(steepness, height=tall, distance=SHORTEST_RR_S * RATE_HZ)[0]
    return 60 * RATE_HZ / float(np.median(np.diff(beats))) if len(beats) > 1 else 0


def _sped_up(recording: Recording, factor: float) -> Recording:
    times = np.arange(recording.samples_mv.shape[1])
    leads = [np.interp(np.arange(0, times[-1], factor), times, lead) for lead in recording.samples_mv]
    return replace(recording, samples_mv=np.array(leads, np.float32), unnamed_mv=(), pacing_spikes_s=())


def _is_ordinary(found: Measurements) -> bool:
    return (
        _within(found.heart_rate_bpm, ORDINARY_RATE_BPM)
        and _within(found.qrs_ms, ORDINARY_QRS_MS)
        and _within(found.qtc_ms, ORDINARY_QTC_MS)
    )


def _within(value: float | None, limits: tuple[float, float]) -> bool:
    return value is not None and limits[0] <= value <= limits[1]
