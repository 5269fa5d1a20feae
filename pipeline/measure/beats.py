"""Finds the beats across traces that were recorded at different times, and the rate."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pipeline.measure.conditioning import Indices, Mask, Traces, milliseconds, samples
from pipeline.measure.window import EVIDENCE_STEP, cut
from pipeline.recording import Samples

REFRACTORY_MS = 190
SAME_BEAT_MS = 90
BEAT_EVIDENCE = 0.45
LARGEST_P_MV = 0.4


@dataclass(frozen=True, eq=False)
class Group:
    """Traces that were recorded together: a printed column, the rhythm strips, or a digital recording."""

    rows: tuple[int, ...]
    seen: Mask
    beats: Indices
    in_step: bool = True
    """False if its beats are not those of the rhythm strip, so that it shows some other stretch of time."""


@dataclass(frozen=True, eq=False)
class Rhythm:
    groups: tuple[Group, ...]
    """The longest comes first."""
    beats: Indices
    intervals_ms: Samples
    clarity: float
    """From 0 to 1: how much the beats look like QRS complexes."""
    longest_pause_ms: float
    """The longest watched stretch without a beat."""

    @property
    def rr_ms(self) -> float | None:
        return float(self.intervals_ms.mean()) if len(self.intervals_ms) else None


def find_rhythm(traces: Traces, evidence: Samples) -> Rhythm:
    """`evidence` says for each trace and every fourth sample how likely a QRS is there."""
    rows_of = recorded_together(traces.seen)
    if not rows_of:
        return Rhythm((), np.zeros(0, np.int64), np.zeros(0, np.float32), 0.0, 0.0)
    weights = _weights(evidence, traces.seen[:, ::EVIDENCE_STEP])
    seen = [np.logical_or.reduce(traces.seen[rows]) for rows in rows_of]
    own = [_peaks(_fused(evidence[rows], weights[rows])) for rows in rows_of]
    in_step = _in_step(own, seen)
    voting = [row for rows, agrees in zip(rows_of, in_step, strict=True) if agrees for row in rows]
    fused = _fused(evidence[voting], weights[voting])
    beats = _without_p_waves(_peaks(fused), fused, traces)
    groups = tuple(
        Group(tuple(rows), shown, beats[shown[beats]] if agrees else alone, agrees)
        for rows, shown, alone, agrees in zip(rows_of, seen, own, in_step, strict=True)
    )
    clarity = float(np.mean(fused[beats // EVIDENCE_STEP].clip(0, 1))) if len(beats) else 0.0
    return Rhythm(groups, beats, _intervals_ms(beats, groups), clarity, _longest_pause_ms(groups))


def recorded_together(seen: Mask) -> list[list[int]]:
    spans = {row: np.flatnonzero(shown)[[0, -1]] for row, shown in enumerate(seen) if shown.any()}
    groups: list[list[int]] = []
    for row in sorted(spans, key=lambda row: spans[row][0] - spans[row][1]):
        first, last = spans[row]
        for group in groups:
            start, end = spans[group[0]]
            if min(last, end) - max(first, start) > 0.6 * (end - start) and (row < 12) == (group[0] < 12):
                group.append(row)
                break
        else:
            groups.append([row])
    return [sorted(group) for group in groups]


def _weights(evidence: Samples, seen: Mask) -> Samples:
    """A trace counts for more the more plainly it tells beats from what lies between them."""
    weights = np.zeros(evidence.shape, np.float32)
    for row in np.flatnonzero(seen.any(axis=1)):
        heights = signal.find_peaks(evidence[row] * seen[row], height=0.1, distance=20)[1]["peak_heights"]
        heights = heights.clip(0, 1)
        plainness = (heights**3).sum() / (heights.sum() + 0.2)
        weights[row] = seen[row] * (0.01 + plainness**2)
    return weights


def _fused(evidence: Samples, weights: Samples) -> Samples:
    # Widening each peak lets traces that are a little out of line vote for the same beat.
    wide = ndimage.maximum_filter1d(evidence * (weights > 0), 5, axis=1)
    return ndimage.gaussian_filter1d((wide * weights).sum(axis=0) / (weights.sum(axis=0) + 1e-6), 1.5)


def _peaks(fused: Samples) -> Indices:
    found = signal.find_peaks(
        np.pad(fused, 1),
        height=BEAT_EVIDENCE,
        prominence=0.2,
        distance=samples(REFRACTORY_MS) / EVIDENCE_STEP,
    )[0]
    found -= 1
    heights, close = fused[found], np.diff(found) * EVIDENCE_STEP < samples(360)
    kept = np.ones(len(found), bool)
    # A much weaker peak this near a beat is its T or P wave.
    kept[1:] &= ~(close & (heights[1:] < 0.62 * heights[:-1]))
    kept[:-1] &= ~(close & (heights[:-1] < 0.55 * heights[1:]))
    return found[kept] * EVIDENCE_STEP


def _without_p_waves(beats: Indices, fused: Samples, traces: Traces) -> Indices:
    """In heart block lone P waves can pass for small beats, and would hide how slow the rate is."""
    if len(beats) < 3:
        return beats
    shown = traces.seen[:, beats].T
    pieces = cut(traces.filled_mv, beats, samples(70), samples(140)) * shown[..., None]
    sizes = np.nanmax(pieces, axis=2) - np.nanmin(pieces, axis=2)
    steps = np.nanmax(np.abs(pieces[..., samples(10) :] - pieces[..., : -samples(10)]), axis=2)
    share = sizes.sum(axis=1) / (shown @ sizes.max(axis=0) + 1e-6)
    blunt = (steps.sum(axis=1) < 0.4 * sizes.sum(axis=1)) & (share < 0.5)
    faint = (fused[beats // EVIDENCE_STEP] < 0.9) & (share < 0.3)
    return beats[~((sizes.max(axis=1) < LARGEST_P_MV) & (blunt | faint))]


def _in_step(own: list[Indices], seen: list[Mask]) -> list[bool]:
    agrees = [True]
    for beats, shown in zip(own[1:], seen[1:], strict=True):
        mine, theirs = beats[seen[0][beats]], own[0][shown[own[0]]]
        if len(mine) == 0 or len(theirs) == 0:
            agrees.append(True)
            continue
        matched = (np.abs(mine[:, None] - theirs).min(axis=1) <= samples(SAME_BEAT_MS)).sum()
        agrees.append(bool(matched > 0.55 * min(len(mine), len(theirs))))
    return agrees


def _intervals_ms(beats: Indices, groups: tuple[Group, ...]) -> Samples:
    """An interval that no one trace shows whole may hide a beat or a jump in time: it must be plausible."""
    intervals = np.diff(beats)
    watched = np.zeros(len(intervals), bool)
    for group in groups:
        if group.in_step:
            unseen = np.cumsum(~group.seen)
            watched |= np.diff(unseen[beats]) < samples(30)
    if watched.any():
        sure = intervals[watched]
        intervals = intervals[watched | ((intervals > 0.93 * sure.min()) & (intervals < 1.07 * sure.max()))]
    else:
        unseen = np.cumsum(~np.any([group.seen for group in groups], axis=0))
        intervals = intervals[np.diff(unseen[beats]) < samples(200)]
    return (intervals * milliseconds(1)).astype(np.float32)


def _longest_pause_ms(groups: tuple[Group, ...]) -> float:
    stops = ~np.any([group.seen for group in groups if group.in_step], axis=0)
    stops = ndimage.binary_opening(stops, np.ones(samples(100), bool))
    for group in groups:
        stops[group.beats] = True
    return milliseconds(np.diff(np.flatnonzero(np.r_[True, stops, True])).max() - 1)
