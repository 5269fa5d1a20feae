"""Puts the segments of a page on one time axis, and tells which lead each rhythm strip repeats."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipeline.digitize.layout.match import STROKES
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.signal.same_seconds import beat_times, beats_coincide, log_odds_by_strip
from pipeline.digitize.signal.sampling import Segment, sample_cell
from pipeline.digitize.signal.scale import Scale
from pipeline.layouts import UNNAMED_LEAD
from pipeline.recording import LEADS, RATE_HZ, Samples

SLACK = round(0.03 * RATE_HZ)
"""Rows of one page can be this many samples out of line."""
SAME_SIGNAL = 0.2
"""The mismatch under which a strip is a copy of a short lead."""
EXACT_COPY = 0.015
"""The same, where leads that it could be mistaken for are missing."""
IN_STEP = 0.45
"""The correlation from which two traces show the same beats."""
WELL_IN_STEP = 0.75
"""Under this, the waves are too broad for their beats to be timed."""
CLEARLY_LIKER = 0.12
"""Between two such correlations. The shapes of different leads alone make less."""
CLEAR_LOG_ODDS = 3
"""Set on `train` records that were cut into columns, and raised since few carts with a strip print so."""


def place_in_time(segments: list[Segment]) -> tuple[list[Segment], bool]:
    """The segments at their true times, and whether the columns show the same seconds."""
    short = [segment for segment in segments if not segment.cell.is_strip]
    strips = [segment for segment in segments if segment.cell.is_strip]
    by_start = _columns(short)
    if len(by_start) < 2:
        return segments, False
    starts = list(by_start)
    columns = list(by_start.values())
    beats = _beats([strip.samples_mv for strip in strips]) if strips else None
    if beats is None or _likeness(beats[starts[0] :], columns[0], SLACK) <= IN_STEP:
        simultaneous = beats_coincide(columns, starts) or _beats_coincide_in_rows(short)
    else:
        later = list(zip(starts, columns, strict=True))[1:]
        at_once = np.mean([_likeness(beats[starts[0] :], column, SLACK) for _, column in later])
        in_turn = np.mean([_likeness(beats[start:], column, SLACK) for start, column in later])
        simultaneous = at_once > in_turn + CLEARLY_LIKER
        # Where the pace divides a column's length, the strip's beats fit either way and finer signs decide.
        if not simultaneous and at_once > max(in_turn - CLEARLY_LIKER, WELL_IN_STEP):
            log_odds = log_odds_by_strip(beats, columns, starts)
            simultaneous = log_odds > CLEAR_LOG_ODDS or (
                log_odds > -CLEAR_LOG_ODDS and _copied_at_once(strips, short, starts[1])
            )
    if not simultaneous:
        return segments, False
    return _rows_in_turn([replace(segment, start=0) for segment in segments]), True


def _rows_read_across(short: list[Segment]) -> list[list[Segment]]:
    """The leads of each row, unless the page is read down."""
    rows = dict.fromkeys(segment.cell.row for segment in short)
    leads = [[segment for segment in short if segment.cell.row is row] for row in rows]
    return leads if len(leads) > 1 and tuple(segment.lead for segment in leads[0]) == STROKES else []


def _beats_coincide_in_rows(short: list[Segment]) -> bool:
    """In most of them. Where each row has seconds of its own, a column's beats are a jumble."""
    verdicts = [
        beats_coincide([_beats([each.samples_mv]) for each in row], [each.start for each in row])
        for row in _rows_read_across(short)
        if len(row) > 1
    ]
    return 2 * sum(verdicts) > len(verdicts)


def _rows_in_turn(segments: list[Segment]) -> list[Segment]:
    """A page that is read across may give each row seconds of its own."""
    short = [segment for segment in segments if not segment.cell.is_strip]
    if not (rows := _rows_read_across(short)):
        return segments
    first, *others = (_beats([segment.samples_mv for segment in row]) for row in rows)
    if min(_likeness(first, other, SLACK) for other in others) > IN_STEP:
        return segments
    length = max(len(segment.samples_mv) for segment in short)
    starts = {segment: number * length for number, row in enumerate(rows) for segment in row}
    return [replace(each, start=starts.get(each, each.start)) for each in segments]


def _copied_at_once(strips: list[Segment], short: list[Segment], second_start: int) -> bool:
    """Whether a strip begins with a copy of a lead in a later column, and copies none where that stands."""
    return any(
        min(
            mismatch(sample_like(strip, replace(each, start=0)), each.samples_mv)
            for each in short
            if each.start >= second_start
        )
        < min(SAME_SIGNAL, *(mismatch(sample_like(strip, each), each.samples_mv) / 3 for each in short))
        for strip in strips
    )


