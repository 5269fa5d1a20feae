"""Stretches of a one-dimensional mask."""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def stretches(mask: Mask) -> NDArray[np.intp]:
    """The start and stop of each, shape (n, 2)."""
    padded = np.concatenate([[False], mask, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def long_stretches(mask: Mask, least: float) -> Mask:
    """A morphological opening, in a time that does not grow with its length."""
    kept, spans = np.zeros_like(mask), stretches(mask)
    for start, stop in spans[spans[:, 1] - spans[:, 0] >= round(least)].tolist():
        kept[start:stop] = True
    return kept
