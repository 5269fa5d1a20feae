"""Flutter waves: how evenly they repeat, unlike those of fibrillation, and what they do to an ST level."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipeline import criteria
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.measure.conditioning import samples
from pipeline.measure.rhythm_analysis import WINDOW_MS
from pipeline.measure.rhythm_network import HALF_QRS, SLOW_HZ, slowed, without_qrst
from pipeline.measure.window import EVIDENCE_STEP, bridged
from pipeline.recording import LEADS

ATRIAL_LEADS = [LEADS.index(lead) for lead in ("II", "III", "aVF", "V1")]
BEFORE_QRS_MS = 120
"""Half a flutter wave, and short enough to stay clear of the last T wave."""


def atrial_periodicity(found: BeatAnalysis) -> float:
    """Up to 1: the autocorrelation, at a flutter's cycle, of what is left without the QRS and T."""
    end = samples(WINDOW_MS)
    seen = found.traces.seen[ATRIAL_LEADS, :end:EVIDENCE_STEP]
    beats = found.rhythm.beats[found.rhythm.beats < end] // EVIDENCE_STEP
    if len(beats) < 3 or not seen.any():
        return 0.0
    level = slowed(found.traces.filled_mv[ATRIAL_LEADS, :end])
    level = level - ndimage.uniform_filter1d(level, SLOW_HZ, axis=1, mode="nearest")
    rest = ndimage.gaussian_filter1d(without_qrst(level, seen, beats), 1.5, axis=1)
    clear = seen & (np.abs(np.arange(seen.shape[1])[:, None] - beats).min(axis=1) > HALF_QRS)
    rest = (rest - ndimage.uniform_filter1d(rest, SLOW_HZ // 4, axis=1)) * clear

    def correlation(lag: int) -> float:
        both = clear[:, lag:] & clear[:, :-lag]
        later = rest[:, lag:] * both
        earlier = rest[:, :-lag] * both
        sizes = np.sqrt((later**2).sum(axis=1) * (earlier**2).sum(axis=1) + 1e-9)
        return float(((later * earlier).sum(axis=1) / sizes)[seen.any(axis=1)].mean())

    shortest, longest = (ms * SLOW_HZ // 1000 for ms in criteria.FLUTTER_CYCLE_MS)
    return max(
        (correlation(cycle) + correlation(2 * cycle) - correlation(cycle // 2)) / 3
        for cycle in range(shortest, longest + 1)
    )


def with_atrial_waves_as_error(found: BeatAnalysis) -> BeatAnalysis:
    """Flutter waves that keep step with the beats survive averaging, and move the baseline or the J point."""
    if found.marks is None:
        return found
    onset = found.marks.qrs_onset
    swings_mv = np.ptp(bridged(found.beat_mv)[:, onset - samples(BEFORE_QRS_MS) : onset], axis=1)
    waves = {
        lead: replace(each, st_error_mv=float(np.hypot(each.st_error_mv, swings_mv[LEADS.index(lead)] / 2)))
        for lead, each in found.waves.items()
    }
    return replace(found, waves=waves)
