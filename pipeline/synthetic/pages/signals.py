"""The signals that generated pages show."""

from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.datasets.records import read_records
from pipeline.recording import RATE_HZ, Recording, Samples
from pipeline.synthetic.pages.drawing import log_uniform, pick


def training_recordings(table: Path) -> list[Recording]:
    return [without_gaps(record.load()) for record in read_records(table, "train")]


def without_gaps(recording: Recording) -> Recording:
    """Repeats what was read of each lead. A record from paper would else be printed as mostly flat lines."""
    leads = [np.resize(lead[np.isfinite(lead)], len(lead)) for lead in recording.samples_mv]
    return replace(recording, samples_mv=np.stack(leads))


def beat_marks(samples_mv: Samples) -> NDArray[np.bool_]:
    """The steepest sample of each beat."""
    slope = np.abs(np.diff(samples_mv, prepend=samples_mv[:, :1])).sum(0)
    return (slope == cv2.dilate(slope[None], np.ones((1, 201), np.uint8))[0]) & (slope > 0.4 * slope.max())


def domes(is_beat: NDArray[np.bool_], spread_mv: float, rng: np.random.Generator) -> NDArray[np.float64]:
    """For each lead, a broad wave of its own height after every beat, like the ST segment of an infarct."""
    dome = np.sin(np.linspace(0, np.pi, int(rng.integers(110, 190)))) ** rng.uniform(0.25, 1)
    return rng.normal(0, spread_mv, (12, 1)) * np.convolve(is_beat, dome)[: len(is_beat)]


def vary(recording: Recording, rng: np.random.Generator) -> Recording:
    """Widens the stock: faster, taller, noisier, wandering, paced, with ST shifts or a lead off."""
    samples = np.nan_to_num(recording.samples_mv)
    count = 10 * RATE_HZ
    position = (rng.uniform(0, count) + np.arange(count) * pick(rng, 1, 1, rng.uniform(0.8, 1.9))) % (
        2 * samples.shape[1] - 2
    )
    position = np.minimum(position, 2 * samples.shape[1] - 2 - position)
    samples = np.stack([np.interp(position, np.arange(len(lead)), lead) for lead in samples]).astype(
        np.float32
    )
    samples -= np.median(samples, axis=1, keepdims=True)
    is_beat = beat_marks(samples)
    if rng.random() < 0.2:
        samples += domes(is_beat, 0.35, rng)
    samples *= pick(rng, 1, log_uniform(rng, 0.5, 2.2))
    # Most training records are stored below 500 Hz, so the fine detail of a real trace has to be put back.
    detail = samples - cv2.GaussianBlur(samples, (0, 0), 3, sigmaY=1e-3)
    samples += detail * pick(rng, 0, rng.uniform(0, 1.2))
    noise = cv2.GaussianBlur(
        rng.standard_normal((12, count), np.float32), (0, 0), rng.uniform(0.6, 2.5), sigmaY=1e-3
    )
    samples += noise * log_uniform(rng, 0.002, 0.07) * rng.uniform(0.3, 1.5, (12, 1))
    time_s = np.arange(count) / RATE_HZ
    if rng.random() < 0.08:
        samples += rng.uniform(0, 0.07, (12, 1)) * np.sin(2 * np.pi * pick(rng, 50, 60) * time_s)
    if rng.random() < 0.3:  # A cart's muscle filter leaves long stretches quite level.
        samples = cv2.GaussianBlur(samples, (0, 0), rng.uniform(1.5, 3), sigmaY=1e-3)
        samples *= np.clip(cv2.GaussianBlur(np.abs(samples), (0, 0), 12, sigmaY=1e-3) / 0.06, 0, 1) ** pick(
            rng, 0, 1
        )
    wander = np.sin(2 * np.pi * rng.uniform(0.05, 0.5, (12, 1)) * time_s + rng.uniform(0, 7, (12, 1)))
    samples += wander * rng.normal(0, pick(rng, 0.002, 0.02, 0.2), (12, 1)) + rng.normal(0, 0.08, (12, 1))
    if rng.random() < 0.1:
        spike = pick(rng, [0.5, 1, 0.4], [1.0], [1, -0.3])
        for before in pick(rng, (25,), (25,), (100,), (25, 110)):
            samples += rng.normal(0, 0.7, (12, 1)) * np.convolve(np.roll(is_beat, -before), spike)[:count]
    samples[rng.random(12) < 0.02] = 0
    return Recording(samples)
