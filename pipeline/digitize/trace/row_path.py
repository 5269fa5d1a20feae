"""Follows each row of the page through the ink, as the cheapest chain of runs from left to right."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from pipeline.digitize.detect.ink import Indices, Ink
from pipeline.digitize.masks import long_stretches
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.ink_runs import Runs, find_runs

REACH_MM = 70
"""The farthest that a trace is followed from its baseline: 7 mV at the usual gain."""
LEVEL_RUN_PX = 5
RULE_MM = 4
LEADING_RULE_MM, LEAP_MM = 2, 8
"""No lead begins quite level for this long, this far from its baseline, and then leaps as far at once."""
CORNER_PX = 4
CANDIDATES = 5
# Costs, in pixels of blank paper jumped over.
UNREAD_COLUMN = 3.0
LIFTING_THE_PEN = 14.0
SHARED_RUN = 1.5


@dataclass(frozen=True, eq=False)
class Row:
    """Each array has one value for each pixel column of the page."""

    y_px: Plane
    """NaN where nothing was read."""
    baseline_px: Plane
    doubt_px: Plane
    """How far off the height may be, by the network's own uncertainty."""
    missed_px: Plane
    """Ink that is most likely this row's and that no row explains."""
    path_px: Plane | None = None
    """The exact points (n, 2) of a vector page."""
    paths_px: tuple[Plane, ...] = ()
    """The same, as they were drawn."""
    first_y_px: Plane | None = None
    """The heights as first traced, if some were read again."""

    @cached_property
    def level_px(self) -> float:
        return float(np.median(self.baseline_px))

    @cached_property
    def length_mm(self) -> float:
        """Of what was read."""
        return float(np.isfinite(self.y_px).sum() / PX_PER_MM)

    @cached_property
    def extent_px(self) -> tuple[float, float]:
        """The first and last column, leaving out specks that stand apart from the rest."""
        read = np.isfinite(self.y_px)
        bridged = ndimage.binary_closing(np.pad(read, 8), np.ones(7))[8:-8]
        solid = long_stretches(bridged, 3 * PX_PER_MM)
        chained = ndimage.binary_dilation(solid, np.ones(round(4 * PX_PER_MM)))
        columns = np.flatnonzero(solid & long_stretches(chained, 20 * PX_PER_MM))
        return (float(columns[0]), float(columns[-1])) if columns.size else (0.0, 0.0)


def trace_rows(ink: Ink, baselines: list[Plane]) -> list[Row]:
    affinities = np.stack([_affinity(ink, baseline) for baseline in baselines])
    affinities /= affinities.max(0) + 1e-9
    is_trace = ~ink.is_pulse
    runs = [find_runs(ink, np.flatnonzero(is_trace & (affinity > 0.12))) for affinity in affinities]
    costs = [_run_costs(ink, *row) for row in zip(runs, affinities, baselines, strict=True)]
    chains = [cheapest_chain(*row, ink.size_px[0]) for row in zip(runs, costs, strict=True)]
    users = np.sum([_used(ink, *row) for row in zip(runs, chains, strict=True)], 0)
    # Two rows on one stroke usually means that one of them has left its own, so each may choose again.
    for index in np.argsort([-cost[chain].sum() for cost, chain in zip(costs, chains, strict=True)]):
        others = users - _used(ink, runs[index], chains[index])
        shared = runs[index].mean(others > 0)
        if (shared[chains[index]] > 0.5).any():
            chains[index] = cheapest_chain(runs[index], costs[index] + SHARED_RUN * shared, ink.size_px[0])
            users = others + _used(ink, runs[index], chains[index])
    missed = is_trace & (users == 0) & (ink.line > 0.6)
    owner = np.full(len(missed), -1)
    owner[missed] = affinities[:, missed].argmax(0)
    return [
        _row(ink, runs[index], chains[index], baseline, (owner == index) & (affinities[index] > 0))
        for index, baseline in enumerate(baselines)
    ]


def _affinity(ink: Ink, baseline: Plane) -> Plane:
    """How well each pixel suits this row: the network knows a peak from a trough, and near is likelier."""
    rise_mm = (baseline.repeat(ink.column_counts) - ink.y.astype(np.float32)) / PX_PER_MM
    distance_mm = np.abs(rise_mm)
    upper, middle, lower = ink.kinds[:, :3].T
    fit = upper * np.clip(rise_mm / 3 + 1, 0, 1) + lower * np.clip(1 - rise_mm / 3, 0, 1)
    fit += middle * np.clip((9 - distance_mm) / 4, 0, 1)
    return (fit + 0.015) * np.exp(-distance_mm / 22) * (distance_mm < REACH_MM)


