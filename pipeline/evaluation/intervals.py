"""Scores beat detection and intervals against cardiologists' marks."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.datasets.annotations import Marks, read_annotations
from pipeline.datasets.records import Record
from pipeline.evaluation.statistics import Confusion, Errors
from pipeline.measure import slopes
from pipeline.measure.beat_analysis import BeatAnalysis, analyze_beats
from pipeline.measure.conditioning import Indices, milliseconds, samples

MATCH_MS = 150
# Each interval's first and last boundary, as columns of the marks.
INTERVALS = {"PR": (0, 2), "QRS": (2, 3), "QT": (2, 4)}
OTHER_REFERENCES = {"against the outermost marks": 0, "against the median marks": 5}


@dataclass(frozen=True)
class IntervalScores:
    records: int
    detection: Confusion
    errors_ms: Mapping[str, Errors]
    """Under PR, QRS and QT; then the same for slope thresholds, and against other ways to join the leads."""


def score_intervals(records: list[Record], annotations: Path) -> IntervalScores | None:
    """A record's reference interval is the median over its marked beats."""
    marked = read_annotations(annotations)
    recordings = {record.name: record.load() for record in records if record.name in marked}
    if not recordings:
        return None
    found = {name: analyze_beats(recording) for name, recording in recordings.items()}
    by_slopes = {
        name: analyze_beats(each, slopes.qrs_evidence, slopes.delineate) for name, each in recordings.items()
    }
    errors = _errors(found, marked, "") | _errors(by_slopes, marked, " by slope thresholds")
    for title, outlying_leads in OTHER_REFERENCES.items():
        errors |= _errors(found, read_annotations(annotations, outlying_leads), f" {title}")
    counts = np.sum([match_beats(marked[name], each.rhythm.beats) for name, each in found.items()], axis=0)
    return IntervalScores(len(found), Confusion(*counts.tolist()), errors)


def match_beats(marked: Marks, found: Indices) -> tuple[int, int, int]:
    """Hits, false beats and misses, between the first and the last marked beat."""
    middles, reach = marked[:, 2:4].mean(axis=1), samples(MATCH_MS)
    found = found[(found >= middles[0] - reach) & (found <= middles[-1] + reach)]
    close = np.abs(middles[:, None] - found) <= reach
    hits = int(min(close.any(axis=0).sum(), close.any(axis=1).sum()))
    return hits, len(found) - hits, len(middles) - hits


def _errors(found: Mapping[str, BeatAnalysis], marked: Mapping[str, Marks], suffix: str) -> dict[str, Errors]:
    return {
        interval + suffix: Errors.of(
            (_reference_ms(marked[name], *columns), getattr(each.marks, f"{interval.lower()}_ms", None))
            for name, each in found.items()
        )
        for interval, columns in INTERVALS.items()
    }


def _reference_ms(beats: Marks, first: int, last: int) -> float | None:
    lengths = beats[:, last] - beats[:, first]
    known = np.isfinite(lengths)
    return milliseconds(np.median(lengths[known])) if known.mean() >= 0.5 else None
