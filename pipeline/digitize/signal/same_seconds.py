"""Tells by the times of their beats whether a page's columns show the same seconds."""

from itertools import pairwise

import numpy as np
from scipy import ndimage, signal
from scipy.special import logsumexp

from pipeline.digitize.detect.ink import Indices
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.recording import RATE_HZ

# These were set on `train` records that were cut into columns. Times are in samples.
SHAPE_LAG = 0.012 * RATE_HZ
"""One beat is typically steepest this much later in some leads than in others."""
LAGS = np.arange(-0.04 * RATE_HZ, 0.04 * RATE_HZ + 1)
"""Columns that are further out of line would blur the beat if they were measured as one."""
SAME_LAG = 0.003 * RATE_HZ
"""By how much that lag typically differs from one beat to the next."""
RR_SPREADS = np.geomspace(0.003, 0.12, 10) * RATE_HZ
"""From a pacemaker's to that of atrial fibrillation."""
STRAY_SHARE = 0.03
CUT_BEAT = 0.07 * RATE_HZ
"""This near to a column's end, a beat may be cut."""
SHORTEST_RR = round(0.22 * RATE_HZ)
ONE_HUMP = 0.036 * RATE_HZ
"""Smoothing by this merges the two humps of a wide complex."""
SAME_BEAT = 0.06 * RATE_HZ
CLEAR_HUMP = 0.4
FAINT_HUMP = 0.1
"""Beside an ectopic beat the others can be this small. They count where another column has them clearly."""
LEAST_SHARED = 0.8
"""Of the fullest column's beats, less one that an edge cuts."""
LEAST_LOG_ODDS = 0.3
"""Columns that follow each other are the usual kind, so they win a tie."""


def beats_coincide(columns: list[Matrix], starts: list[int]) -> bool:
    """Whether the same beats in every column are likelier than one rhythm that runs on through them.

    Each of the `columns` is a curve with a hump at each beat, and stands at its sample of `starts`.
    """
    length = min(len(column) for column in columns)
    beats = _beats_of_each(columns)
    whole = [_whole(each, length) for each in beats]
    counts = [len(each) for each in whole]
    if min(counts) < max(LEAST_SHARED * max(counts) - 1, 1):
        return False
    if any(abs(np.median(_to_nearest(each, beats[0]))) > LAGS.max() for each in whole):
        return False
    intervals = np.concatenate([np.diff(each) for each in whole])
    rr = float(np.median(intervals)) if intervals.size else length
    at_once = sum(_log_chance_of_same(each, beats[0], length, rr) for each in beats[1:])
    return bool(at_once - _log_chance_in_turn(whole, starts, rr) > LEAST_LOG_ODDS)


def log_odds_by_strip(strip: Matrix, columns: list[Matrix], starts: list[int]) -> float:
    """That the later columns have the beats of the strip's first seconds, and not of those beside them."""
    rr = len(strip) / max(len(beat_times(strip)), 1)
    log_odds = 0.0
    for column, start in zip(columns[1:], starts[1:], strict=True):
        for sign, first in ((1, starts[0]), (-1, start)):
            beats = _beats_of_each([column, strip[first : first + len(column)]])
            if not all(len(each) for each in beats):
                return 0
            log_odds += sign * _log_chance_of_same(beats[0], beats[1], len(column), rr)
    return log_odds


def beat_times(column: Matrix, least_share: float = CLEAR_HUMP) -> Indices:
    return signal.find_peaks(column, least_share * column.max(initial=0), distance=SHORTEST_RR)[0]


def _beats_of_each(columns: list[Matrix]) -> list[Indices]:
    smooth = [ndimage.gaussian_filter1d(column, ONE_HUMP) for column in columns]
    clear = np.concatenate([beat_times(column) for column in smooth])
    faint = [beat_times(column, FAINT_HUMP) for column in smooth]
    return [each[(np.abs(each[:, None] - clear) <= SAME_BEAT).any(1)] for each in faint]


def _whole(beats: Indices, length: int) -> Indices:
    return beats[(beats > CUT_BEAT) & (beats < length - CUT_BEAT)]


def _log_chance_of_same(beats: Indices, others: Indices, length: int, rr: float) -> float:
    """Of a column's beats, if they are those others."""
    offsets = _to_nearest(_whole(beats, length), others)
    with_each_lag = _log_density(offsets - LAGS[:, None], SAME_LAG, rr).sum(1)
    lacking = np.abs(_to_nearest(_whole(others, length), beats)) > SAME_BEAT
    matched = logsumexp(with_each_lag + _log_density(LAGS, SHAPE_LAG, rr))
    return float(matched + np.log(STRAY_SHARE) * lacking.sum())


def _log_chance_in_turn(whole: list[Indices], starts: list[int], rr: float) -> float:
    """Of the later columns' beats, if the rhythm of the first runs on, however steady it is."""
    spreads = RR_SPREADS[:, None]
    first, *later = (_log_density(np.diff(each) - rr, spreads, rr).sum(1) for each in whole)
    in_turn = [each + start for each, start in zip(whole, starts, strict=True)]
    across = np.array([after[0] - before[-1] for before, after in pairwise(in_turn)])
    # A beat that a column's edge cuts is missing there.
    off_beat = (across + rr / 2) % rr - rr / 2
    at_edges = _log_density(off_beat, spreads + SHAPE_LAG, rr).sum(1)
    return float(logsumexp(first + sum(later) + at_edges) - logsumexp(first))


def _log_density(offsets: np.ndarray, spread: float | Matrix, rr: float) -> Matrix:
    """A beat is near where it is expected, or else a stray that may be anywhere."""
    return np.log((1 - STRAY_SHARE) * np.exp(-np.abs(offsets) / spread) / (2 * spread) + STRAY_SHARE / rr)


def _to_nearest(beats: Indices, others: Indices) -> Indices:
    return others[np.abs(others[:, None] - beats).argmin(0)] - beats