def _run_costs(ink: Ink, runs: Runs, affinity: Plane, baseline: Plane) -> Plane:
    distance_mm = np.abs(runs.y - baseline[runs.x]) / PX_PER_MM
    # A run that lies wholly on one side of the pen is the fringe of a stroke in the next column.
    ends = ink.below[runs.pixels[np.stack([runs.starts, runs.starts + runs.lengths - 1])]]
    fringe = 1 - np.clip(ends[1] - ends[0], 0, 1)
    return (
        0.01 * distance_mm + 0.8 * (1 - runs.mean(affinity)) + 1.2 * (1 - runs.mean(ink.line)) + 0.5 * fringe
    )


def cheapest_chain(runs: Runs, costs: Plane, width: int) -> Indices:
    """The runs on the shortest way across the page. Every column also has a node for `not read`."""
    if not len(costs):
        return runs.starts
    order = np.lexsort((costs, runs.x))
    rank = np.arange(len(order)) - np.searchsorted(runs.x, runs.x)
    slots = min(int(rank.max()) + 1, CANDIDATES) + 1
    kept = rank < slots - 1
    table = np.full((width + 2, slots), -1)
    table[runs.x[kept] + 1, rank[kept] + 1] = order[kept]
    exists = (table >= 0) | (np.arange(slots) == 0)
    # An edge leads from each node to each node of the next column, whose slots fill from the first.
    fan_out = (exists * np.append(exists[1:].sum(1), 0)[:, None]).ravel()
    first_edges = np.append(0, np.cumsum(fan_out))
    source = np.repeat(np.arange(table.size), fan_out)
    target = (source // slots + 1) * slots + np.arange(len(source)) - first_edges[source]
    a, b = table.ravel()[source], table.ravel()[target]
    blank = np.maximum(np.maximum(runs.top[a] - runs.bottom[b], runs.top[b] - runs.bottom[a]) - 1, 0)
    step = np.where(
        (a >= 0) & (b >= 0),
        blank * 0.6 + 0.02 * np.abs(runs.y[a] - runs.y[b]),
        LIFTING_THE_PEN * ((a >= 0) | (b >= 0)),
    )
    # Every way takes one step a column, so adding the same to all steps changes nothing but their sign.
    weights = step + np.where(b >= 0, costs[b], UNREAD_COLUMN) - min(costs.min(), 0) + 1e-3
    graph = sparse.csr_matrix((weights, target, first_edges), shape=(table.size,) * 2)
    before = dijkstra(graph, indices=0, return_predecessors=True)[1].tolist()
    nodes = [(width + 1) * slots]
    while nodes[-1]:
        nodes.append(before[nodes[-1]])
    chain = table.ravel()[nodes[::-1]]
    return chain[chain >= 0]


def _used(ink: Ink, runs: Runs, chain: Indices) -> NDArray[np.int8]:
    chosen = np.zeros(len(runs.starts), np.int8)
    chosen[chain] = 1
    used = np.zeros(len(ink.x), np.int8)
    used[runs.pixels] = np.repeat(chosen, runs.lengths)
    return used


def _row(ink: Ink, runs: Runs, chain: Indices, baseline: Plane, missed: NDArray[np.bool_]) -> Row:
    width = ink.size_px[0]
    y, doubt = np.full(width, np.nan, np.float32), np.zeros(width, np.float32)
    if len(chain):
        y[runs.x[chain]] = runs.y[chain]
        doubt[runs.x[chain]] = (runs.mean(ink.below * (1 - ink.below)) * runs.lengths)[chain]
    for way in (1, -1):
        _drop_leading_rule(y[::way], baseline[::way])
    left_over = find_runs(ink, np.flatnonzero(missed))
    # A level stroke far from a row that was read is a rule, not a part of the row.
    is_rule = (left_over.lengths < LEVEL_RUN_PX) & (
        np.abs(left_over.y - y[left_over.x]) > RULE_MM * PX_PER_MM
    )
    is_rule &= np.abs(y - baseline)[left_over.x] < RULE_MM * PX_PER_MM
    missed_px = np.bincount(left_over.x[~is_rule], left_over.lengths[~is_rule], width)
    return Row(y, baseline, doubt, missed_px.astype(np.float32))


def _drop_leading_rule(y: Plane, baseline: Plane) -> None:
    """Where a name hides the start of a row, the chain can begin on the frame instead."""
    read = np.flatnonzero(np.isfinite(y))
    # The frame's corner is not level.
    along = read[CORNER_PX:]
    off_level = along[np.abs(y[along] - y[along[:1]]) > 2]
    if off_level.size and off_level[0] - read[0] > LEADING_RULE_MM * PX_PER_MM:
        apart_px = np.abs(y[along[0]] - [baseline[along[0]], y[off_level[0]]])
        if apart_px.min() > LEAP_MM * PX_PER_MM:
            y[: off_level[0]] = np.nan
