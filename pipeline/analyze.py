"""A file in, one result for each ECG out."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pipeline.digitize import digitize, join_halves
from pipeline.errors import NoEcgError, UnreadableError
from pipeline.interpretation import Interpretation
from pipeline.options import METHODS, Hints, Limits
from pipeline.page import Page
from pipeline.recording import LEADS, Recording, Sex
from pipeline.result import EcgResult, Reading
from pipeline.sources import read_source
from pipeline.triage import interpret


def analyze_file(
    path: Path | str,
    *,
    age_years: float | None = None,
    sex: Sex | None = None,
    method: str = "default",
    hints: Hints | None = None,
    pages: Sequence[int] | None = None,
    limits: Limits | None = None,
    on_page: Callable[[Page], None] | None = None,
) -> list[EcgResult]:
    """Reads and triages every ECG in a file. Bad input gives an unreadable result, never an exception.

    `pages` keeps to those page numbers. `on_page` sees each decoded page before it is digitized.
    """
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    path = Path(path)
    results: list[EcgResult] = []
    skipped: list[EcgResult] = []
    parts = read_source(path, limits or Limits(), pages)
    while True:
        timings_s: dict[str, float] = {}
        try:
            with _timed(timings_s, "decode"):
                part = next(parts, None)
        except UnreadableError as error:
            results.append(unreadable_result(path.name, str(error)))
            break
        if part is None:
            break
        if isinstance(part, Recording):
            results.append(_untriaged(path.name, digital_reading(part), (), timings_s))
            continue
        if on_page:
            on_page(part)
        try:
            with _timed(timings_s, "digitize"):
                reading = digitize(part, hints or Hints(), method, timings_s)
        except NoEcgError as error:
            skipped.append(replace(unreadable_result(path.name, str(error)), pages=(part.number,)))
            continue
        _add_page(results, _untriaged(path.name, reading, (part.number,), timings_s))
    if not results:
        results = skipped[:1] or [unreadable_result(path.name, "The file has no such page.")]
        skipped = skipped[1:]
    return [
        triaged(replace(result, skipped_pages=len(skipped), method=method), age_years=age_years, sex=sex)
        for result in results
    ]


def triaged(result: EcgResult, *, age_years: float | None = None, sex: Sex | None = None) -> EcgResult:
    """Runs triage on the result's recording: again, after its samples or its patient were corrected."""
    reading, recording = result.reading, result.reading.recording
    if recording is None:
        return result
    recording = replace(
        recording, age_years=recording.age_years if age_years is None else age_years, sex=sex or recording.sex
    )
    timings_s = dict(result.timings_s)
    with _timed(timings_s, "triage"):
        interpretation = interpret(recording, trusted=reading.trusted)
    reading = replace(reading, recording=recording)
    return replace(result, reading=reading, interpretation=interpretation, timings_s=timings_s)


def warm_up() -> None:
    """Makes this process single-threaded and loads the networks, so that its first page is not slow."""
    import cv2
    import threadpoolctl
    import torch

    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    threadpoolctl.threadpool_limits(1)


def unreadable_result(source: str, reason: str) -> EcgResult:
    return _untriaged(source, Reading("unreadable", reason), (), {})


def digital_reading(recording: Recording) -> Reading:
    quality = dict.fromkeys(recording.leads_read, 1.0)
    if not quality and not recording.unnamed_mv:
        return Reading("unreadable", "The recording holds none of the twelve standard leads.")
    absent = [name for name in LEADS if name not in quality]
    if absent:
        reason = f"The recording lacks {', '.join(absent)}. Record a full 12-lead ECG."
        return Reading("partial", reason, recording, lead_quality=quality)
    return Reading("ok", None, recording, lead_quality=quality)


def _untriaged(source: str, reading: Reading, pages: tuple[int, ...], timings_s: dict[str, float]) -> EcgResult:
    interpretation = Interpretation.not_possible("The ECG was not read")
    return EcgResult(source, reading, interpretation, pages, timings_s=timings_s)


def _add_page(results: list[EcgResult], result: EcgResult) -> None:
    """Appends the page's result, or completes the previous page's if one ECG is printed over both."""
    previous = results[-1] if results else None
    if previous and previous.pages == (result.pages[0] - 1,):
        whole = join_halves(previous.reading, result.reading)
        if whole:
            timings_s = {stage: s + previous.timings_s.get(stage, 0) for stage, s in result.timings_s.items()}
            results[-1] = replace(previous, reading=whole, pages=previous.pages + result.pages, timings_s=timings_s)
            return
    results.append(result)


@contextmanager
def _timed(timings_s: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    try:
        yield
    finally:
        timings_s[stage] = timings_s.get(stage, 0) + time.perf_counter() - start
