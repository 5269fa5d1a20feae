"""Completes the names of added leads from their order."""

from dataclasses import replace

from pipeline.digitize.layout.cells import Cell
from pipeline.layouts import EXTRA_LEAD
from pipeline.recording import ADDED_LEADS, POSTERIOR_LEADS

FILLED_IN: dict[tuple[str, ...], tuple[str, ...]] = {
    ("V3R", EXTRA_LEAD, "V5R"): ("V3R", "V4R", "V5R"),
    ("V4R", EXTRA_LEAD, "V6R"): ("V4R", "V5R", "V6R"),
    ("V7", EXTRA_LEAD, EXTRA_LEAD): POSTERIOR_LEADS,
    ("V7", EXTRA_LEAD, "V9"): POSTERIOR_LEADS,
    ("V7", "V8", EXTRA_LEAD): POSTERIOR_LEADS,
}
"""Three places, one under the other. What stands above V8 may be V4R, so V7 itself must be read."""


def with_added_names_completed(cells: list[Cell]) -> list[Cell]:
    """A name that was spelt in two places counts in neither."""
    short = sorted((cell for cell in cells if not cell.is_strip), key=lambda cell: cell.column)
    spelt = [cell.lead for cell in short]
    leads = [EXTRA_LEAD if lead in ADDED_LEADS and spelt.count(lead) > 1 else lead for lead in spelt]
    for start in range(len(leads) - 2):
        three = tuple(leads[start : start + 3])
        filled = FILLED_IN.get(three, three)
        if not (set(filled) - set(three)) & set(spelt):
            leads[start : start + 3] = filled
    named = dict(zip(short, leads, strict=True))
    return [
        cell if named.get(cell, cell.lead) == cell.lead else replace(cell, lead=named[cell], name_read=False)
        for cell in cells
    ]