def name_strips(segments: list[Segment], scale: Scale) -> list[Segment]:
    """A strip takes the name of the short lead that it copies. One from other seconds gives only a rate."""
    short = [segment for segment in segments if not segment.cell.is_strip and segment.standard_lead in LEADS]
    named = []
    for strip in segments:
        if strip.cell.is_strip and short:
            # A speck before "aVR" must not turn a strip upside down.
            if twin := next(
                (s for s in short if s.standard_lead == strip.standard_lead and s.lead != strip.lead), None
            ):
                strip = sample_cell(strip.cell, scale, twin.lead)
            mismatches = {s.lead: mismatch(sample_like(strip, s), s.samples_mv) for s in short}
            best = min(mismatches, key=mismatches.__getitem__)
            own = mismatches.get(strip.lead, np.inf)
            rival = min((value for lead, value in mismatches.items() if lead != best), default=np.inf)
            # II can look much like V5, so with leads missing from the page only a near-exact copy counts.
            # So too against a name that was read, whose own short lead may just be badly traced.
            is_open = not strip.cell.name_read or {strip.lead, best} <= set(STROKES)
            limit = SAME_SIGNAL if is_open and len(mismatches) == len(LEADS) else EXACT_COPY
            clear_of_rival = max(rival / 2, min(rival / 1.5, EXACT_COPY))
            if mismatches[best] < min(limit, clear_of_rival) and own > 2 * mismatches[best] + 0.02:
                strip = sample_cell(strip.cell, scale, best)
            elif own > SAME_SIGNAL and not _in_step(strip, short):
                strip = replace(strip, lead=UNNAMED_LEAD)
        named.append(strip)
    return named


def beat_in_step(first: list[Samples], second: list[Samples]) -> bool:
    """Whether two groups of leads show the same heartbeats."""
    return _likeness(_beats(first), _beats(second), SLACK) > 0.8


def longest_pause(segments: list[Segment]) -> float:
    """Between two beats of one column, in samples. Infinite if no column has two."""
    short = [segment for segment in segments if not segment.cell.is_strip]
    intervals = [np.diff(beat_times(column)) for column in _columns(short).values()]
    return float(max(np.concatenate([[], *intervals]), default=np.inf))


def sample_like(strip: Segment, short: Segment) -> Samples:
    """The strip during the short lead's seconds, as it would read at that lead's gain."""
    return strip.samples_mv[short.span] * np.float32(strip.px_per_mv / short.px_per_mv)


def mismatch(first: Samples, second: Samples) -> float:
    """The power of the difference over the power of the two signals, at the best small shift."""
    count = min(len(first), len(second)) - SLACK
    if count < RATE_HZ / 2:
        return np.inf
    shifted = np.lib.stride_tricks.sliding_window_view(first[: count + SLACK], count - SLACK)
    differences = shifted - second[SLACK:count]
    read = np.isfinite(differences)
    counts = read.sum(1)
    if counts.min() < RATE_HZ / 2:
        return np.inf
    differences[~read] = 0
    powers = np.einsum("ij,ij->i", differences, differences) / counts - (differences.sum(1) / counts) ** 2
    return float(max(powers.min(), 0) / ((np.nanvar(shifted[SLACK]) + np.nanvar(second)) / 2 + 1e-3))


def _columns(short: list[Segment]) -> dict[int, Matrix]:
    """The beats of each column, by the sample at which it starts."""
    starts = np.sort([segment.start for segment in short])
    return {
        start: _beats([each.samples_mv for each in short if abs(each.start - start) < RATE_HZ / 2])
        for start in starts[np.diff(starts, prepend=-RATE_HZ) > RATE_HZ / 2].tolist()
    }


def _in_step(strip: Segment, short: list[Segment]) -> bool:
    beats = _beats([strip.samples_mv])
    columns = _columns(short)
    return bool(
        np.median([_likeness(beats[start:], column, 2 * SLACK) for start, column in columns.items()])
        > IN_STEP
    )


def _beats(leads: list[Samples]) -> Matrix:
    """A curve with a hump at each QRS complex, whatever its shape."""
    count = min(len(lead) for lead in leads)
    slopes = np.nan_to_num(ndimage.gaussian_filter1d(np.stack([lead[:count] for lead in leads]), 3, order=1))
    return ndimage.gaussian_filter1d((slopes**2).sum(0), 0.025 * RATE_HZ) ** 0.75


def _likeness(first: Matrix, second: Matrix, slack: int) -> float:
    """The best correlation within that many samples of shift."""
    count = min(len(first), len(second)) - slack
    if count < RATE_HZ / 2:
        return 0
    shifted = np.lib.stride_tricks.sliding_window_view(first[: count + slack], count - slack)
    shifted, fixed = (
        shifted - shifted.mean(1, keepdims=True),
        second[slack:count] - second[slack:count].mean(),
    )
    return float((shifted @ fixed / (np.linalg.norm(shifted, axis=1) * np.linalg.norm(fixed) + 1e-12)).max())
