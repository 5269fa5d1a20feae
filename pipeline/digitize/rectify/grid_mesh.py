"""Follows the grid square by square, so that curl and folds are straightened along with perspective.

The page is resampled through the current mesh. Where the mesh is right, the ruling has the same phase in
every square; the phase that is left over says how far to move that square.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from pipeline.digitize.rectify.grid_curl import curl_shifts
from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lattice_fit import differences, smoothest, smoothest_surface
from pipeline.page import Image

SQUARE_MM = 5
"""The heavy ruling of ECG paper."""
SAMPLES = 20
"""Pixels across one square while its phase is measured."""
HARMONICS = np.arange(1, 6)
MOST_SQUARES = 130
"""65 cm, which bounds the work on a picture in steep perspective."""
MOST_ROUNDS = 6
MOST_CURL_ROUNDS = 3
LEAST_FOUND_SQUARES = 10
OUTLIER_SQUARES = 0.01
"""A square this far from the smooth mesh counts half."""
LEAST_JITTER_SQUARES = 0.003
"""Less is the noise of measuring, not a sheet feeder's."""

FLAT_MM = 0.045
"""A mesh this close to an affine one is taken as affine: the rest is the rounding of lines to pixels."""
FLAT_DRIFT_MM = 0.08
EXPORT_DRIFT_MM = 0.35
"""Carts round each line of an exported grid to whole pixels, unevenly, and leave the trace as it is."""
Phases = NDArray[np.complex64]


@dataclass(frozen=True, eq=False)
class Mesh:
    points_px: Plane
    """Shape (rows, columns, 2): where in the picture the centre of each 5 mm square lies."""
    ruled: NDArray[np.bool_]
    """The squares in which the grid was seen."""


def follow_grid(lines: Image, to_squares: Matrix) -> Mesh | None:
    points = _initial_points(lines.shape, to_squares)
    square_px = float(np.linalg.norm(np.diff(points, axis=1), axis=2).mean())
    if square_px > 1.3 * SAMPLES:
        lines = cv2.GaussianBlur(lines, (0, 0), 0.4 * square_px / SAMPLES)
    flat = _flat_mesh(lines, points)
    if flat and _lies_flat(*flat, lines):
        return flat[0]
    points, ruled = _followed(points, lines, MOST_ROUNDS)
    points, ruled = _past_curls(points, ruled, lines)
    # Last, each square on its own, so that a QRS complex in one cannot pull its neighbours.
    points, _ = _settled(points, lines, 0.3)
    if ruled.sum() < 24 or not np.isfinite(points).all():
        return flat[0] if flat else None
    # A faint grid cannot be followed square by square, but the whole page together still shows it.
    if (
        flat
        and ruled.sum() < 0.5 * flat[0].ruled.sum()
        and _strength(lines, points) < 1.15 * _strength(lines, flat[0].points_px)
    ):
        return flat[0]
    return Mesh(_flattened(points, ruled, square_px), ruled)


def _lies_flat(mesh: Mesh, drift_mm: float, lines: Image) -> bool:
    """The drift is only measured where the grid was seen, so a curled corner does not show in it."""
    if drift_mm >= (EXPORT_DRIFT_MM if _is_upright(mesh.points_px) else FLAT_DRIFT_MM):
        return False
    return not curl_shifts(resample(lines, mesh.points_px, SAMPLES, cv2.INTER_LINEAR, 0), mesh.ruled)


def _followed(points: Plane, lines: Image, rounds: int) -> tuple[Plane, NDArray[np.bool_]]:
    """Each round brings a little more of a curl within reach of the next."""
    for round_number in range(rounds):
        stiffness = 1 if round_number == 0 else 0.3
        shifts = [_unwrapped_shift(phases, stiffness) for phases in _phases(lines, points)]
        points = _moved(points, shifts)
        if max(np.percentile(np.abs(shift - np.median(shift)), 97) for shift in shifts) < 0.12:
            break
    for _ in range(2):
        points, trust = _settled(points, lines, 0.7)
    return points, ndimage.binary_opening(trust > 0.15, np.ones((2, 2))) | _lined(lines, points)


def _lined(lines: Image, points: Plane) -> NDArray[np.bool_]:
    """Where neighbouring squares agree on the ruling, even if a fold has put it out of step with the rest."""
    coherences = [
        (np.abs(_blur(phases, 1.2)) ** 2).sum(2) / (_blur((np.abs(phases) ** 2).sum(2), 1.2).real + 4)
        for phases in _phases(lines, points)
    ]
    return ndimage.binary_opening(np.minimum(*coherences) > 0.4, np.ones((3, 3)))


