"""The mesh of a page that lies flat, which needs only a stretch and a turn."""

import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.rectify.grid_curl import curl_shifts
from pipeline.digitize.rectify.grid_phase import (
    HARMONICS,
    SAMPLES,
    blurred,
    linear_shift,
    phases_in,
)
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.mesh import (
    SQUARE_MM,
    Mesh,
    is_upright,
    moved,
    nearest_affine,
    resample_affine,
)
from pipeline.page import Image

FLAT_MM = 0.045
"""A mesh this close to an affine one is taken as affine: the rest is the rounding of lines to pixels."""
FLAT_DRIFT_MM = 0.08
EXPORT_DRIFT_MM = 0.35
"""Carts round each line of an exported grid to whole pixels, unevenly, and leave the trace as it is."""


def flat_mesh(lines: Image, points: Plane) -> tuple[Mesh, float, Image] | None:
    """The best mesh for a flat page, how far the grid drifts from it in mm, and the lines seen through it."""
    everywhere = np.ones(points.shape[:2], bool)
    affine = nearest_affine(points, everywhere)
    if np.abs(affine - points).max() > 1.5 * np.linalg.norm(affine[0, 1] - affine[0, 0]):
        return None
    for _ in range(2):
        shifts = [linear_shift(phases) for phases in phases_in(resample_affine(lines, affine, SAMPLES))]
        affine = moved(affine, shifts)
        if max(np.abs(shift).max() for shift in shifts) < 0.25:
            break
    squares = resample_affine(lines, affine, SAMPLES)
    drifts, matches = [], []
    for phases in phases_in(squares):
        template = phases.mean((0, 1))
        if np.linalg.norm(template) * np.sqrt(everywhere.size) < 6 * np.linalg.norm(phases.std((0, 1))):
            return None
        match = blurred(phases @ template.conj() / (HARMONICS @ np.abs(template) ** 2), 2)
        drift = blurred(phases @ (HARMONICS * template.conj()) / (HARMONICS**2 @ np.abs(template) ** 2), 2)
        drifts.append(np.sqrt(np.average(np.angle(drift) ** 2, weights=np.abs(drift) ** 2)) / (2 * np.pi))
        matches.append(match.real > 0.35 * np.percentile(match.real, 90))
    return Mesh(affine, matches[0] & matches[1]), max(drifts) * SQUARE_MM, squares


def lies_flat(mesh: Mesh, drift_mm: float, squares: Image) -> bool:
    """The drift is only measured where the grid was seen, so a curled corner does not show in it."""
    if drift_mm >= (EXPORT_DRIFT_MM if is_upright(mesh.points_px) else FLAT_DRIFT_MM):
        return False
    return not curl_shifts(squares, mesh.ruled)


def flattened(points: Plane, ruled: NDArray[np.bool_], square_px: float) -> Plane:
    affine = nearest_affine(points, ruled)
    departure_px = np.percentile(np.abs(affine - points)[ruled].max(1), 85)
    return affine if departure_px < max(FLAT_MM / SQUARE_MM * square_px, 0.3) else points
