"""Endless training examples for the wave network, varied from real beats with known boundaries."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pipeline.datasets.annotations import Marks
from pipeline.measure.conditioning import samples
from pipeline.measure.window import CENTRE, WIDTH
from pipeline.recording import LEADS, RATE_HZ, Samples
from pipeline.synthetic.signals.distortions import (
    add_spikes,
    blurred,
    injury_current,
    noise,
    resampled,
    smooth_step,
)

TIME = np.arange(WIDTH, dtype=np.float32)


@dataclass(frozen=True, eq=False)
class MarkedBeat:
    beat_mv: Samples
    """Shape (leads, WIDTH), with no NaN."""
    marks: Marks


def wave_example(rng: Generator, source: MarkedBeat, leads: int) -> MarkedBeat:
    beat = MarkedBeat(some_leads(rng, source.beat_mv, leads), source.marks)
    if rng.random() < 0.5:
        beat = _diseased(rng, warped(rng, beat, rng.uniform(0.85, 1.15), 0.08))
        rows = beat.beat_mv
    else:
        rr = samples(60_000 / random_rate_bpm(rng))
        beat = at_rate(rng, beat, rr)
        rows = in_sequence([(beat, CENTRE + rr * place) for place in range(-2, 4)], WIDTH)
    rows = rows * random_gains(rng, leads)
    if rng.random() < 0.06:
        add_spikes(rng, rows, beat.marks[2:3] - rng.uniform(0, samples(10)))
    if rng.random() < 0.6:
        rows = blurred(rng, rows)
    rows += noise(rng, leads, WIDTH, rng.choice([0.001, 0.003, 0.007, 0.016]))
    for first in range(0, leads if leads > 3 else 0, 3):
        rows[first : first + 3] = resampled(rows[first : first + 3], TIME + rng.normal(0, 0.8))
    if rng.random() < 0.08:
        rows[rng.integers(leads) :, rng.integers(CENTRE + samples(130), WIDTH) :] = np.nan
    if rng.random() < 0.08:
        rows[rng.integers(leads) :, : rng.integers(CENTRE - samples(90))] = np.nan
    return MarkedBeat(rows, beat.marks)


def random_rate_bpm(rng: Generator) -> float:
    return float(np.clip(85 * np.exp(rng.normal(0, 0.45)), 25, 235))


def random_gains(rng: Generator, leads: int) -> Samples:
    sizes = np.exp(rng.normal(0, 0.3) + rng.normal(0, 0.15, (leads, 1)))
    return (sizes * rng.choice([-1, 1], (leads, 1))).astype(np.float32)


def some_leads(rng: Generator, beat_mv: Samples, leads: int) -> Samples:
    """A printed column or any leads, sometimes blended as if the heart lay otherwise."""
    if len(LEADS) % leads == 0 and rng.random() < 0.6:
        rows = beat_mv.reshape(-1, leads, WIDTH)[rng.integers(len(LEADS) // leads)]
    else:
        rows = beat_mv[rng.permutation(len(LEADS))[:leads]]
    if rng.random() < 0.3:
        rows = rows + rng.normal(0, 0.15, (leads, len(LEADS))).astype(np.float32) @ beat_mv
    return rows


def isolated(beat: MarkedBeat, *, keep_p: bool) -> MarkedBeat:
    """The beat without its neighbours, starting and ending at zero."""
    marks = beat.marks.copy()
    if not keep_p:
        marks[:2] = np.nan
    first, last = max(0, int(np.nanmin(marks)) - samples(10)), min(WIDTH - 1, int(marks[4]) + samples(24))
    rows = beat.beat_mv[:, np.arange(WIDTH).clip(first, last)] - beat.beat_mv[:, [first]]
    return MarkedBeat(rows - rows[:, -1:] * smooth_step(TIME, marks[3], last), marks)


def at_rate(rng: Generator, beat: MarkedBeat, rr: int) -> MarkedBeat:
    alone = isolated(beat, keep_p=rng.random() > (0.12 if rr > samples(380) else 0.7))
    qt = min(samples(415) * (rr / RATE_HZ) ** 0.38 * np.exp(rng.normal(0, 0.1)), 0.85 * rr, samples(660))
    return _diseased(rng, warped(rng, alone, qt / (beat.marks[4] - beat.marks[2]), 0.15))


def warped(
    rng: Generator, beat: MarkedBeat, pace: float, variety: float, qrs_ms: float | None = None
) -> MarkedBeat:
    """Stretches each wave on its own. Sometimes the end of the QRS is drawn out, as a block would do."""
    p_onset, p_offset, onset, j, t_end = beat.marks
    if np.isnan(p_onset):
        p_onset, p_offset = onset - samples(160), onset - samples(60)
    knots = np.array([-WIDTH, p_onset, min(p_offset, onset - 1), onset, (onset + j) / 2, j, t_end, 2 * WIDTH])
    stretch = np.exp(rng.normal(0, variety, 7) * [1, 0.7, 2.5, 0.8, 0.8, 0.5, 1])
    stretch *= pace ** np.array([1, 0.3, 0.8, 0.15, 0.15, 1.25, 1])
    if qrs_ms:
        stretch[3:5] = samples(qrs_ms) / (j - onset)
    elif rng.random() < 0.15 and j - onset < samples(125):
        stretch[3:5] *= rng.uniform(1, 1.5), rng.uniform(1.2, 2.1)
    moved = np.r_[0, np.cumsum(np.diff(knots) * stretch)]
    moved += CENTRE + rng.normal(0, samples(16)) - (moved[3] + moved[5]) / 2
    rows = resampled(beat.beat_mv, np.interp(TIME, moved, knots))
    return MarkedBeat(rows, np.interp(beat.marks, knots, moved))


def _diseased(rng: Generator, beat: MarkedBeat) -> MarkedBeat:
    rows: np.ndarray = beat.beat_mv
    onset, j, t_end = beat.marks[2:]
    leads = len(rows)
    if rng.random() < 0.3:
        t_wave = smooth_step(TIME, j, j + samples(100)) - smooth_step(TIME, t_end, t_end + samples(60))
        rows = rows + (rows - rows[:, [int(onset)]]) * t_wave * rng.uniform(-0.7, 1.5)
    if rng.random() < 0.45:
        size_mv = rng.choice([0.08, 0.15, 0.3, 0.8]) * rng.normal(rng.normal(), 0.7, (leads, 1))
        rows = rows + size_mv * injury_current(rng, WIDTH, onset, j, t_end, leads)
    return MarkedBeat(rows.astype(np.float32), beat.marks)


def in_sequence(placed: list[tuple[MarkedBeat, float]], length: int) -> Samples:
    rows = np.zeros((len(placed[0][0].beat_mv), length), np.float32)
    for beat, centre in placed:
        start = round(centre) - CENTRE
        first, end = max(0, start), min(length, start + WIDTH)
        if first < end:
            rows[:, first:end] += beat.beat_mv[:, first - start : end - start]
    return rows
