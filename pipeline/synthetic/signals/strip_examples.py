"""Endless single-lead strips with known beats, for training the beat network."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pipeline.datasets.annotations import Marks
from pipeline.measure.conditioning import samples
from pipeline.measure.window import CENTRE, WIDTH
from pipeline.recording import LEADS, RATE_HZ, Samples
from pipeline.synthetic.signals.beat_examples import (
    TIME,
    MarkedBeat,
    at_rate,
    in_sequence,
    isolated,
    random_gains,
    random_rate_bpm,
    some_leads,
    warped,
)
from pipeline.synthetic.signals.distortions import (
    add_spikes,
    blurred,
    injury_current,
    noise,
    resampled,
    smooth_step,
)


@dataclass(frozen=True, eq=False)
class MarkedStrip:
    samples_mv: Samples
    beats: Marks
    """The middle of every QRS."""
    marks: Marks
    """The boundaries of the dominant beat, counted from the middle of its QRS."""


def real_strip(rng: Generator, source: MarkedStrip, length: int) -> tuple[Samples, Marks]:
    """One lead of a real recording, faster or slower, and where its beats are."""
    whole = source.samples_mv.shape[1]
    pace = min(float(np.exp(rng.normal(0.05, 0.2))), whole / length)
    start = rng.uniform(0, max(0, whole - pace * length))
    row = resampled(source.samples_mv[rng.integers(len(LEADS)), None], start + pace * np.arange(length))
    beats = (source.beats - start) / pace
    if rng.random() < 0.3:
        onset, j, t_end = CENTRE + source.marks[2:] / pace
        shift = MarkedBeat(injury_current(rng, WIDTH, onset, j, t_end, 1) * rng.normal(0, 0.4), source.marks)
        row += in_sequence([(shift, at) for at in beats], length)
    return _spoiled(rng, row, beats), beats


def made_strip(rng: Generator, usual: MarkedBeat, ectopic: MarkedBeat, length: int) -> tuple[Samples, Marks]:
    """Rates and mixtures of beats that the recordings seldom show."""
    rr = samples(60_000 / random_rate_bpm(rng))
    beat = at_rate(rng, MarkedBeat(some_leads(rng, usual.beat_mv, 1), usual.marks), rr)
    odd = isolated(MarkedBeat(some_leads(rng, ectopic.beat_mv, 1), ectopic.marks), keep_p=False)
    odd = warped(rng, odd, rng.uniform(0.7, 1), 0.1, qrs_ms=rng.uniform(120, 200))
    odd = MarkedBeat(odd.beat_mv * random_gains(rng, 1) * rng.uniform(0.8, 2), odd.marks)
    if rng.random() < 0.1:
        beat, rr = odd, samples(rng.uniform(270, 550))
    ectopic_share = rng.choice([0, 0, 0.15, 0.5]) if rr > samples(450) else 0
    unevenness = rng.choice([0.01, 0.03, 0.2])
    placed, at = [], -rng.uniform(1, 2) * rr
    while at < length + rr:
        placed.append((beat, at))
        if rng.random() < ectopic_share:
            placed.append((odd, at + max(samples(330), rr * rng.uniform(0.45, 0.8))))
            at += rr
        at += max(samples(230), rr * np.exp(rng.normal(0, unevenness)))
    beats = np.array([at + each.marks[2:4].mean() - CENTRE for each, at in placed])
    return _spoiled(rng, in_sequence(placed, length), beats), beats


def blocked_strip(
    rng: Generator, atrial: MarkedBeat, escape: MarkedBeat, length: int
) -> tuple[Samples, Marks]:
    """Heart block: P waves keep their own pace, over slow beats or none."""
    first, last = np.nan_to_num(atrial.marks[:2])
    row = some_leads(rng, atrial.beat_mv, 1)
    during = smooth_step(TIME, first - 5, first + 5) - smooth_step(TIME, last - 5, last + 5)
    p_wave = (row - row[:, [int(max(0, first))]]) * during
    p_wave *= min(rng.uniform(1, 3), 0.35 / (np.abs(p_wave).max() + 1e-6))
    pp, rr = samples(rng.uniform(430, 1000)), samples(rng.uniform(1100, 2400))
    placed = [(MarkedBeat(p_wave, atrial.marks), at) for at in np.arange(-rng.random() * pp, length + pp, pp)]
    beat = isolated(MarkedBeat(some_leads(rng, escape.beat_mv, 1), escape.marks), keep_p=False)
    beat = warped(rng, beat, rng.uniform(1, 1.3), 0.1, qrs_ms=rng.uniform(85, 180))
    times = np.arange(-rng.random() * rr, length + rr, rr) if rng.random() < 0.85 else np.zeros(0)
    beats = times + beat.marks[2:4].mean() - CENTRE
    return _spoiled(rng, in_sequence(placed + [(beat, at) for at in times], length), beats), beats


def beatless_strip(rng: Generator, length: int) -> tuple[Samples, Marks]:
    """Noise, or waves that wander in pace and size as ventricular fibrillation does."""

    def wandering(ms: float) -> Samples:
        return resampled(rng.standard_normal((1, length), np.float32), np.arange(length) / samples(ms))

    row = noise(rng, 1, length, rng.choice([0.01, 0.05, 0.2]))
    if rng.random() < 0.6:
        phase = np.cumsum(rng.uniform(3.5, 8) * (1 + 0.3 * wandering(150))) * 2 * np.pi / RATE_HZ
        waves = (np.sin(phase) + 0.25 * wandering(300) * np.sin(2 * phase)) * (1 + 0.4 * wandering(400))
        row = 0.2 * row + rng.uniform(0.05, 0.8) * waves
    return row.astype(np.float32), np.zeros(0)


def _spoiled(rng: Generator, row: Samples, beats: Marks) -> Samples:
    length = row.shape[1]
    row = row * random_gains(rng, 1)
    for lead_ms in (rng.uniform(50, 90), rng.uniform(170, 280)):
        if rng.random() < 0.06:
            add_spikes(rng, row, beats - samples(lead_ms))
    if rng.random() < 0.1:
        add_spikes(rng, row, rng.uniform(0, length, 2))
    if rng.random() < 0.1:
        row[:, rng.integers(length) :] += rng.normal(0, 0.3)
    if rng.random() < 0.5:
        row = blurred(rng, row)
    return row + noise(rng, 1, length, rng.choice([0.002, 0.008, 0.02, 0.045]))
