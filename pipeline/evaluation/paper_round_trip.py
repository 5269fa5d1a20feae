"""Sends recordings through simulated paper, with or without a known ST shift."""

from dataclasses import replace

import numpy as np

from pipeline.datasets.records import Record
from pipeline.digitize.stages import digitize
from pipeline.errors import UnreadableError
from pipeline.evaluation.statistics import Errors
from pipeline.interpretation import Interpretation
from pipeline.recording import LEADS, RATE_HZ, Recording
from pipeline.synthetic.signals.distortions import with_st_shift
from pipeline.triage import interpret

LARGEST_SHIFT_MV = 0.4
# III, aVR, aVL and aVF from I and II, so that the shifted leads still obey Einthoven's law.
LIMB_LEADS_FROM_TWO = np.array([(1, 0), (0, 1), (-1, 1), (-0.5, -0.5), (1, -0.5), (-0.5, 1)])


def through_paper(recording: Recording, seed: int) -> Interpretation:
    from pipeline.synthetic.pages import print_and_scan  # Slow to import, and only this needs it.

    try:
        reading = digitize(print_and_scan(recording, seed))
    except UnreadableError as error:
        return Interpretation.not_possible(str(error))
    if reading.recording is None:
        return Interpretation.not_possible(reading.reason or "The page was not read")
    read = replace(reading.recording, age_years=recording.age_years, sex=recording.sex)
    return interpret(read, trusted=reading.trusted)


def score_st_shifts(records: list[Record], count: int, seed: int) -> Errors:
    """The truth for each lead is the J level of the untouched digital record plus the shift added to it."""
    rng = np.random.default_rng(seed)
    cases: list[tuple[float | None, float | None]] = []
    for index in rng.permutation(len(records))[:count]:
        recording = records[index].load()
        before = interpret(recording, trusted=True)
        drawn = rng.uniform(-LARGEST_SHIFT_MV, LARGEST_SHIFT_MV, 8)
        shifts_mv = np.r_[LIMB_LEADS_FROM_TWO @ drawn[:2] / 2, drawn[2:]]
        beats = [
            (beat.qrs_onset_s, beat.qrs_offset_s, beat.t_offset_s or beat.qrs_offset_s + 0.25)
            for beat in before.beats
        ]
        shifted = with_st_shift(recording, np.array(beats) * RATE_HZ, shifts_mv)
        after = through_paper(shifted, seed + int(index))
        for lead, shift_mv in zip(LEADS, shifts_mv, strict=True):
            own_mv = before.measurements.st_j_mv.get(lead)
            cases.append(
                (None if own_mv is None else own_mv + shift_mv, after.measurements.st_j_mv.get(lead))
            )
    return Errors.of(cases)