def _past_curls(points: Plane, ruled: NDArray[np.bool_], lines: Image) -> tuple[Plane, NDArray[np.bool_]]:
    """Tries again from where the grid's spectrum puts the squares that were lost, while that finds more."""
    for _ in range(MOST_CURL_ROUNDS):
        if not np.isfinite(points).all():
            break
        shifts = curl_shifts(resample(lines, points, SAMPLES, cv2.INTER_LINEAR, 0), ruled)
        if not shifts:
            break
        moved, found = _followed(_moved(points, shifts), lines, 2)
        if found.sum() < ruled.sum() + LEAST_FOUND_SQUARES:
            break
        points, ruled = moved, found
    return points, ruled


def _flat_mesh(lines: Image, points: Plane) -> tuple[Mesh, float] | None:
    """The best mesh for a page that lies flat, and how far the grid drifts from it, in mm."""
    everywhere = np.ones(points.shape[:2], bool)
    affine = _affine(points, everywhere)
    if np.abs(affine - points).max() > 1.5 * np.linalg.norm(affine[0, 1] - affine[0, 0]):
        return None
    for _ in range(2):
        shifts = [_linear_shift(phases) for phases in _phases(lines, affine)]
        affine = _moved(affine, shifts)
        if max(np.abs(shift).max() for shift in shifts) < 0.25:
            break
    drifts, matches = [], []
    for phases in _phases(lines, affine):
        template = phases.mean((0, 1))
        if np.linalg.norm(template) * np.sqrt(everywhere.size) < 6 * np.linalg.norm(phases.std((0, 1))):
            return None
        match = _blur(phases @ template.conj() / (HARMONICS @ np.abs(template) ** 2), 2)
        drift = _blur(phases @ (HARMONICS * template.conj()) / (HARMONICS**2 @ np.abs(template) ** 2), 2)
        drifts.append(np.sqrt(np.average(np.angle(drift) ** 2, weights=np.abs(drift) ** 2)) / (2 * np.pi))
        matches.append(match.real > 0.35 * np.percentile(match.real, 90))
    return Mesh(affine, matches[0] & matches[1]), max(drifts) * SQUARE_MM


def _is_upright(points: Plane) -> bool:
    """Whether the grid follows the pixel rows more exactly than a sheet in a scanner would."""
    across, down = points[0, -1] - points[0, 0], points[-1, 0] - points[0, 0]
    return bool(abs(across[1]) < 4e-4 * abs(across[0]) and abs(down[0]) < 6e-4 * abs(down[1]))


def _linear_shift(phases: Phases) -> Matrix:
    """The even stretch and turn that bring all squares into phase, from the peak of the page's spectrum."""
    rows, columns, _ = phases.shape
    centred = [np.arange(count) - (count - 1) / 2 for count in (rows, columns)]
    slopes = np.zeros(2)
    for reach, count in ((0.06, 121), (0.001, 21), (0.0001, 11)):
        trials = slopes[:, None] + np.linspace(-reach, reach, count)
        power = np.zeros((count, count))
        for index, harmonic in enumerate(HARMONICS):
            down, across = (
                np.exp(2j * np.pi * harmonic * np.outer(t, c)).astype(np.complex64)
                for t, c in zip(trials, centred, strict=True)
            )
            power += np.abs(down @ phases[..., index] @ across.T) ** 2
        slopes = trials[(0, 1), np.unravel_index(np.argmax(power), power.shape)]
    return np.add.outer(slopes[0] * centred[0], slopes[1] * centred[1])


def _strength(lines: Image, points: Plane) -> float:
    return float(sum(np.linalg.norm(phases.mean((0, 1))) for phases in _phases(lines, points)))


