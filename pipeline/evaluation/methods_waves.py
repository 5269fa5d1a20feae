"""The measures of Baydoun's and Wang's papers, for a digitized page against the signal that was printed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.evaluation.statistics import Confusion
from pipeline.interpretation import BeatMarks
from pipeline.measure.conditioning import samples
from pipeline.methods.results import Peak
from pipeline.methods.wang_qrs import WAVES
from pipeline.recording import RATE_HZ, Samples
from pipeline.snr import MOST_SHIFT
from pipeline.training.wang import reference_peaks

SAME_BEAT_S = 0.1
PEAK_REACH_MS = 10
Peaks = Sequence[Mapping[str, Peak | None]]
"""For each beat its q, r and s."""


@dataclass(frozen=True)
class PeakScores:
    """Each has an entry for q, r and s."""

    found: Mapping[str, Confusion]
    errors_mv: Mapping[str, Sequence[float]]


def aligned(truth_mv: Samples, estimate_mv: Samples) -> tuple[np.ndarray, int, float]:
    """The estimate on the truth's time axis and level, with the shift and the offset that were taken off.

    A sample that was not read counts as 0 mV, as in the page SNR.
    """
    printed = np.flatnonzero(np.isfinite(truth_mv))
    padded = np.pad(np.nan_to_num(estimate_mv), (MOST_SHIFT, MOST_SHIFT + len(truth_mv)))
    errors = padded[printed + np.arange(2 * MOST_SHIFT + 1)[:, None]] - truth_mv[printed]
    best = int(errors.var(1).argmin())
    offset_mv = float(np.median(errors[best]))
    return padded[best:][: len(truth_mv)] - offset_mv, best - MOST_SHIFT, offset_mv


def correlation(first: Sequence[float] | np.ndarray, second: Sequence[float] | np.ndarray) -> float:
    """Pearson's, over the pairs that are known; 0 where one side does not vary."""
    pairs = np.array([first, second], float)
    pairs = pairs[:, np.isfinite(pairs).all(0)]
    return float(np.corrcoef(pairs)[0, 1]) if pairs.size and np.ptp(pairs, axis=1).all() else 0.0


def waveform_correlation(truth_mv: Samples, estimate_mv: Samples) -> float:
    """The mean over the printed leads."""
    pairs = [pair for pair in zip(truth_mv, estimate_mv, strict=True) if np.isfinite(pair[0]).any()]
    return float(np.mean([correlation(truth, aligned(truth, estimate)[0]) for truth, estimate in pairs]))


def peaks_between(marks: Sequence[BeatMarks], lead_mv: Samples) -> Peaks:
    """The default's points: the highest of each QRS that it delineated, and the lowest on either side."""
    beats = []
    for beat in marks:
        start = round(beat.qrs_onset_s * RATE_HZ)
        qrs = lead_mv[start : round(beat.qrs_offset_s * RATE_HZ) + 1]
        if np.isfinite(qrs).any():
            r = int(np.nanargmax(qrs))
            places = (int(np.nanargmin(qrs[: r + 1])), r, r + int(np.nanargmin(qrs[r:])))
            peaks = [((start + place) / RATE_HZ, float(qrs[place])) for place in places]
            beats.append(dict(zip(WAVES, peaks, strict=True)))
    return beats


def score_peaks(
    truth_mv: Samples, estimate_mv: Samples, found: Peaks, mm_per_unit: tuple[float, float], pen_mm: float
) -> PeakScores | None:
    """A point is a hit within one line width of the true one. None unless the lead shows qRs or Rs.

    `mm_per_unit` is the paper speed and the gain. A true beat without a Q or an S is left out for that wave.
    """
    reference = reference_peaks(truth_mv)
    if not reference:
        return None
    estimate, shift, offset_mv = aligned(truth_mv, estimate_mv)
    origin, reach = np.array([shift / RATE_HZ, offset_mv]), samples(PEAK_REACH_MS)
    true_s = np.array([beat["r"] for beat in reference], float) / RATE_HZ + origin[0]
    # The reference has no beat that the end of the lead cuts off, so none found there counts as false.
    times = [
        (beat, r[0])
        for beat in found
        if (r := beat["r"]) and true_s[0] - SAME_BEAT_S < r[0] < true_s[-1] + SAME_BEAT_S
    ]
    false_beats = [beat for beat, at in times if np.abs(true_s - at).min() > SAME_BEAT_S]
    counts, errors = {}, {}
    for wave in WAVES:
        hits, false = 0, sum(beat[wave] is not None for beat in false_beats)
        marked = [(each[wave], at) for each, at in zip(reference, true_s, strict=True)]
        known = [(sample, at) for sample, at in marked if sample is not None]
        for sample, true_at in known:
            points = [beat[wave] for beat, at in times if abs(at - true_at) <= SAME_BEAT_S and beat[wave]]
            apart = np.array(points).reshape(-1, 2) - origin - (sample / RATE_HZ, truth_mv[sample])
            is_hit = bool((np.hypot(*(apart * mm_per_unit).T) < pen_mm).any())
            hits, false = hits + is_hit, false + len(points) - is_hit
        extreme = np.max if wave == "r" else np.min
        errors[wave] = [
            float(abs(extreme(estimate[max(sample - reach, 0) : sample + reach + 1]) - truth_mv[sample]))
            for sample, _ in known
        ]
        counts[wave] = Confusion(hits, false, len(known) - hits)
    return PeakScores(counts, errors)
