"""Reads a narrow strip whose columns hold unequal numbers of leads, such as 3, 3, 2, 2 and 2.

Its rows do not run across the page, so each column is traced on its own.
"""

from itertools import pairwise

import numpy as np

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.detect.labels import Label
from pipeline.digitize.layout.match import NAME_TOLERANCE_MM, SURE, Arrangement, clear_names, name_odds
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row, trace_rows
from pipeline.digitize.trace.rows import find_baselines, page_extent_px
from pipeline.digitize.trace.rules import RULE_STRAIGHT, has_beats, straight_share
from pipeline.layouts import LAYOUTS, UNNAMED_LEAD, Layout
from pipeline.recording import LEADS

LEAST_NAMES = 7
COLUMNS_APART_MM = 20
LEAST_TRACED = 0.7
"""Of a column's width."""
LEAST_IN_PLACE = 0.8
"""Of the clear names. A known layout that has a place for so many is not questioned."""


def as_uneven_columns(
    ink: Ink, rows: list[Row], labels: tuple[Label, ...], usual: Arrangement | None
) -> tuple[list[Row], Arrangement] | None:
    """None unless the columns hold twelve leads whose names, read downwards, are in the standard order."""
    names = [each for each in labels if each.name in LEADS and each.certainty > SURE]
    clear = clear_names(names)
    if len(clear) < LEAST_NAMES or _explains(usual, clear) or (lefts_px := _column_lefts(names)) is None:
        return None
    pitch_px = float(np.median(np.diff(lefts_px)))
    edges_px = [0, *(page_extent_px(rows)[0] + pitch_px * np.arange(1, len(lefts_px))), ink.size_px[0]]
    spans = [slice(round(left), round(right)) for left, right in pairwise(edges_px)]
    columns = [_traces_in(ink, span, pitch_px) for span in spans]
    strips, left_over = divmod(sum(map(len, columns)) - len(LEADS), len(columns))
    counts = [len(column) - strips for column in columns]
    if strips < 0 or left_over or min(counts) < 1 or len(set(counts)) == 1:
        return None
    leads = np.split(np.array(LEADS), np.cumsum(counts)[:-1])
    places = range(max(counts))
    layout = Layout(
        tuple(tuple(str(each[at]) if at < len(each) else UNNAMED_LEAD for each in leads) for at in places)
    )
    seen = [
        [_label_of(lead, left, labels) for lead, left in zip(row, lefts_px, strict=True)]
        for row in layout.rows
    ]
    found = [label for row in seen for label in row if label]
    if not all(label in found for label in clear):
        return None
    score = float(sum(name_odds(label.chances).max() for label in found))
    seen += [[None] * len(columns)] * strips
    joined = [
        _joined([column[:count][at : at + 1] for column, count in zip(columns, counts, strict=True)], spans)
        for at in places
    ]
    joined += [_joined([[column[at]] for column in columns], spans) for at in range(-strips, 0)]
    return joined, Arrangement(layout, 0, float(lefts_px[0]), pitch_px, score, tuple(map(tuple, seen)))


def _explains(usual: Arrangement | None, clear: list[Label]) -> bool:
    if not usual or usual.layout not in LAYOUTS:
        return False
    placed = [label for row in usual.seen for label in row]
    return sum(label in placed for label in clear) >= LEAST_IN_PLACE * len(clear)


def _column_lefts(names: list[Label]) -> Matrix | None:
    """None unless the names stand in three or more evenly spaced columns."""
    x = np.sort([label.left_px for label in names])
    groups = np.split(x, np.flatnonzero(np.diff(x) > COLUMNS_APART_MM * PX_PER_MM) + 1)
    lefts_px = np.array([np.median(group) for group in groups])
    if len(lefts_px) < 3 or np.ptp(np.diff(lefts_px)) > NAME_TOLERANCE_MM * PX_PER_MM:
        return None
    return lefts_px


def _traces_in(ink: Ink, span: slice, pitch_px: float) -> list[Row]:
    own = ink.only((ink.x >= span.start) & (ink.x < span.stop))
    baselines = find_baselines(own)
    return [
        row
        for row in (trace_rows(own, baselines) if baselines else [])
        if row.length_mm * PX_PER_MM > LEAST_TRACED * pitch_px
        and (has_beats(row) or straight_share(row) < RULE_STRAIGHT)
    ]


def _label_of(lead: str, left_px: float, labels: tuple[Label, ...]) -> Label | None:
    near = [each for each in labels if abs(each.left_px - left_px) < NAME_TOLERANCE_MM * PX_PER_MM]
    return max((each for each in near if each.name == lead), key=lambda each: each.certainty, default=None)


def _joined(parts: list[list[Row]], spans: list[slice]) -> Row:
    """One row from a trace in each column. It is unread in a column that has none."""
    first = next(row for part in parts for row in part)
    joined = Row(
        np.full_like(first.y_px, np.nan), first.baseline_px.copy(), 0 * first.doubt_px, 0 * first.missed_px
    )
    for part, span in zip(parts, spans, strict=True):
        for row in part:
            joined.y_px[span] = row.y_px[span]
            joined.baseline_px[span] = row.baseline_px[span]
            joined.doubt_px[span] = row.doubt_px[span]
            joined.missed_px[span] = row.missed_px[span]
    return joined
