"""What is wrong with the arrangement of a page, whatever its traces show."""

from pipeline.digitize.layout.cells import Cell
from pipeline.layouts import EXTRA_LEAD, MOST_STRIPS, UNNAMED_LEAD
from pipeline.recording import ADDED_LEADS, LEADS
from pipeline.result import Doubt


def layout_doubts(cells: list[Cell], layout: str | None) -> list[Doubt]:
    doubts = []
    short = [cell for cell in cells if not cell.is_strip]
    named = [cell.lead.lstrip("-") for cell in short if cell.lead.lstrip("-") in LEADS]
    unnamed = sum(cell.lead == UNNAMED_LEAD for cell in short)
    replaced = {cell.replaces.lstrip("-") for cell in cells if cell.replaces}
    others = [cell.lead for cell in short if cell.lead in (EXTRA_LEAD, *ADDED_LEADS)]
    if len(short) == len(LEADS) and others:
        # All twelve places are there, so the leads that are lacking gave way to the others.
        replaced |= set(LEADS) - set(named)
    if renamed := tuple(lead for lead in LEADS if lead in replaced):
        text = f"Where {', '.join(renamed)} should be, the page has another name or one changed by hand"
        if EXTRA_LEAD not in others and len(others) == len(renamed):
            text = f"The page shows {', '.join(others)} in place of {', '.join(renamed)}"
        doubts.append(Doubt("renamed", text, renamed))
    strips = [cell for cell in cells if cell.is_strip]
    too_many_strips = len(strips) > MOST_STRIPS and not all(cell.name_read for cell in strips)
    if len(named) - len(set(named)) >= len(LEADS) / 2:
        doubts.append(
            Doubt("several_ecgs", "The picture shows more than one ECG, whose leads cannot be told apart")
        )
    elif too_many_strips or (set(named) == set(LEADS) and (unnamed or len(named) > len(LEADS))):
        doubts.append(Doubt("layout", f"The traces seem to be laid out as {layout}, which no cart prints"))
    return doubts
