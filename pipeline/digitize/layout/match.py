"""Works out which lead stands where, from the printed names and the rows that were found."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pipeline.digitize.detect.label_network import LEAD_TOKENS
from pipeline.digitize.detect.labels import Label
from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.trace.rows import page_extent_px
from pipeline.layouts import EXTRA_LEAD, LAYOUTS, MOST_COLUMNS, MOST_STRIPS, UNNAMED_LEAD, Layout
from pipeline.recording import LEADS

USUAL_ROW_MM = 250
"""Ten seconds at 25 mm/s, or five at 50."""
NAME_TOLERANCE_MM = 5
"""How far a name may stand from its place in the column."""
CROWDED_ROWS_MM = 24
"""Under this pitch a name can stand nearer to another row than to its own."""
NAMES_ABOVE_MM, NAMES_BELOW_MM = 22, 16
"""How far beyond the first and last rows text can be a lead name."""
LEAST_COLUMN_MM = 8
SURE = 0.9
ABSENT_NAME = -0.7
"""The log odds of finding no name at a place on the page where the layout has one."""
EXTRA_STRIP = -1.5
"""For each strip beyond those that carts print, which is likelier a lead whose name was not read."""
EXTRA_COLUMN = -4.5
"""For rows that go on for just one more column. It outweighs a 3x5 page's rarity and three absent names."""
CONVINCING_SCORE = 9.0
"""About four clear names in their places; no other way up is then tried."""
STROKES = ("I", "II", "III")
"""Names that are easily mistaken for each other, and for a separator or a trace."""


@dataclass(frozen=True)
class Arrangement:
    layout: Layout
    first_row: int
    """The rows above and below the layout's own are strips."""
    names_px: float
    """Where the names of the first column start, even if that column is off the page."""
    pitch_px: float
    score: float = 0
    """The log odds that the printed names give it."""
    seen: tuple[tuple[Label | None, ...], ...] = ()
    """For each row of the page, the label in each column."""

    @property
    def own_rows(self) -> slice:
        return slice(self.first_row, self.first_row + len(self.layout.rows))

    def label(self, row: int, column: int) -> Label | None:
        return self.seen[row][column] if self.seen else None


def arrange(rows: list[Row], labels: tuple[Label, ...], asked: tuple[Layout, ...] = ()) -> Arrangement | None:
    """The arrangement that the names support best, known or not, or the best of those `asked` for."""
    levels = np.array([row.level_px for row in rows])
    start, end = page_extent_px(rows)
    near = [
        label
        for label in labels
        if levels[0] - NAMES_ABOVE_MM * PX_PER_MM < label.middle_px < levels[-1] + NAMES_BELOW_MM * PX_PER_MM
        and label.left_px < end
    ]
    if not near:
        return None
    x, chances = np.array([label.left_px for label in near]), np.stack([label.chances for label in near])
    odds = name_odds(chances)
    # A clear name that an arrangement has no place for speaks against it.
    weight = np.array([1.5 * (label.certainty > SURE and label.name not in STROKES) for label in near])
    # A name can stand in the gap before its column, whose rows lie at heights of their own.
    on_trace = (x + 12 * PX_PER_MM).astype(int).clip(0, len(rows[0].y_px) - 1)
    heights = np.array([label.middle_px for label in near])[:, None] - np.stack(
        [row.baseline_px[on_trace] for row in rows], 1
    )
    row_pitch = float(np.median(np.diff(levels))) if len(rows) > 1 else 40 * PX_PER_MM
    best: Arrangement | None = None
    # Names stand on, above or below their traces; where rows are close, nearer to another row than their own.
    offsets = [0, -0.35 * min(row_pitch, 36 * PX_PER_MM), 0.25 * min(row_pitch, 30 * PX_PER_MM)]
    if row_pitch < CROWDED_ROWS_MM * PX_PER_MM:
        offsets += [-13 * PX_PER_MM, 8 * PX_PER_MM, *([-0.7 * row_pitch] if asked else [])]
    lattices = {count: _lattices(near, count, start, end) for count in range(1, MOST_COLUMNS + 1)}
    for offset in offsets:
        row_of = np.abs(heights - offset).argmin(1)
        misplaced = 0.4 * (np.abs(heights - offset).min(1) / row_pitch * 2) ** 2
        for columns, guesses in lattices.items():
            for names_px, pitch in guesses:
                column_of = np.round((x - names_px) / pitch).astype(int)
                fits = np.abs(x - names_px - column_of * pitch) < NAME_TOLERANCE_MM * PX_PER_MM
                fits &= (column_of >= 0) & (column_of < columns)
                cells = np.full((len(rows), columns), -1)
                chosen = np.flatnonzero(fits)[np.argsort((chances.max(1) - misplaced)[fits])]
                cells[row_of[chosen], column_of[chosen]] = chosen
                places = names_px + np.arange(columns) * pitch
                absent = np.where((places > start - 10 * PX_PER_MM) & (places < end), ABSENT_NAME, 0)[:, None]
                evidence = np.where(cells[..., None] >= 0, odds[cells] - misplaced[cells, None], absent)
                unexplained = weight.sum() - weight[cells[cells >= 0]].sum()
                if columns > 2 and abs((end - start) / pitch - columns - 1) < 0.1:
                    unexplained -= EXTRA_COLUMN
                # No layout can score more than the likeliest name in every place.
                if best and evidence.max(2).clip(0).sum() - unexplained <= best.score:
                    continue
                for layout, first_row, score in _layouts(evidence, weight[cells] * (cells >= 0), asked):
                    # Without its last column, a 3x5 page would be a 3x4 page under a wrong name.
                    if (
                        not asked
                        and places[-1] >= end - LEAST_COLUMN_MM * PX_PER_MM
                        and _ends_in_extras(layout)
                    ):
                        continue
                    if best is None or score - unexplained > best.score:
                        seen = tuple(
                            tuple(near[index] if index >= 0 else None for index in row) for row in cells
                        )
                        best = Arrangement(layout, first_row, names_px, pitch, score - unexplained, seen)
    return best


