"""Finds the rows of a page: the heights at which much ink lies."""

from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.detect.labels import Label
from pipeline.digitize.masks import stretches
from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.calibration_pulses import Pulse
from pipeline.digitize.trace.ink_runs import find_runs
from pipeline.digitize.trace.row_path import Row, trace_rows
from pipeline.digitize.trace.rules import LEAST_ROW_MM, has_beats, true_rows

MOST_ROWS = 32
"""Rules among them; more is a page of text or bare grid."""
FAINT_LINE = 0.1
RULE_REACH_MM = 15
LEAST_GAP_MM = 3
"""Between columns. Carts that only lift the pen there leave up to 2 mm."""


def find_rows(ink: Ink, labels: tuple[Label, ...], pulses: list[Pulse]) -> list[Row]:
    rows = _rows_along(find_baselines(ink), ink, labels, pulses)
    if pulses and labels and not any(has_beats(row) for row in rows):
        # The network is unsure of a line that is quite straight, as all are when no electrode is on.
        return _rows_along(find_baselines(ink, FAINT_LINE), ink, labels, pulses)
    return rows


def _rows_along(
    baselines: list[Plane], ink: Ink, labels: tuple[Label, ...], pulses: list[Pulse]
) -> list[Row]:
    if not 0 < len(baselines) <= MOST_ROWS:
        return []
    rows = trace_rows(ink, baselines)
    while (double := _double(rows)) is not None:
        del baselines[double]
        rows = trace_rows(ink, baselines)
    kept = true_rows(rows, labels, pulses)
    shorter = _without_run_on(ink, kept) if kept else None
    # A rule among the rows has taken some of their ink.
    if shorter or any(
        kept[0].level_px - RULE_REACH_MM * PX_PER_MM
        < row.level_px
        < kept[-1].level_px + RULE_REACH_MM * PX_PER_MM
        for row in rows
        if kept and row not in kept
    ):
        return [row for row in trace_rows(shorter or ink, [row.baseline_px for row in kept]) if row.length_mm]
    return kept


def page_extent_px(rows: list[Row]) -> tuple[float, float]:
    """The outer edges of the pixel columns at which most rows start and end."""
    starts, ends = np.array([row.extent_px for row in rows]).T
    return -_agreed(-starts) - 0.5, _agreed(ends) + 0.5


def _agreed(ends: Matrix) -> float:
    """Where several rows end together; failing that, a little beyond the middle one, since ink fades."""
    together = np.abs(ends[:, None] - ends) <= 3
    group = ends[together[np.lexsort((ends, together.sum(1)))[-1]]]
    return float(np.quantile(group if len(group) >= max(2, len(ends) / 2.5) else ends, 0.6, method="higher"))


def _without_run_on(ink: Ink, rows: list[Row]) -> Ink | None:
    """A row that runs on level past the others has stepped onto a rule. Gives the ink without that part."""
    end = page_extent_px(rows)[1]
    limit = int(max(row.extent_px[1] for row in rows if row.extent_px[1] < end + 2 * PX_PER_MM)) + 1
    tails = [row.y_px[limit:][np.isfinite(row.y_px[limit:])] for row in rows]
    tails = [tail for tail in tails if len(tail) > 3 * PX_PER_MM]
    is_level = all(np.subtract(*np.percentile(tail, (80, 20))) < 0.5 * PX_PER_MM for tail in tails)
    return ink.left_of(limit) if tails and is_level and len(rows) > 2 else None


def _double(rows: list[Row]) -> int | None:
    """A row with little ink of its own: the tips of its neighbours' broad waves only lined up like one."""
    y = np.pad(np.stack([row.y_px for row in rows]), ((1, 1), (0, 0)), constant_values=np.nan)
    shared = (np.abs(y[1:-1] - y[:-2]) < 3) | (np.abs(y[1:-1] - y[2:]) < 3)
    own = (np.isfinite(y[1:-1]) & ~shared).sum(1)
    suspects = np.flatnonzero(shared.sum(1) > 0.3 * own + PX_PER_MM)
    return int(suspects[np.argmin(own[suspects])]) if suspects.size else None


