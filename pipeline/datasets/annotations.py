"""Cardiologists' wave boundaries, marked lead by lead, joined into global boundaries for each beat."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pipeline.datasets.tables import TableError, number, read_table
from pipeline.measure.conditioning import samples

ANNOTATIONS = "ludb_waves.csv"
FEWEST_LEADS = 6
OUTLYING_LEADS = 2
"""The very earliest and latest of twelve marks are mostly slips: by them the median QRS lasts 120 ms."""

Marks = NDArray[np.float64]
"""Sample numbers of P onset, P offset, QRS onset, QRS offset and T offset in the last axis; NaN if none."""


def read_annotations(path: Path, outlying_leads: int = OUTLYING_LEADS) -> dict[str, Marks]:
    """For each record, the boundaries of every marked beat."""
    waves: dict[str, dict[str, list[list[float | None]]]] = defaultdict(lambda: defaultdict(list))
    for row in read_table(path, required=("record", "lead", "wave", "onset", "offset")):
        if row["wave"].upper() not in ("P", "QRS", "T"):
            raise TableError(f"{path.name} names the wave {row['wave']!r}; it must be P, QRS or T")
        waves[row["record"]][row["wave"].upper()].append([number(row, "onset"), number(row, "offset")])
    joined = {
        record: _beats(
            _complete(marked["P"]), _complete(marked["QRS"]), _complete(marked["T"]), outlying_leads
        )
        for record, marked in waves.items()
    }
    return {record: beats for record, beats in joined.items() if len(beats)}


def read_p_waves(path: Path) -> dict[str, Marks]:
    """For each record, the middle of every P wave that enough leads mark, whether or not a QRS follows."""
    middles: dict[str, list[float]] = defaultdict(list)
    for row in read_table(path, required=("record", "lead", "wave", "onset", "offset")):
        onset, offset = number(row, "onset"), number(row, "offset")
        if row["wave"].upper() == "P" and onset is not None and offset is not None:
            middles[row["record"]].append((onset + offset) / 2)
    found = {}
    for record, each in middles.items():
        ordered = np.sort(each)
        waves = np.split(ordered, np.flatnonzero(np.diff(ordered) > samples(120)) + 1)
        found[record] = np.array([np.median(leads) for leads in waves if len(leads) >= FEWEST_LEADS])
    return found


def _complete(pairs: list[list[float | None]]) -> Marks:
    return np.array([pair for pair in pairs if None not in pair], float).reshape(-1, 2)


def _beats(p_waves: Marks, complexes: Marks, t_waves: Marks, outlying_leads: int) -> Marks:
    def extent(waves: Marks) -> tuple[float, float]:
        if len(waves) < max(FEWEST_LEADS, outlying_leads + 1):
            return np.nan, np.nan
        return np.sort(waves[:, 0])[outlying_leads], np.sort(waves[:, 1])[-1 - outlying_leads]

    def between(waves: Marks, first: float, last: float) -> Marks:
        return waves[(waves.mean(axis=1) > first) & (waves.mean(axis=1) < last)]

    complexes = complexes[complexes.mean(axis=1).argsort()]
    apart = np.flatnonzero(np.diff(complexes.mean(axis=1)) > samples(120)) + 1
    spans = [extent(leads) for leads in np.split(complexes, apart) if len(leads) >= FEWEST_LEADS]
    beats = []
    for index, (onset, offset) in enumerate(spans):
        previous = spans[index - 1][1] if index else -np.inf
        following = spans[index + 1][0] if index + 1 < len(spans) else np.inf
        p_wave = extent(between(p_waves, max(previous, onset - samples(360)), onset))
        t_wave = extent(between(t_waves, offset, min(following, offset + samples(520))))
        beats.append((*p_wave, onset, offset, t_wave[1]))
    return np.array(beats).reshape(-1, 5)
