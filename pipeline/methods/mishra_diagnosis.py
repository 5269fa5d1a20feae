"""Mishra's five-class network, which reads 400 points of a single lead. Triage never uses it."""

from functools import cache

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import ndimage
from torch import nn

from pipeline.methods.columns import bridged
from pipeline.networks import load_weights
from pipeline.recording import RATE_HZ, Recording, Samples

WEIGHTS = "mishra_diagnosis"
CLASSES = ("normal", "stemi", "lbbb", "rbbb", "t_wave")
POINTS = 400
POINTS_PER_S = 200
"""One for each pixel column of the straightened page at 25 mm/s."""


def diagnosis_network() -> nn.Module:
    return nn.Sequential(
        *(nn.Unflatten(1, (1, POINTS)), nn.Conv1d(1, 16, 3, padding="same"), nn.ReLU()),
        *(nn.MaxPool1d(4), nn.Flatten()),
        *(nn.Linear(16 * POINTS // 4, 80), nn.ReLU()),
        *(nn.Linear(80, 80), nn.ReLU()),
        nn.Linear(80, len(CLASSES)),
    )


@cache
def _trained_network() -> nn.Module:
    return load_weights(diagnosis_network(), WEIGHTS)


def lead_points(lead_mv: Samples) -> Samples | None:
    """Two seconds around the steepest beat, padded with the end values. None if under a second was read."""
    read = np.flatnonzero(np.isfinite(lead_mv))
    if len(read) < RATE_HZ:
        return None
    whole = bridged(lead_mv[read[0] : read[-1] + 1].astype(np.float64))
    steepness = ndimage.gaussian_filter1d(np.gradient(whole) ** 2, RATE_HZ / 50)
    margin = RATE_HZ // 3
    centre = margin + steepness[margin:-margin].argmax()
    at = centre + (np.arange(POINTS) - POINTS // 2) * RATE_HZ / POINTS_PER_S
    points = np.interp(at, np.arange(len(whole)), whole)
    return (points - np.median(points)).astype(np.float32)


def lead_scores(recording: Recording) -> NDArray[np.float32]:
    """Shape (leads read, classes): what the network makes of each lead alone."""
    points = [each for lead in recording.samples_mv if (each := lead_points(lead)) is not None]
    return (
        _trained_network()(torch.from_numpy(np.array(points, np.float32).reshape(-1, POINTS)))
        .softmax(1)
        .numpy()
    )


def class_scores(recording: Recording) -> dict[str, float]:
    """The mean over the leads; empty if none was read."""
    scores = lead_scores(recording)
    return dict(zip(CLASSES, scores.mean(0).tolist(), strict=True)) if len(scores) else {}
