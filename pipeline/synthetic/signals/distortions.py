"""What disease and paper do to a signal, imitated for training and evaluation."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from pipeline.measure.conditioning import samples
from pipeline.recording import LEADS, RATE_HZ, Recording, Samples


def smooth_step(time: np.ndarray, start: float, end: float) -> Samples:
    part = ((time - start) / max(end - start, 1)).clip(0, 1)
    return (part * part * (3 - 2 * part)).astype(np.float32)


def injury_current(rng: Generator, length: int, onset: float, j: float, t_end: float, leads: int) -> Samples:
    """Shifts of about 1 at the J point: flat, sloping or domed, rising in the QRS and fading with the T."""
    time = np.arange(length, dtype=np.float32)
    risen = j - rng.uniform(0, 0.35) * (j - onset)
    rise = smooth_step(time, onset + rng.uniform(0.15, 0.8) * (risen - onset), risen)
    fall = 1 - smooth_step(time, j + rng.uniform(0.05, 0.75) * (t_end - j), t_end)
    along = ((time - j) / (t_end - j)).clip(0, 1)
    slope = (rng.uniform(-0.7, 2) + rng.normal(0, 0.5, (leads, 1))).astype(np.float32)
    return rise * fall * (1 + slope * along ** rng.uniform(0.7, 1.6))


def with_st_shift(recording: Recording, beats: np.ndarray, shifts_mv: np.ndarray) -> Recording:
    """Adds to each lead a level ST shift. `beats` holds each QRS onset, J point and T end in samples."""
    time = np.arange(recording.samples_mv.shape[1])
    shape = np.zeros(len(time), np.float32)
    for onset, j, t_end in beats:
        shape += smooth_step(time, (onset + j) / 2, j) - smooth_step(time, (j + t_end) / 2, t_end)
    return replace(
        recording, samples_mv=(recording.samples_mv + np.outer(shifts_mv, shape)).astype(np.float32)
    )


def resampled(rows: Samples, at: np.ndarray) -> Samples:
    at = at.clip(0, rows.shape[1] - 1.001)
    left = at.astype(np.int64)
    part = (at - left).astype(np.float32)
    return rows.take(left, axis=1) * (1 - part) + rows.take(left + 1, axis=1) * part


def noise(rng: Generator, leads: int, length: int, size_mv: float) -> Samples:
    """Tremor, slower artefact, drift and sometimes hum, each of its own size in each lead."""
    total = np.zeros((leads, length), np.float32)
    for step, share in ((rng.uniform(1, 4), 1.0), (rng.uniform(6, 30), 0.6), (rng.uniform(150, 500), 3.0)):
        knots = rng.standard_normal((leads, int(length / step) + 3), np.float32)
        knots *= share * rng.exponential(size_mv, (leads, 1)).astype(np.float32)
        total += resampled(knots, np.arange(length) / step + rng.random())
    if rng.random() < 0.08:
        hum = np.sin(np.arange(length) * 2 * np.pi * rng.uniform(49, 61) / RATE_HZ)
        total += hum * rng.normal(0, 2 * size_mv, (leads, 1))
    return total


def blurred(rng: Generator, rows: Samples) -> Samples:
    """As by a cart's 40 Hz filter or a coarse scan."""
    return ndimage.gaussian_filter1d(rows, samples(1000) * rng.uniform(0.0008, 0.005), axis=1, truncate=2.5)


def add_spikes(rng: Generator, rows: Samples, places: np.ndarray) -> None:
    width = rng.uniform(0.6, 2.2)
    shape = np.exp(-0.5 * (np.arange(-6, 7) / width) ** 2)
    heights = rng.normal(0, rng.choice([0.2, 0.6, 1.5]), (len(rows), 1))
    for place in places.astype(int):
        if 6 <= place < rows.shape[1] - 7:
            rows[:, place - 6 : place + 7] += heights * shape * rng.uniform(0.5, 1.2)


def as_on_paper(recording: Recording, rng: Generator) -> Recording:
    """The part of each lead that a common layout prints, with a digitizer's errors. No page is drawn."""
    length = recording.samples_mv.shape[1]
    columns = int(rng.choice([4, 4, 4, 2]))
    strips = [(), ("II",), ("II",), ("II",), ("II", "V1", "V5")][rng.integers(5)]
    whole = blurred(rng, recording.samples_mv) + noise(rng, len(LEADS), length, rng.uniform(0.001, 0.008))
    paper = np.full_like(whole, np.nan)
    for column, rows in enumerate(np.split(np.arange(len(LEADS)), columns)):
        first = column * length // columns + rng.integers(samples(30))
        end = (column + 1) * length // columns - rng.integers(samples(30))
        paper[rows, first:end] = resampled(whole[rows], np.arange(first, end) + rng.normal(0, samples(6)))
    for name in strips:
        paper[LEADS.index(name)] = whole[LEADS.index(name)]
    return replace(recording, samples_mv=paper * np.float32(rng.normal(1, 0.02)))
