"""Leads that were recorded at the same time show the same beats. Each function marks the rows that do not."""

import numpy as np
from numpy.typing import NDArray

from pipeline.recording import LIMB_LEADS, RATE_HZ, Samples, true_runs

_STEP = RATE_HZ // 50
_STEPS_IN_A_QRS = 5
_SHORTEST_OVERLAP_S = 4
_FEWEST_WITNESSES = 5
# Tuned: correlations of a lead's movement with that of the others.
_IN_STEP = 0.2
_CLEARLY_THE_SAME = 0.75
_LONGEST_SHIFT_S = 1.5
# Tuned: a living trace moves by more in every beat, and never rests at exactly zero between two leaps.
_STILL_S = 0.24
_ZEROED_S = 0.03
_LEAP_MV = 0.04
_SHOWS_BEATS = 1.5
_UNLIKE_OTHER_RESTS = 4
# Tuned: no amplifier is quick enough to go so far and come back within a sample.
_STRAY_MV = 1
_TOUCHED_MV = 0.05

Mask = NDArray[np.bool_]


def leads_out_of_step(samples_mv: Samples) -> Mask:
    """Those whose beats match the others' only when moved in time. A lead that is merely noisy never does."""
    movement = _movement(samples_mv)
    found = np.zeros(len(samples_mv), bool)
    others = _usual(movement)
    for row, own in enumerate(movement):
        both = np.isfinite(own) & np.isfinite(others)
        if both.sum() * _STEP < _SHORTEST_OVERLAP_S * RATE_HZ:
            continue
        correlations = _correlations(own[both], others[both])
        found[row] = (
            correlations[len(correlations) // 2] < _IN_STEP and correlations.max() > _CLEARLY_THE_SAME
        )
    return found


def leads_that_drop_out(samples_mv: Samples) -> Mask:
    """Those that stand quite still for a time while the others go on, as where a stretch was zeroed."""
    movement = _movement(samples_mv)
    usual = np.nan_to_num(_usual(movement))
    is_beat = usual > usual.max(initial=0) / 2
    steps = np.diff(samples_mv)
    anything_moves = np.count_nonzero(np.abs(steps) > 0, axis=0) > 0
    found = np.zeros(len(samples_mv), bool)
    for row, samples in enumerate(samples_mv):
        runs = true_runs(steps[row] == 0, round(_ZEROED_S * RATE_HZ))
        lengths = sorted([0, *(end - start for start, end in runs)])
        # At either end it is padding. A lead that is flat throughout is triage's to report.
        for start, end in (run for run in runs if run[0] > 0 and run[1] < steps.shape[1]):
            leaps = np.abs(samples[[start - 1, end + 1]] - samples[start]).min() >= _LEAP_MV
            found[row] |= leaps and samples[start] == 0
            if end - start >= _STILL_S * RATE_HZ and anything_moves[start:end].mean() > 0.5:
                skips_a_beat = is_beat[start // _STEP + 1 : end // _STEP - _STEPS_IN_A_QRS].any()
                shows_beats = skips_a_beat and np.nanmean(movement[row, is_beat]) > _SHOWS_BEATS
                found[row] |= shows_beats or end - start > _UNLIKE_OTHER_RESTS * lengths[-2]
    return found


def leads_with_a_stray_sample(samples_mv: Samples) -> Mask:
    """Those with one sample far from its neighbours. A pacemaker's spike reaches other electrodes too."""
    before = samples_mv[:, 1:-1] - samples_mv[:, :-2]
    after = samples_mv[:, 1:-1] - samples_mv[:, 2:]
    stands_out_mv = np.where(before * after > 0, np.minimum(np.abs(before), np.abs(after)), 0)
    around_mv = (
        np.abs(np.roll(before, 1, axis=1)) + np.abs(before - after) + np.abs(np.roll(after, -1, axis=1))
    )
    stray = (stands_out_mv > _STRAY_MV) & (around_mv < stands_out_mv / 4)
    touched = stands_out_mv > _TOUCHED_MV
    limbs = len(LIMB_LEADS)
    electrodes = touched[:limbs].any(axis=0) + touched[limbs:].sum(axis=0)
    is_witnessed = np.isfinite(before).sum(axis=0) > _FEWEST_WITNESSES + limbs
    return np.count_nonzero(stray & (electrodes == 1) & is_witnessed, axis=1) > 0


def _movement(samples_mv: Samples) -> NDArray[np.floating]:
    """How far each lead travels in the tenth of a second from each step, against its own mean."""
    count = (samples_mv.shape[1] - 1) // _STEP
    if count < _STEPS_IN_A_QRS:
        return np.empty((len(samples_mv), 0))
    travel = (
        np.abs(np.diff(samples_mv))[:, : count * _STEP].reshape(len(samples_mv), count, _STEP).sum(axis=2)
    )
    travel = np.lib.stride_tricks.sliding_window_view(travel, _STEPS_IN_A_QRS, axis=1).sum(axis=2)
    mean = np.nansum(travel, axis=1) / np.maximum(np.isfinite(travel).sum(axis=1), 1)
    return travel / np.where(mean > 0, mean, np.nan)[:, None]


def _usual(movement: NDArray[np.floating]) -> NDArray[np.floating]:
    """The median of the leads at each step. NaN where too few were recorded to outvote one that is wrong."""
    count = np.isfinite(movement).sum(axis=0)
    middle = np.take_along_axis(np.sort(movement, axis=0), count[None] // 2, axis=0)[0]
    return np.where(count >= _FEWEST_WITNESSES, middle, np.nan)


def _correlations(one: NDArray[np.floating], other: NDArray[np.floating]) -> NDArray[np.floating]:
    """For each shift in time, with no shift in the middle."""
    one = one - one.mean()
    other = other - other.mean()
    reach = round(_LONGEST_SHIFT_S * RATE_HZ / _STEP)
    products = np.correlate(np.pad(one, reach), other, "valid")
    return products / max(float(np.linalg.norm(one) * np.linalg.norm(other)), 1e-9)
