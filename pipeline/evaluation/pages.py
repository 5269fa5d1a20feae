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
from pipeline.evaluation.snr import page_snr_db
from pipeline.interpretation import State
from pipeline.overlay import draw_overlay
from pipeline.priority import Priority
from pipeline.result import Status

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

    @property
    def silently_wrong(self) -> bool:
        return self.status == "ok" and self.snr_db is not None and self.snr_db < SILENTLY_WRONG_DB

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
    if page.truth:
        snr_db = page_snr_db(
            read_truth(page.truth), reading.recording.samples_mv if reading.recording else None
        )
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
    )