def find_baselines(ink: Ink, least_line: float = 0.5) -> list[Plane]:
    """Column by column where gaps part the columns, since thermal carts then place each one's rows anew."""
    runs = find_runs(ink, np.flatnonzero(~ink.is_pulse & (ink.line > least_line)))
    blocks = _blocks(runs.x, ink.size_px[0])
    if len(blocks) > 1:
        parts = [
            _baselines(runs.x[own], runs.y[own], ink.size_px)
            for own in ((runs.x >= left) & (runs.x < right) for left, right in blocks)
        ]
        if len({len(part) for part in parts}) == 1 and parts[0]:
            return list(
                np.hstack(
                    [np.array(part)[:, left:right] for part, (left, right) in zip(parts, blocks, strict=True)]
                )
            )
    return _baselines(runs.x, runs.y, ink.size_px)


def _blocks(x: Indices, width: int) -> list[tuple[int, int]]:
    """The page, cut at the start of each gap in which most rows have no ink."""
    strokes = ndimage.median_filter(np.bincount(x, minlength=width), round(LEAST_GAP_MM * PX_PER_MM) | 1)
    if not strokes.any():
        return []
    is_full = strokes > np.median(strokes[strokes > 0]) / 2
    full = stretches(is_full)
    full = full[np.ptp(full, axis=1) > LEAST_ROW_MM * PX_PER_MM]
    return list(pairwise([0, *full[:-1, 1].tolist(), width]))


def _baselines(x: Indices, y: Plane, size_px: tuple[int, int]) -> list[Plane]:
    """Heights at which much ink lies are rows, unless two of them take turns: then one row visits both."""
    width, height = size_px
    if len(x) < LEAST_ROW_MM * PX_PER_MM:
        return []
    profile = ndimage.gaussian_filter1d(
        np.bincount(y.astype(int).clip(0), minlength=height).astype(float), PX_PER_MM
    )
    peaks = signal.find_peaks(np.pad(profile, 1), height=2, distance=5 * PX_PER_MM)[0] - 1
    if not peaks.size:
        return []
    nearest = np.searchsorted((peaks[1:] + peaks[:-1]) / 2, y)
    distance = np.abs(y - peaks[nearest])
    heights = np.full((len(peaks), width), np.nan, np.float32)
    order = np.argsort(-distance)
    order = order[distance[order] < 8 * PX_PER_MM]
    heights[nearest[order], x[order]] = y[order]
    levels = _merged(list(heights))
    return [_smoothed(level) for level in levels if np.isfinite(level).sum() >= LEAST_ROW_MM * PX_PER_MM]


def _merged(levels: list[Plane]) -> list[Plane]:
    def overlap(first: Plane, second: Plane) -> float:
        in_first, in_second = np.isfinite(first), np.isfinite(second)
        if not in_first.any() or not in_second.any():
            return 0
        apart_mm = (np.median(second[in_second]) - np.median(first[in_first])) / PX_PER_MM
        return float(
            (in_first & in_second).sum() / min(in_first.sum(), in_second.sum())
            + (apart_mm > 30)
            + apart_mm / 200
        )

    overlaps = [overlap(*pair) for pair in pairwise(levels)]
    while overlaps and min(overlaps) < 0.6:
        index = int(np.argmin(overlaps))
        lesser, greater = sorted(levels[index : index + 2], key=lambda level: np.isfinite(level).sum())
        levels[index : index + 2] = [np.where(np.isfinite(greater), greater, lesser)]
        del overlaps[index]
        for changed in range(max(index - 1, 0), min(index + 1, len(overlaps))):
            overlaps[changed] = overlap(levels[changed], levels[changed + 1])
    return levels


def _smoothed(level: Plane) -> Plane:
    x = np.flatnonzero(np.isfinite(level))[::4]
    smooth = ndimage.median_filter(level[x], round(10 * PX_PER_MM) | 1, mode="reflect")
    return np.interp(np.arange(len(level)), x, smooth).astype(np.float32)
