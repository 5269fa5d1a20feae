"""Fits smooth fields to noisy values on a lattice."""

from functools import lru_cache

import numpy as np
from scipy import linalg, ndimage, sparse

from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane

STIFFNESS = 0.4


@lru_cache(maxsize=4)
def differences(shape: tuple[int, ...], order: int) -> sparse.csr_matrix:
    def along(count: int) -> sparse.csr_matrix:
        return sparse.csr_matrix(np.diff(np.eye(count), order, axis=0))

    rows, columns = shape
    down, across = (
        sparse.kron(along(rows), sparse.identity(columns)),
        sparse.kron(sparse.identity(rows), along(columns)),
    )
    return sparse.vstack([down, across], format="csr")


def smoothest(
    operator: sparse.csr_matrix,
    values: np.ndarray,
    weights: np.ndarray,
    shape: tuple[int, ...],
    stiffness: float,
) -> Matrix:
    """The field that the operator turns most nearly into the values while it bends least."""
    slope, bend = differences(shape, 1), differences(shape, 2)
    normal = (
        operator.T @ sparse.diags(weights) @ operator + stiffness * bend.T @ bend + 1e-3 * slope.T @ slope
    ).todia()
    bands = np.zeros((2 * shape[1] + 1, normal.shape[0]))
    for offset, diagonal in zip(normal.offsets, normal.data, strict=True):
        if offset <= 0:
            bands[-offset, : len(diagonal)] = diagonal
    bands[0] += 1e-7
    right = operator.T @ (weights * values.T).T
    return linalg.solveh_banded(bands, right, lower=True, check_finite=False).reshape(
        *shape, *values.shape[1:]
    )


def smoothest_surface(measured: Plane, points: Plane, weights: Plane) -> Plane:
    rows, columns = weights.shape
    basis = np.polynomial.legendre.legvander2d(
        *np.meshgrid(np.linspace(-1, 1, columns), np.linspace(-1, 1, rows)), (3, 3)
    ).reshape(weights.size, -1)
    # Where no grid shows, the mesh keeps the course that it had.
    targets = np.where(weights[..., None] > 0.02, measured, points).reshape(-1, 2)
    is_far = ndimage.uniform_filter(weights, 5) < 0.05
    weights = np.maximum(weights, np.where(is_far, 0.03, 3e-4)).ravel()
    trend = basis @ np.linalg.lstsq(basis * weights[:, None] ** 0.5, targets * weights[:, None] ** 0.5)[0]
    identity = sparse.identity(weights.size, format="csr")
    detail = smoothest(identity, targets - trend, weights, (rows, columns), STIFFNESS)
    return (trend.reshape(rows, columns, 2) + detail).astype(np.float32)