def clear_names(labels: Iterable[Label]) -> list[Label]:
    """Of the twelve leads, those that were surely read and are no mere strokes."""
    return [
        label
        for label in labels
        if label.certainty > SURE and label.name.lstrip("-") in LEADS and label.name not in STROKES
    ]


def name_odds(chances: Plane) -> Plane:
    """How much a label speaks for each name in its place, as log odds."""
    return np.log(chances / 0.08 + 0.25)


def _ends_in_extras(layout: Layout) -> bool:
    return all(row[-1] == EXTRA_LEAD for row in layout.rows)


def _lattices(labels: list[Label], columns: int, start: float, end: float) -> list[tuple[float, float]]:
    """Guesses at where the first column's names start and how wide a column is."""
    sure = np.unique(
        [round(label.left_px / PX_PER_MM) * PX_PER_MM for label in labels if label.certainty > 0.7]
    )
    if columns == 1:
        return [(float(x), 10 * (end - start)) for x in _thinned(sure[sure < start + 45 * PX_PER_MM])]
    pitches = [USUAL_ROW_MM * PX_PER_MM / columns]
    if abs((end - start) / columns - pitches[0]) > 0.012 * pitches[0]:
        pitches.append((end - start) / columns)
    # Some printers space their names differently from their columns.
    gaps = np.diff(np.sort(_thinned(sure)))
    gaps = gaps[np.abs(gaps / pitches[-1] - 1) < 0.25]
    if gaps.size and np.abs(np.median(gaps) / np.array(pitches) - 1).min() > 0.02:
        pitches.append(float(np.median(gaps)))
    origins = [
        (pitch, _thinned(np.sort((sure - start + 0.3 * pitch) % pitch)) + start - 0.3 * pitch)
        for pitch in pitches
    ]
    # On a page that is cut off at the left, the first columns are missing.
    return [
        (float(origin - missing * pitch), pitch)
        for pitch, found in origins
        for origin in found[:8]
        for missing in range(max(int(columns - (end - start) / pitch + 0.9), 0) + 1)
    ]


def _thinned(positions: Matrix) -> Matrix:
    """The median of each cluster of these sorted positions, the largest cluster first."""
    starts = np.flatnonzero(np.diff(positions, prepend=-np.inf) > 2.5 * PX_PER_MM)
    sizes = np.diff(starts, append=len(positions))
    medians = (positions[starts + (sizes - 1) // 2] + positions[starts + sizes // 2]) / 2
    return medians[np.argsort(-sizes, kind="stable")]


def _layouts(evidence: Matrix, weights: Matrix, asked: tuple[Layout, ...]) -> list[tuple[Layout, int, float]]:
    """Each layout that fits, its first row and its score. `evidence` is (rows, columns, names)."""
    rows, columns, _ = evidence.shape
    as_strip = 0.4 * evidence[:, 0].max(1).clip(0) - weights[:, 1:].sum(1) - 0.2
    found = []
    for layout in asked or LAYOUTS:
        if layout.columns == columns:
            names = np.array([[LEAD_TOKENS.index(lead) for lead in row] for row in layout.rows])
            for first in range(rows - len(names) + 1):
                own = slice(first, first + len(names))
                score = (
                    np.take_along_axis(evidence[own], names[..., None], 2).sum()
                    + as_strip.sum()
                    - as_strip[own].sum()
                )
                score += EXTRA_STRIP * max(rows - len(names) - MOST_STRIPS, 0)
                found.append((layout, first, float(score - layout.rarity - 0.5 * (first > 0))))
    if not asked:
        found += _as_printed(evidence, as_strip)
    return found


def _as_printed(evidence: Matrix, as_strip: Matrix) -> list[tuple[Layout, int, float]]:
    """An arrangement that is in no list, named only by what can be read with certainty."""
    sure = evidence.max(2) > np.log(np.where(evidence.argmax(2) < len(STROKES), 0.4, 0.7) / 0.08)
    named = np.flatnonzero(sure[:, 1:].any(1)) if sure.shape[1] > 1 else np.arange(len(sure))
    if not named.size or not sure.any(0).all():
        return []
    count = named[-1] + 1
    names = np.where(sure, np.array(LEAD_TOKENS)[evidence.argmax(2)], UNNAMED_LEAD)[:count]
    leads = [lead for lead in names.ravel() if lead not in (UNNAMED_LEAD, EXTRA_LEAD)]
    if (
        len(lacking := set(LEADS) - {lead.lstrip("-") for lead in leads})
        == np.sum(names == UNNAMED_LEAD)
        == 1
    ):
        names = np.where(names == UNNAMED_LEAD, lacking.pop(), names)
    score = (
        (evidence.max(2)[:count][sure[:count]] - 0.6).sum()
        # An absent name costs what it costs a known layout, or this one would win wherever several are.
        + evidence.max(2)[:count].clip(max=0).sum()
        + as_strip[count:].sum()
        - 2 * (len(leads) - len(set(leads)))
    )
    return [(Layout(tuple(tuple(map(str, row)) for row in names)), 0, float(score - 1.5))]
