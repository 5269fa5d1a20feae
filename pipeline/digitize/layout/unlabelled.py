"""The layout of a page whose lead names cannot be read."""

import numpy as np

from pipeline.digitize.layout.match import Arrangement
from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.trace.rows import page_extent_px
from pipeline.layouts import LAYOUTS, UNNAMED_LEAD, Layout

HOLDS = 0.06
"""Under this share of the leads' power, their sum counts as zero."""
FAILS = 0.2
"""The same sums of chest leads must exceed this, or any order would pass."""


def arrange_unlabelled(rows: list[Row], asked: tuple[Layout, ...]) -> Arrangement:
    """The layout asked for, or the usual one in which just the limb leads add up, or unnamed rows."""
    start, end = page_extent_px(rows)
    for layout in asked or [each for each in LAYOUTS if each.without_names]:
        if len(layout.rows) <= len(rows) and (asked or _adds_up(layout, rows, start, end)):
            return Arrangement(layout, 0, start, (end - start) / layout.columns)
    return Arrangement(Layout(((UNNAMED_LEAD,),) * len(rows)), 0, start, end - start)


def _adds_up(layout: Layout, rows: list[Row], start: float, end: float) -> bool:
    edges = np.linspace(start, end, layout.columns + 1).astype(int)
    places = {
        lead: (row, column) for row, leads in enumerate(layout.rows) for column, lead in enumerate(leads)
    }

    def residue(first_lead: str, signs: tuple[int, ...]) -> float:
        first, column = places[first_lead]
        terms = np.stack(
            [row.y_px[edges[column] + 8 : edges[column + 1] - 8] for row in rows[first : first + 3]]
        )
        terms = terms[:, np.isfinite(terms).all(0)] * np.array(signs)[:, None]
        return float(terms.sum(0).var() / (terms.var(1).sum() + 1e-6)) if terms.shape[1] > 100 else np.inf

    return (
        max(residue("I", (1, -1, 1)), residue("aVR", (1, 1, 1))) < HOLDS
        and residue("V1", (1, -1, 1)) + residue("V4", (1, 1, 1)) > FAILS
    )