def resample(image: Image, points_px: Plane, samples: int, interpolation: int, fill: int) -> Image:
    """The picture with each square of the mesh as samples x samples pixels."""
    # Resizing holds the outermost values constant, so the mesh is first continued by one square.
    padded = np.pad(points_px, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    dense = cv2.resize(padded, None, fx=samples, fy=samples, interpolation=cv2.INTER_LINEAR)
    return cv2.remap(
        image, dense[samples:-samples, samples:-samples], None, interpolation, borderValue=(fill,) * 3
    )


def _initial_points(shape: tuple[int, ...], to_squares: Matrix) -> Plane:
    corners = np.array([[[0, 0], [shape[1], 0], [shape[1], shape[0]], [0, shape[0]]]], float)
    reach = cv2.perspectiveTransform(corners, to_squares)[0].clip(-MOST_SQUARES / 2, MOST_SQUARES / 2)
    axes = [
        np.arange(np.floor(low), np.ceil(high)) + 0.5
        for low, high in zip(reach.min(0), reach.max(0), strict=True)
    ]
    return cv2.perspectiveTransform(np.dstack(np.meshgrid(*axes)), np.linalg.inv(to_squares)).astype(
        np.float32
    )


def _phases(lines: Image, points: Plane) -> tuple[Phases, Phases]:
    """For the upright and the level lines, each square's Fourier coefficients: (rows, columns, harmonics)."""
    rows, columns, _ = points.shape
    flat = resample(lines, points, SAMPLES, cv2.INTER_LINEAR, 0).astype(np.float32)
    waves = (
        np.exp(-2j * np.pi * np.outer(np.arange(SAMPLES), HARMONICS) / SAMPLES).astype(np.complex64) / SAMPLES
    )
    across = flat.reshape(rows, SAMPLES, -1).mean(1).reshape(rows, columns, SAMPLES)
    down = cv2.resize(flat, (columns, rows * SAMPLES), interpolation=cv2.INTER_AREA).reshape(
        rows, SAMPLES, columns
    )
    return across @ waves, down.transpose(0, 2, 1) @ waves


def _blur(values: NDArray[np.generic], sigma: float) -> NDArray[np.complex64]:
    return ndimage.gaussian_filter(values, sigma, axes=(0, 1), mode="constant", truncate=2.5)


def _unwrapped_shift(phases: Phases, stiffness: float) -> Matrix:
    """The shift in squares, from how the phase of one harmonic changes between neighbours."""
    smooth = _blur(phases, 0.9)
    coherence = np.abs(smooth) ** 2 / (_blur(np.abs(phases) ** 2, 0.9).real + 4)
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


def _residual_shift(phases: Phases, sigma: float) -> tuple[Matrix, Plane]:
    """The shift that best matches each square to the page's average square, and how well it then matches."""
    template = phases.mean((0, 1))
    smooth = _blur(phases, sigma)
    candidates = np.linspace(-0.5, 0.5, 101)
    turns = np.exp(2j * np.pi * np.outer(HARMONICS, candidates)).astype(np.complex64)
    match = ((smooth * template.conj()) @ turns).real
    size = np.sqrt(_blur((np.abs(phases) ** 2).sum(2), sigma).real + 4) * (np.linalg.norm(template) + 1e-6)
    best = np.argmax(match * (1 - 2 * candidates**2), 2).clip(1, 99)[..., None]
    before, peak, after = (np.take_along_axis(match, best + offset, 2)[..., 0] for offset in (-1, 0, 1))
    between = ((before - after) / np.minimum(2 * (before - 2 * peak + after), -1e-9)).clip(-1, 1)
    trust = (np.clip(peak / size * 2 - 0.8, 0, 1) ** 2).astype(np.float32)
    return candidates[best[..., 0]] + between * 0.01, trust


def _settled(points: Plane, lines: Image, sigma: float) -> tuple[Plane, Plane]:
    """The smoothest mesh through the measured places of the squares, and how well each square agrees with it.

    Smoothing the places, not just this round's shifts, also takes out the noise of the earlier rounds.
    """
    shifts, trusts = zip(*(_residual_shift(phases, sigma) for phases in _phases(lines, points)), strict=True)
    measured = _moved(points, list(shifts))
    square_px = np.linalg.norm(np.diff(points, axis=1), axis=2).mean()
    near = np.clip(1.5 - np.maximum(*np.abs(shifts)) * 6, 0.05, 1)
    trust = np.minimum(*trusts) * near
    weights = trust
    for _ in range(2):
        fitted = smoothest_surface(measured, points, weights)
        weights = trust / (1 + (np.linalg.norm(fitted - measured, axis=2) / square_px / OUTLIER_SQUARES) ** 2)
    return fitted + _feed_jitter(measured - fitted, trust, square_px), trust


def _feed_jitter(residuals: Plane, trust: Plane, square_px: float) -> Plane:
    """A sheet feeder's speed wavers, moving whole lines of squares by more than a smooth mesh follows."""
    jitter = np.zeros_like(residuals)
    known = np.ma.masked_array(residuals, np.repeat(trust[..., None] < 0.6, 2, 2))
    for axis in (0, 1):
        lines = (
            np.ma.median(known, axis, keepdims=True).filled(0)
            * ((trust >= 0.6).sum(axis, keepdims=True) >= 8)[..., None]
        )
        if np.sqrt(np.mean(lines**2)) > LEAST_JITTER_SQUARES * square_px:
            jitter += lines
    return jitter


def _moved(points: Plane, shifts: list[Matrix]) -> Plane:
    down, across = np.gradient(points, axis=(0, 1))
    return (points + across * shifts[0][..., None] + down * shifts[1][..., None]).astype(np.float32)


def _affine(points: Plane, used: NDArray[np.bool_]) -> Plane:
    basis = np.dstack([np.ones(used.shape), *np.indices(used.shape)])
    return (basis @ np.linalg.lstsq(basis[used], points[used])[0]).astype(np.float32)


def _flattened(points: Plane, ruled: NDArray[np.bool_], square_px: float) -> Plane:
    affine = _affine(points, ruled)
    departure_px = np.percentile(np.abs(affine - points)[ruled].max(1), 85)
    return affine if departure_px < max(FLAT_MM / SQUARE_MM * square_px, 0.3) else points
