"""How unlike a trace is to what the other leads of its column show at the same moment.

Two rows that exchange a wave do so on every beat, so that their own beats cannot tell.
"""

import numpy as np
from scipy import ndimage

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.recording import CHEST_LEADS

LEAST_COLUMNS = 50
"""Over fewer pixel columns, any mixture of leads fits."""


def unlike_other_leads_mm(cell: Cell, cells: list[Cell]) -> Plane:
    """Shape (2, its columns): from the chest leads beside it, and from the best mixture of all others."""
    wave = _wave_px(cell, cell.columns)
    others = {
        other.lead: np.nan_to_num(_wave_px(other, cell.columns))
        for other in cells
        if other.column == cell.column and other is not cell and not (other.is_strip or cell.is_strip)
    }
    unlike = np.zeros((2, len(wave)), np.float32)
    if beside := [others[lead] for lead in _chest_leads_beside(cell.lead) if lead in others]:
        unlike[0] = _outside_px(wave, np.array(beside), 5)
    if len(others) > 1 and len(wave) > LEAST_COLUMNS:
        unlike[1] = _outside_px(wave, _best_mixture(list(others.values()), np.nan_to_num(wave))[None], 3)
    return unlike / PX_PER_MM


def _wave_px(cell: Cell, columns: slice) -> Plane:
    return cell.row.y_px[columns] - cell.row.baseline_px[columns]


def _chest_leads_beside(lead: str) -> tuple[str, ...]:
    if lead not in CHEST_LEADS:
        return ()
    place = CHEST_LEADS.index(lead)
    return CHEST_LEADS[max(place - 1, 0) : place + 2]


def _best_mixture(waves: list[Plane], wanted: Plane) -> Plane:
    """By least squares, damped as if each wave had a pixel of noise."""
    terms = np.array([*waves, np.ones(len(wanted))])
    return np.linalg.solve(terms @ terms.T + len(wanted) * np.eye(len(terms)), terms @ wanted) @ terms


def _outside_px(wave: Plane, others: Plane, slack_px: int) -> Plane:
    """How far it lies outside the heights that the others take within that width."""
    top = ndimage.minimum_filter1d(others.min(0), slack_px)
    bottom = ndimage.maximum_filter1d(others.max(0), slack_px)
    return np.nan_to_num(np.maximum(top - wave, wave - bottom)).clip(0)
