"""A mesh says where in a picture each 5 mm square of the paper lies."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.page import Image

SQUARE_MM = 5
"""The heavy ruling of ECG paper."""
MOST_SQUARES = 130
"""65 cm, which bounds the work on a picture in steep perspective."""


@dataclass(frozen=True, eq=False)
class Mesh:
    points_px: Plane
    """Shape (rows, columns, 2): where in the picture the centre of each 5 mm square lies."""
    ruled: NDArray[np.bool_]
    """The squares in which the grid was seen."""


def initial_points(shape: tuple[int, ...], to_squares: Matrix) -> Plane:
    corners = np.array([[[0, 0], [shape[1], 0], [shape[1], shape[0]], [0, shape[0]]]], float)
    reach = cv2.perspectiveTransform(corners, to_squares)[0].clip(-MOST_SQUARES / 2, MOST_SQUARES / 2)
    axes = [
        np.arange(np.floor(low), np.ceil(high)) + 0.5
        for low, high in zip(reach.min(0), reach.max(0), strict=True)
    ]
    return cv2.perspectiveTransform(np.dstack(np.meshgrid(*axes)), np.linalg.inv(to_squares)).astype(
        np.float32
    )


def resample(image: Image, points_px: Plane, samples: int, interpolation: int, fill: int) -> Image:
    """The picture with each square of the mesh as samples x samples pixels."""
    # Resizing holds the outermost values constant, so the mesh is first continued by one square.
    padded = np.pad(points_px, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
    dense = cv2.resize(padded, None, fx=samples, fy=samples, interpolation=cv2.INTER_LINEAR)
    return cv2.remap(
        image, dense[samples:-samples, samples:-samples], None, interpolation, borderValue=(fill,) * 3
    )


def resample_affine(lines: Image, points_px: Plane, samples: int) -> Image:
    """As `resample` with linear interpolation, in half the time, for a mesh that is affine."""
    rows, columns, _ = points_px.shape
    first = points_px[0, 0].astype(float)
    steps = (
        np.column_stack([(points_px[0, -1] - first) / (columns - 1), (points_px[-1, 0] - first) / (rows - 1)])
        / samples
    )
    to_source = np.column_stack([steps, first - steps.sum(1) * (samples - 1) / 2])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    return cv2.warpAffine(lines, to_source, (columns * samples, rows * samples), flags=flags)


def moved(points: Plane, shifts: list[Matrix]) -> Plane:
    down, across = np.gradient(points, axis=(0, 1))
    return (points + across * shifts[0][..., None] + down * shifts[1][..., None]).astype(np.float32)


def nearest_affine(points: Plane, used: NDArray[np.bool_]) -> Plane:
    basis = np.dstack([np.ones(used.shape), *np.indices(used.shape)])
    return (basis @ np.linalg.lstsq(basis[used], points[used])[0]).astype(np.float32)


def is_upright(points: Plane) -> bool:
    """Whether the grid follows the pixel rows more exactly than a sheet in a scanner would."""
    across, down = points[0, -1] - points[0, 0], points[-1, 0] - points[0, 0]
    return bool(abs(across[1]) < 4e-4 * abs(across[0]) and abs(down[0]) < 6e-4 * abs(down[1]))
