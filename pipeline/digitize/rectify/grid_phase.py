"""Measures the ruling's phase in each square of a mesh, and turns it into how far to move that square."""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lattice_fit import differences, smoothest
from pipeline.digitize.rectify.mesh import resample
from pipeline.page import Image

SAMPLES = 20
"""Pixels across one square while its phase is measured."""
HARMONICS = np.arange(1, 6)
Phases = NDArray[np.complex64]


def phases_of(lines: Image, points: Plane) -> tuple[Phases, Phases]:
    """For the upright and the level lines, each square's Fourier coefficients: (rows, columns, harmonics)."""
    return phases_in(resample(lines, points, SAMPLES, cv2.INTER_LINEAR, 0))


def phases_in(squares: Image) -> tuple[Phases, Phases]:
    """As `phases_of`, from lines that are resampled already."""
    rows, columns = (side // SAMPLES for side in squares.shape)
    waves = (
        np.exp(-2j * np.pi * np.outer(np.arange(SAMPLES), HARMONICS) / SAMPLES).astype(np.complex64) / SAMPLES
    )
    flat, mean = squares.astype(np.float32), np.full(SAMPLES, 1 / SAMPLES, np.float32)
    across = (mean @ flat.reshape(rows, SAMPLES, -1)).reshape(rows, columns, SAMPLES)
    down = (flat.reshape(-1, SAMPLES) @ mean).reshape(rows, SAMPLES, columns)
    return across @ waves, down.transpose(0, 2, 1) @ waves


def blurred(values: NDArray[np.generic], sigma: float) -> NDArray[np.complex64]:
    return ndimage.gaussian_filter(values, sigma, axes=(0, 1), mode="constant", truncate=2.5)


def linear_shift(phases: Phases) -> Matrix:
    """The even stretch and turn that bring all squares into phase, from the peak of the page's spectrum."""
    rows, columns, _ = phases.shape
    centred = [np.arange(count) - (count - 1) / 2 for count in (rows, columns)]
    slopes = np.zeros(2)
    for reach, count in ((0.06, 121), (0.001, 21), (0.0001, 11)):
        trials = slopes[:, None] + np.linspace(-reach, reach, count)
        power = np.zeros((count, count))
        turns = [
            np.exp(2j * np.pi * np.outer(t, c)).astype(np.complex64)
            for t, c in zip(trials, centred, strict=True)
        ]
        down, across = turns
        for index in range(len(HARMONICS)):
            power += np.abs(down @ phases[..., index] @ across.T) ** 2
            down, across = down * turns[0], across * turns[1]
        slopes = trials[(0, 1), np.unravel_index(np.argmax(power), power.shape)]
    return np.add.outer(slopes[0] * centred[0], slopes[1] * centred[1])


def unwrapped_shift(phases: Phases, stiffness: float) -> Matrix:
    """The shift in squares, from how the phase of one harmonic changes between neighbours."""
    smooth = blurred(phases, 0.9)
    coherence = np.abs(smooth) ** 2 / (blurred(np.abs(phases) ** 2, 0.9).real + 4)
    # A low harmonic cannot slip by a line, so it is preferred wherever it is clear enough.
    harmonic = int(np.argmax((coherence**2).mean((0, 1)) * (1, 0.6, 0.4, 0.3, 0.4)))
    wave, trust = smooth[..., harmonic], np.clip(coherence[..., harmonic] * 2 - 0.7, 0, 1) ** 2
    steps = [-np.angle(wave[1:] * wave[:-1].conj()), -np.angle(wave[:, 1:] * wave[:, :-1].conj())]
    slopes = np.concatenate([step.ravel() for step in steps]) / (2 * np.pi * (harmonic + 1))
    weights = np.concatenate(
        [np.minimum(trust[1:], trust[:-1]).ravel(), np.minimum(trust[:, 1:], trust[:, :-1]).ravel()]
    )
    gradient = differences(trust.shape, 1)
    shift = smoothest(gradient, slopes, weights, trust.shape, stiffness)
    weights = weights / (1 + ((gradient @ shift.ravel() - slopes) / 0.02) ** 2)
    return smoothest(gradient, slopes, weights, trust.shape, stiffness)


def residual_shift(phases: Phases, sigma: float) -> tuple[Matrix, Plane]:
    """The shift that best matches each square to the page's average square, and how well it then matches."""
    template = phases.mean((0, 1))
    smooth = blurred(phases, sigma)
    candidates = np.linspace(-0.5, 0.5, 101)
    turns = np.exp(2j * np.pi * np.outer(HARMONICS, candidates)).astype(np.complex64)
    match = ((smooth * template.conj()) @ turns).real
    size = np.sqrt(blurred((np.abs(phases) ** 2).sum(2), sigma).real + 4) * (np.linalg.norm(template) + 1e-6)
    best = np.argmax(match * (1 - 2 * candidates**2), 2).clip(1, 99)[..., None]
    before, peak, after = (np.take_along_axis(match, best + offset, 2)[..., 0] for offset in (-1, 0, 1))
    between = ((before - after) / np.minimum(2 * (before - 2 * peak + after), -1e-9)).clip(-1, 1)
    trust = (np.clip(peak / size * 2 - 0.8, 0, 1) ** 2).astype(np.float32)
    return candidates[best[..., 0]] + between * 0.01, trust
