"""One median beat for each lead, from the stored samples and wave marks."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, signal

from gateway.console.schemas import responses
from pipeline.interpretation import BeatMarks
from pipeline.measure.beats import REFRACTORY_MS, recorded_together
from pipeline.measure.conditioning import Indices, samples
from pipeline.measure.window import cut
from pipeline.recording import Recording, Samples

BEFORE_MS = 400
AFTER_MS = 800
"""Around the QRS onset: room for a long PR and a long QT."""
_LEVEL_MS = (20, 4)
"""The stretch before the QRS onset that triage takes as zero."""
_LEAST_QRS_SHARE = 0.3
"""Of a column's steepest stretch. Marks on less than this lie between its beats."""


def median_beats(recording: Recording, beats: Sequence[BeatMarks]) -> responses.MedianBeats | None:
    dominant = [beat for beat in beats if beat.dominant]
    if not dominant:
        return None

    def mark_ms(name: str) -> float | None:
        lags = [at - beat.qrs_onset_s for beat in dominant if (at := getattr(beat, name)) is not None]
        return round(1000 * float(np.median(lags))) if lags else None

    qrs_ms = mark_ms("qrs_offset_s") or 0
    samples_mv = recording.all_samples_mv
    names = recording.lead_names
    medians = {}
    counts = {}
    for rows in recorded_together(np.isfinite(samples_mv)):
        onsets = _onsets(samples_mv[rows], beats, samples(qrs_ms))
        for row in rows:
            pieces = _levelled_beats(samples_mv[row], onsets, samples(qrs_ms))
            if len(pieces):
                medians[names[row]] = _median(pieces)
                counts[names[row]] = len(pieces)
    if not medians:
        return None
    return responses.MedianBeats(
        start_ms=-BEFORE_MS,
        leads_mv={lead: responses.plain(medians[lead], 3) for lead in names if lead in medians},
        beat_counts=counts,
        p_onset_ms=mark_ms("p_onset_s"),
        p_offset_ms=mark_ms("p_offset_s"),
        qrs_offset_ms=qrs_ms,
        t_offset_ms=mark_ms("t_offset_s"),
    )


def _onsets(column: Samples, beats: Sequence[BeatMarks], qrs: int) -> Indices:
    """Some carts print the same seconds in every column, and then the marks fit only the rhythm strip."""
    slopes = np.nansum(np.abs(np.diff(column, axis=1, append=np.nan)), axis=0)
    steepness = ndimage.uniform_filter1d(slopes, max(qrs, 1))
    for beat in beats:
        if not beat.dominant:
            first = samples(1000 * beat.qrs_onset_s - REFRACTORY_MS / 2)
            steepness[max(first, 0) : samples(1000 * beat.qrs_offset_s + REFRACTORY_MS)] = 0
    marked = np.array([samples(1000 * beat.qrs_onset_s) for beat in beats if beat.dominant])
    middles = (marked + qrs // 2).clip(0, len(slopes) - 1)
    shown = middles[np.isfinite(column[:, middles]).any(axis=0)]
    if not len(shown):
        return marked
    peaks = signal.find_peaks(steepness, height=0.5 * steepness.max(), distance=samples(REFRACTORY_MS))[0]
    # The usual peak, not the highest, which may be a spike of noise.
    rivals = np.sort(steepness[signal.find_peaks(steepness, distance=samples(REFRACTORY_MS))[0]])
    usual = np.median(rivals[-len(shown) :]) if len(rivals) else 0
    if np.median(steepness[shown]) >= _LEAST_QRS_SHARE * usual:
        return marked
    return np.array([_middle(slopes, peak, qrs) - qrs // 2 for peak in peaks], np.int64)


def _middle(slopes: Samples, peak: int, qrs: int) -> int:
    around = np.arange(max(peak - qrs, 0), min(peak + qrs, len(slopes)))
    return round(np.average(around, weights=slopes[around] ** 2 + 1e-12))


def _levelled_beats(lead_mv: Samples, onsets: Indices, qrs: int) -> Samples:
    """Those whose QRS was read, each against its own level, so that a wandering baseline cancels."""
    onset = samples(BEFORE_MS)
    pieces = cut(lead_mv[None], onsets, onset, samples(BEFORE_MS + AFTER_MS))[:, 0]
    levels = pieces[:, onset - samples(_LEVEL_MS[0]) : onset - samples(_LEVEL_MS[1])].mean(axis=1)
    whole = np.isfinite(levels) & (np.isfinite(pieces[:, onset : onset + qrs + 1]).mean(axis=1) > 0.7)
    return (pieces - levels[:, None])[whole]


def _median(pieces: Samples) -> Samples:
    ordered = np.sort(pieces, axis=0)
    count = np.isfinite(pieces).sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack([(count - 1) // 2, count // 2]), axis=0)
    return np.asarray(middle.mean(axis=0))
