"""Has a chest lead's name spelt before the page is doubted for showing another in its place."""

from dataclasses import replace

import numpy as np

from pipeline.digitize.detect.label_network import LEAD_TOKENS
from pipeline.digitize.detect.labels import Label
from pipeline.digitize.layout.cells import EXTRA_CONTRADICTION
from pipeline.digitize.layout.match import STROKES, Arrangement
from pipeline.digitize.layout.spelling import spelt
from pipeline.layouts import EXTRA_LEAD
from pipeline.page import Image
from pipeline.printed_header import SURE
from pipeline.recording import CHEST_LEADS

MOST_WIDER = 1.2
"""Than the page's other chest names. A wider one has something added, which the recognizer may pass over."""
SPELT_CERTAINTY = 0.75
"""Under that of a clear name, so that `altered_names` still weighs its ink."""


def with_second_opinions(arrangement: Arrangement, lit: Image) -> Arrangement:
    places = [
        (row, column, lead, label)
        for row, leads in enumerate(arrangement.layout.rows, arrangement.first_row)
        for column, lead in enumerate(leads)
        if lead in CHEST_LEADS and (label := arrangement.label(row, column))
    ]
    widths_px = [
        label.line_px[2] - label.line_px[0]
        for *_, lead, label in places
        if label.name == lead and label.line_px
    ]
    seen = [list(row) for row in arrangement.seen]
    for row, column, lead, label in places if widths_px else ():
        if _contradicts(label, lead) and _is_plainly(
            label, lead, MOST_WIDER * float(np.median(widths_px)), lit
        ):
            chances = np.float32(SPELT_CERTAINTY) * (np.array(LEAD_TOKENS) == lead)
            seen[row][column] = replace(label, chances=chances)
    return replace(arrangement, seen=tuple(map(tuple, seen)))


def _contradicts(label: Label, lead: str) -> bool:
    """V4 is the one that is most often moved, and marked with no more than a thin R. It stays in doubt."""
    if (lead, label.name) == ("V4", EXTRA_LEAD):
        return False
    return (
        label.name not in (lead, *STROKES) and label.certainty > EXTRA_CONTRADICTION and not label.added_lead
    )


def _is_plainly(label: Label, lead: str, widest_px: float, lit: Image) -> bool:
    if not label.line_px or label.line_px[2] - label.line_px[0] > widest_px:
        return False
    word, confidence = spelt(lit, label.line_px)
    return word in (lead, lead.replace("V", "C")) and confidence >= SURE
