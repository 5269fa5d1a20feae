"""Notes which stretches of a trace a person has changed, so that the report can mark them."""

from dataclasses import replace

import numpy as np

from pipeline.recording import LEADS, RATE_HZ, true_runs
from pipeline.result import EcgResult, HandEdit

_UNCHANGED_MV = 0.005
_JOINED_SAMPLES = round(0.04 * RATE_HZ)
"""A redrawn stretch crosses the old trace here and there."""


def with_edits_marked(corrected: EcgResult, before: EcgResult) -> EcgResult:
    new = corrected.reading.recording
    old = before.reading.recording
    if new is None or old is None or new.samples_mv.shape != old.samples_mv.shape:
        return corrected
    changed = ~np.isclose(new.samples_mv, old.samples_mv, rtol=0, atol=_UNCHANGED_MV, equal_nan=True)
    for each in before.reading.hand_edits:
        changed[LEADS.index(each.lead), round(each.start_s * RATE_HZ) : round(each.end_s * RATE_HZ)] = True
    edits = []
    for lead, samples in zip(LEADS, changed, strict=True):
        for start, end in true_runs(~samples):
            samples[start:end] = start > 0 and end < len(samples) and end - start < _JOINED_SAMPLES
        edits += [HandEdit(lead, start / RATE_HZ, end / RATE_HZ) for start, end in true_runs(samples)]
    return replace(corrected, reading=replace(corrected.reading, hand_edits=tuple(edits)))
