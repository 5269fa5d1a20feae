"""Reads a page with the default and with the four published methods, from one analysis of it."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import cast

import cv2
import numpy as np

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.stages import analyze_page, find_cells, read_page
from pipeline.errors import UnreadableError
from pipeline.evaluation.manifest import KnownPage, read_truth
from pipeline.evaluation.methods_waves import (
    Peaks,
    PeakScores,
    peaks_between,
    score_peaks,
    waveform_correlation,
)
from pipeline.methods import lewis, wang
from pipeline.methods.adapter import tracer_for
from pipeline.methods.columns import Runs
from pipeline.methods.crop import Crop, cut
from pipeline.methods.pan_tompkins import find_beats, intervals_ms
from pipeline.methods.results import LEAD
from pipeline.options import METHODS, Hints, Limits
from pipeline.page import Page
from pipeline.recording import LEADS, Recording, Samples
from pipeline.result import LeadTrace, Reading
from pipeline.snr import page_snr_db
from pipeline.sources import read_source
from pipeline.stopwatch import Stopwatch
from pipeline.triage import interpret

PAPERS_CAPTURE = "scan"
"""The papers' own measures are taken on these pages."""
Intervals = Mapping[str, float | None]


@dataclass(frozen=True)
class MethodScore:
    is_ok: bool = False
    snr_db: float = 0
    cpu_s: float | None = None
    """After the analysis that all methods share."""
    correlation: float | None = None
    intervals_ms: Intervals = field(default_factory=dict)
    image_rmse: float | None = None
    peaks: PeakScores | None = None


@dataclass(frozen=True)
class PageComparison:
    page: KnownPage
    scores: Mapping[str, MethodScore]
    true_intervals_ms: Intervals = field(default_factory=dict)


def compare_page(known: KnownPage, truth: Path) -> PageComparison:
    """Of a file with several pages, the first."""
    truth_mv = read_truth(truth)
    is_measured = known.capture == PAPERS_CAPTURE
    true_intervals = intervals_ms(find_beats(truth_mv[LEADS.index(LEAD)]))
    try:
        page = next(read_source(known.path, Limits(), [1]), None)
        if not isinstance(page, Page):
            raise UnreadableError("The file holds no page")
        analysis = analyze_page(page, Hints(), Stopwatch())
        readings = {method: _timed(analysis, method) for method in METHODS}
    except UnreadableError:
        failed = MethodScore(correlation=0 if is_measured else None)
        return PageComparison(known, dict.fromkeys(METHODS, failed), true_intervals)
    scores = {method: _score(known, truth_mv, *timed) for method, timed in readings.items()}
    default = readings["default"][0]
    if default.recording is None or not is_measured:
        return PageComparison(known, scores, true_intervals)
    cells, found = find_cells(analysis, Hints())[0], interpret(default.recording, trusted=default.trusted)
    for method, rmse in _image_rmses(analysis, cells, default).items():
        scores[method] = replace(scores[method], image_rmse=rmse)
    if trace := max(_traces(default, LEAD), key=lambda each: np.isfinite(each.points_px).sum(), default=None):
        crop = cut(analysis.image, _cell_under(trace, cells, len(analysis.image)), cells)
        peaks = {
            "default": peaks_between(found.beats, default.recording.lead(LEAD)),
            "wang": cast(Peaks, readings["wang"][0].method_results["beats"]),
        }
        for method, points in peaks.items():
            scores[method] = replace(
                scores[method], peaks=_peak_scores(truth_mv, readings[method][0], points, crop)
            )
    return PageComparison(known, scores, true_intervals)


def _timed(analysis: PageAnalysis, method: str) -> tuple[Reading, float]:
    start = time.process_time()
    return read_page(analysis, Hints(), tracer_for(method), Stopwatch()), time.process_time() - start


def _score(known: KnownPage, truth_mv: Samples, reading: Reading, cpu_s: float) -> MethodScore:
    recording = reading.recording or Recording(np.full((len(LEADS), 1), np.nan, np.float32))
    score = MethodScore(reading.status == "ok", page_snr_db(truth_mv, recording.samples_mv), cpu_s)
    if known.capture != PAPERS_CAPTURE:
        return score
    likeness = waveform_correlation(truth_mv, recording.samples_mv)
    return replace(score, correlation=likeness, intervals_ms=intervals_ms(find_beats(recording.lead(LEAD))))


def _image_rmses(analysis: PageAnalysis, cells: list[Cell], default: Reading) -> dict[str, float]:
    """Lewis's binary image of each lead against its skeleton, and against the default's line."""
    pairs = []
    for cell in cells:
        crop = cut(analysis.image, cell, cells)
        ink = lewis.binary_image(crop)
        line = np.zeros(ink.shape, np.uint8)
        for trace in _traces(default, cell.lead):
            points = trace.points_px[np.isfinite(trace.points_px[:, 1])] - (crop.left_px, crop.top_px)
            cv2.polylines(line, [np.rint(points).astype(np.int32)], False, 1)
        pairs.append((lewis.image_rmse(ink), lewis.image_rmse(ink, line > 0)))
    return dict(zip(("lewis", "default"), np.mean(pairs, 0).tolist(), strict=True))


def _peak_scores(truth_mv: Samples, reading: Reading, peaks: Peaks, crop: Crop) -> PeakScores | None:
    widths_px = Runs.of(wang.binary_image(crop)).lengths
    if not (widths_px.size and reading.recording and reading.speed_mm_s and reading.limb_gain_mm_mv):
        return None
    mm_per_unit, pen_mm = (
        (reading.speed_mm_s, reading.limb_gain_mm_mv),
        float(np.median(widths_px)) / PX_PER_MM,
    )
    return score_peaks(truth_mv[LEADS.index(LEAD)], reading.recording.lead(LEAD), peaks, mm_per_unit, pen_mm)


def _cell_under(trace: LeadTrace, cells: list[Cell], page_height_px: int) -> Cell:
    place = (*trace.points_px[[0, -1], 0], (trace.box.top + trace.box.bottom) / 2 * page_height_px)
    return min(cells, key=lambda cell: math.dist(place, (cell.left_px, cell.right_px, cell.row.level_px)))


def _traces(reading: Reading, lead: str) -> list[LeadTrace]:
    return [trace for trace in reading.sheet.traces if trace.box.lead == lead] if reading.sheet else []
