"""Finds the grid again where the paper curls away too steeply for the mesh to follow its phase.

The spectrum of a few squares gives the pitch and direction of their lines, however far these are from the
mesh's. Summed over the page, the differences say how far to move each square.
"""

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lattice_fit import differences, smoothest
from pipeline.page import Image

WINDOW_SQUARES = 4
STRIDE_SQUARES = 2
STRETCHES = np.linspace(-0.18, 0.18, 25)
"""Under a fifth, at which the 1 mm lines would pass for the fourth harmonic of the 5 mm lines."""
LEANS = np.linspace(-0.3, 0.3, 41)
LEAST_CURL = 0.03
LEAST_CURLED_TILES = 4
"""With fewer tiles stretched or leaning this much, a second try is not worth its time."""
LEAST_CONTRAST = 2.2
"""Of the best comb over the average one. Blank paper and desks stay under it."""


def curl_shifts(flat: Image, ruled: NDArray[np.bool_]) -> list[Matrix]:
    """How many squares to move each square across and down, if any. `flat` is resampled through the mesh."""
    if not ruled.any():
        return []
    lost = ndimage.minimum_filter(ruled, 3)[::STRIDE_SQUARES, ::STRIDE_SQUARES] == 0
    # Blank margins and the desk have no lines to measure.
    amounts = cv2.resize(flat, ruled.shape[::-1], interpolation=cv2.INTER_AREA)
    has_lines = ndimage.minimum_filter(amounts, 2) > np.median(amounts[ruled]) / 3
    is_lost = (~ruled & has_lines)[::STRIDE_SQUARES, ::STRIDE_SQUARES]
    if is_lost.sum() < LEAST_CURLED_TILES:
        return []
    is_blank = lost & ~has_lines[::STRIDE_SQUARES, ::STRIDE_SQUARES]
    lost &= ~is_blank
    samples = len(flat) // len(ruled)
    size, margin = WINDOW_SQUARES * samples, (WINDOW_SQUARES - STRIDE_SQUARES) * samples // 2
    padded = np.pad(flat.astype(np.float32), (margin, margin + samples), constant_values=flat.mean())
    windows = np.lib.stride_tricks.sliding_window_view(padded, (size, size))[
        :: STRIDE_SQUARES * samples, :: STRIDE_SQUARES * samples
    ]
    tiles = windows[lost]
    tiles = (tiles - tiles.mean((1, 2), keepdims=True)) * cv2.createHanningWindow((size, size), cv2.CV_32F)
    spectra = np.abs(fft.rfft2(tiles, (3 * size // 2,) * 2))
    families = [_departures(spectra, samples, upright) for upright in (True, False)]
    is_curled = np.abs(families)[:, :2].max((0, 1)) > LEAST_CURL
    if np.minimum(families[0][2], families[1][2])[is_curled].sum() < LEAST_CURLED_TILES:
        return []
    shifts = []
    for across, departures in zip((True, False), families, strict=True):
        fields = np.zeros((3, *lost.shape), np.float32)
        fields[2] = ~is_blank
        fields[:, lost] = departures
        stretch, lean, trust = (_for_each_square(field, ruled.shape) for field in fields)
        shift = _integrated(lean, stretch, trust) if across else _integrated(stretch, lean, trust)
        shifts.append(shift - np.median(shift[ruled]))
    return shifts


def _departures(spectra: Plane, samples: int, upright: bool) -> Matrix:
    """For each tile's upright or level lines: their stretch, their lean, and how clearly they show."""
    bins_per_cycle = spectra.shape[1] / samples
    stretch, lean = (grid.ravel() for grid in np.meshgrid(STRETCHES, LEANS))
    combs = np.zeros((len(spectra), len(stretch)), np.float32)
    for harmonic in range(1, 6):
        along, over = (np.rint(harmonic * bins_per_cycle * part).astype(int) for part in (lean, 1 + stretch))
        # Half of a real picture's spectrum is the mirror of the other, and is not computed.
        down, across = (along, over) if upright else (np.where(along < 0, -over, over), np.abs(along))
        combs += harmonic * spectra[:, down, across]
    peak = combs.max(1, keepdims=True)
    near_peak = np.maximum(combs - 0.9 * peak, 0) + 1e-9
    near_peak /= near_peak.sum(1, keepdims=True)
    trust = np.clip(peak[:, 0] / (combs.mean(1) + 1) - LEAST_CONTRAST, 0, 1)
    return np.array([near_peak @ stretch, near_peak @ lean, trust])


def _for_each_square(field: Plane, shape: tuple[int, ...]) -> Plane:
    return cv2.resize(field, None, fx=STRIDE_SQUARES, fy=STRIDE_SQUARES)[: shape[0], : shape[1]]


def _integrated(down: Plane, across: Plane, trust: Plane) -> Matrix:
    slopes = -np.concatenate([down[1:].ravel(), across[:, 1:].ravel()])
    weights = np.concatenate([trust[1:].ravel(), trust[:, 1:].ravel()])
    gradient = differences(trust.shape, 1)
    shift = smoothest(gradient, slopes, weights, trust.shape, 0.3)
    weights = weights / (1 + ((gradient @ shift.ravel() - slopes) / 0.04) ** 2)
    return smoothest(gradient, slopes, weights, trust.shape, 0.3)
