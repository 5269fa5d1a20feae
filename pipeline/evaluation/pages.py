"""Runs the pipeline on known pages and scores each."""

import multiprocessing
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

import cv2

from pipeline.analyze import iter_results, warm_up
from pipeline.evaluation.conditions import Outcome
from pipeline.evaluation.manifest import MEASURES, KnownPage, read_truth
from pipeline.interpretation import State
from pipeline.overlay import draw_overlay
from pipeline.priority import Priority
from pipeline.recording import LEADS, Samples
from pipeline.result import Reading, Status
from pipeline.snr import is_far_off, page_snr_db

SILENTLY_WRONG_DB = 6.0
RATE_TOLERANCE = 0.05
OVERLAY_WIDTH_PX = 1600
Score = TypeVar("Score")


@dataclass(frozen=True)
class PageScore:
    page: KnownPage
    status: Status
    reason: str | None
    layout: str | None
    quality: float
    """Of the worst lead."""
    snr_db: float | None
    values: Mapping[str, float | None]
    states: Mapping[str, State]
    priority: Priority
    cpu_s: float
    overlay_jpeg: bytes | None
    outcome: Outcome
    errors: tuple[str, ...] = ()
    """What is wrong whatever the SNR: "speed", "gain", and the leads that are far off for a time."""

    @property
    def silently_wrong(self) -> bool:
        is_poor = self.snr_db is not None and self.snr_db < SILENTLY_WRONG_DB
        return self.status == "ok" and (is_poor or bool(self.errors))

    @property
    def rate_is_right(self) -> bool | None:
        truth, measured = self.page.values["heart_rate_bpm"], self.values["heart_rate_bpm"]
        return None if not truth else measured is not None and abs(measured / truth - 1) <= RATE_TOLERANCE

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Lowest for the page that most needs a look. Without a truth, full quality counts as 25 dB."""
        as_expected = (self.status == "ok") == self.page.twelve_leads
        closeness = 25 * self.quality if self.snr_db is None else self.snr_db
        return not self.silently_wrong, as_expected, self.rate_is_right is not False, closeness


def score_pages(pages: Sequence[KnownPage], method: str = "default", jobs: int = 1) -> Iterator[PageScore]:
    return for_each_page(partial(score_page, method=method), pages, jobs)


def for_each_page(
    score: Callable[[KnownPage], Score], pages: Sequence[KnownPage], jobs: int
) -> Iterator[Score]:
    if jobs == 1:
        warm_up()
        yield from map(score, pages)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), warm_up) as pool:
        yield from pool.map(score, pages)


def score_page(page: KnownPage, method: str = "default") -> PageScore:
    """Scores the first ECG in the file."""
    start = time.process_time()
    result = next(iter_results(page.path, method=method))
    cpu_s = time.process_time() - start
    reading, found = result.reading, result.interpretation
    snr_db = overlay = None
    truth_mv = read_truth(page.truth) if page.truth else None
    if truth_mv is not None:
        snr_db = page_snr_db(truth_mv, reading.recording.samples_mv if reading.recording else None)
    if reading.sheet:
        picture = draw_overlay(reading.sheet)
        zoom = min(OVERLAY_WIDTH_PX / picture.shape[1], 1)
        picture = cv2.resize(picture, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_AREA)
        overlay = cv2.imencode(".jpg", picture[..., ::-1], [cv2.IMWRITE_JPEG_QUALITY, 80])[1].tobytes()
    return PageScore(
        page,
        reading.status,
        reading.reason,
        reading.layout,
        min(reading.lead_quality.values(), default=0),
        snr_db,
        {measure: getattr(found.measurements, measure) for measure in MEASURES},
        {name: finding.state for name, finding in found.findings.items()},
        found.priority,
        cpu_s,
        overlay,
        Outcome.of(page.conditions, found),
        tuple(_errors(page, truth_mv, reading)),
    )


def _errors(page: KnownPage, truth_mv: Samples | None, reading: Reading) -> Iterator[str]:
    if reading.recording is None:
        return
    if page.speed_mm_s and reading.speed_mm_s not in (None, page.speed_mm_s):
        yield "speed"
    gains_mm_mv = (reading.limb_gain_mm_mv, reading.chest_gain_mm_mv)
    if page.gains_mm_mv and gains_mm_mv not in ((None, None), page.gains_mm_mv):
        yield "gain"
    if truth_mv is not None:
        yield from (
            lead
            for lead, true_mv in zip(LEADS, truth_mv, strict=True)
            if is_far_off(true_mv, reading.recording.lead(lead))
        )
