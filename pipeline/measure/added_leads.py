"""Measures V3R to V6R and V7 to V9 at the beats and boundaries that the twelve leads gave."""

from dataclasses import replace

import numpy as np

from pipeline.measure.amplitudes import Waves, levelled, measure_waves
from pipeline.measure.beat_analysis import USUAL_RR_MS, BeatAnalysis
from pipeline.measure.beats import SAME_BEAT_MS
from pipeline.measure.conditioning import condition, samples
from pipeline.measure.templates import averaged_at
from pipeline.recording import LEADS, Recording, Samples

SHARP_SHARE = 0.6
"""Tuned. A lead that was recorded at another time has other beats, and its average is blurred to less."""


def measure_added_leads(recording: Recording, found: BeatAnalysis) -> dict[str, Waves | None]:
    """None for a lead that does not show those beats. A flat one is left out, as not put on."""
    if not recording.added_mv or found.marks is None or not found.waves:
        return dict.fromkeys(recording.added_mv)
    traces = condition(replace(recording, samples_mv=recording.all_samples_mv[len(LEADS) :], unnamed_mv=()))
    # Each printed column lists its own beats, so a rhythm strip's come twice.
    centres = np.sort(found.centres)
    centres = centres[np.diff(centres, prepend=-np.inf) > samples(SAME_BEAT_MS)]
    beat_mv, scatter_mv = averaged_at(np.where(traces.seen, traces.filled_mv, np.nan), centres)
    beat_mv = levelled(beat_mv, found.marks)
    rr_ms = found.rhythm.rr_ms or USUAL_RR_MS
    waves: dict[str, Waves | None] = {}
    for row, lead in enumerate(recording.added_mv):
        if row not in traces.flat_rows:
            is_sharp = _steepness(beat_mv[row], 100) >= SHARP_SHARE * _steepness(traces.filled_mv[row], 99)
            measured = measure_waves(
                beat_mv[row], found.marks, rr_ms, float(scatter_mv[row]), traces.resolution_mv
            )
            waves[lead] = measured if is_sharp else None
    return waves


def _steepness(trace_mv: Samples, percentile: float) -> float:
    """How far the trace moves in 10 ms where it is steepest."""
    moves_mv = np.abs(trace_mv[samples(10) :] - trace_mv[: -samples(10)])
    return float(np.percentile(np.nan_to_num(moves_mv), percentile))
