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
    slope, bend = _penalties(shape)
    couplings = (
        _couplings(operator.T @ sparse.diags(weights) @ operator, shape) + stiffness * bend + 1e-3 * slope
    )
    right = (operator.T @ (weights * values.T).T).reshape(*shape, *values.shape[1:])
    # The time grows with the square of the band's width, which is twice the side that is counted first.
    turned = shape[0] < shape[1]
    if turned:
        couplings, right = couplings[[0, 3, 4, 1, 2]].swapaxes(1, 2), right.swapaxes(0, 1)
    side = right.shape[1]
    bands = np.zeros((2 * side + 1, shape[0] * shape[1]), order="F")
    for offset, coupling in zip(_offsets(side), couplings, strict=True):
        bands[offset] += coupling.ravel()
    bands[0] += 1e-7
    field = linalg.solveh_banded(
        bands, right.reshape(bands.shape[1], -1), overwrite_ab=True, lower=True, check_finite=False
    ).reshape(right.shape)
    return field.swapaxes(0, 1) if turned else field


def _offsets(columns: int) -> tuple[int, ...]:
    """From a point to itself, the next two in its row, and the next two in its column."""
    return 0, 1, 2, columns, 2 * columns


def _couplings(normal: sparse.spmatrix, shape: tuple[int, ...]) -> Matrix:
    """The matrix's entries for each of `_offsets`, shape (5, rows, columns)."""
    couplings = np.zeros((5, normal.shape[0]))
    for coupling, offset in zip(couplings, _offsets(shape[1]), strict=True):
        diagonal = normal.diagonal(offset)
        coupling[: len(diagonal)] = diagonal
    couplings = couplings.reshape(5, *shape)
    # In a very narrow lattice, a step along the row would land in the next one.
    couplings[1, :, -1:] = couplings[2, :, -2:] = 0
    return couplings


@lru_cache(maxsize=2)
def _penalties(shape: tuple[int, ...]) -> list[Matrix]:
    return [_couplings(each.T @ each, shape) for each in (differences(shape, 1), differences(shape, 2))]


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
