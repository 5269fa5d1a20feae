"""Tells a second scan of one paper from a second recording of one heart."""

from statistics import median

from gateway.record.results.dating import is_scan_time
from gateway.record.results.rows import interpretation_of
from pipeline.priority import Priority
from pipeline.serial import compare
from storage.records import Ecg, Result

# Two scans of one sheet agree to within these. Two recordings of one heart seldom have the same rate.
_SAME_RR_SHARE = 0.01
_SAME_MV = 0.05
_SAME_BEAT_S = 0.04
"""A millimetre of paper."""
_SAME_ST_MV = 0.1
"""In any one lead, once the beats show that it is one paper. A J point on a slope moves between scans."""
_EDGE_BEATS = 1
"""A beat at the edge of the page may be found in only one of the scans."""


def is_same_paper(other: Ecg, ecg: Ecg, row: Result) -> bool:
    """Whether both have the same waves, and their beats in the same places. `row` is the ECG's reading."""
    theirs = _by_the_machine(other)
    return _has_same_beats(theirs, row) and _looks_alike(other, ecg, row, _SAME_ST_MV)


def may_be_same_paper(other: Ecg, ecg: Ecg, row: Result) -> bool:
    """Whether the other is too like it to be its prior, which would make everything new on it look old."""
    if is_same_paper(other, ecg, row):
        return True
    if not _looks_alike(other, ecg, row, _SAME_MV):
        return False
    # A paced heart keeps its rate, and a change in three leads moves no median.
    readings = (interpretation_of(each, with_leads=True) for each in (row, _by_the_machine(other)))
    return all(each.priority == Priority.ROUTINE for each in compare(*readings))


def _by_the_machine(ecg: Ecg) -> Result:
    """The last version in which no signer has changed a finding or an interval."""
    return next((row for row in reversed(ecg.results) if row.overread is None), ecg.current)


def _has_same_beats(first: Result, second: Result) -> bool:
    ours = first.beat_times_s or []
    theirs = second.beat_times_s or []
    shared = sum(any(abs(one - two) <= _SAME_BEAT_S for two in theirs) for one in ours)
    return shared > _EDGE_BEATS and shared >= max(len(ours), len(theirs)) - _EDGE_BEATS


def _looks_alike(other: Ecg, ecg: Ecg, row: Result, st_mv: float) -> bool:
    if other.acquired_at != ecg.acquired_at and not (is_scan_time(other) or is_scan_time(ecg)):
        return False
    first = _by_the_machine(other)
    if not (first.rr_ms and row.rr_ms) or abs(first.rr_ms / row.rr_ms - 1) > _SAME_RR_SHARE:
        return False
    theirs = {each.lead: each for each in first.leads}

    def gaps_mv(name: str) -> list[float]:
        pairs = ((getattr(each, name), getattr(theirs.get(each.lead), name, None)) for each in row.leads)
        return [abs(one - two) for one, two in pairs if one is not None and two is not None]

    waves = [gaps_mv(name) for name in ("r_mv", "s_mv", "t_mv")]
    levels = gaps_mv("st_j60_mv")
    return all([*waves, levels]) and max(map(median, waves)) <= _SAME_MV and max(levels) <= st_mv
