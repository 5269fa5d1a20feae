"""A file or a picture in, one result for each ECG out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import threadpoolctl
import torch

from pipeline.cart_text.ocr import header_reader, with_cart_reading
from pipeline.digitize.detect.ink import ink_network
from pipeline.digitize.detect.labels import text_network
from pipeline.digitize.layout.lead_ends import end_network
from pipeline.digitize.stages import digitize
from pipeline.digitize.trace.overlaps import overlap_network
from pipeline.digitize.two_page_join import join_halves
from pipeline.errors import NoEcgError, UnreadableError
from pipeline.heap import keep_freed_memory
from pipeline.interpretation import Interpretation
from pipeline.methods.adapter import tracer_for
from pipeline.options import METHODS, Hints, Limits
from pipeline.page import Image, Page
from pipeline.recording import LEADS, RATE_HZ, Recording, Sex
from pipeline.result import EcgResult, Reading
from pipeline.sources import files_in, read_source
from pipeline.stopwatch import Stopwatch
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
    """Reads and triages every ECG in a file.

    Args:
        path: An image, a PDF, a DICOM object, a digital recording, or a ZIP file of these.
            Its content decides, not its name.
        age_years: The patient's age. It goes before one in the file, as does `sex`.
        sex: "male" or "female". Where age or sex is unknown, the lower ST limits apply.
        method: "default", or one of the published tracers "mishra", "lewis", "baydoun" and "wang".
        hints: A person's corrections to the layout, scale or rotation of every page.
        pages: Only these page numbers, from 1. All pages by default.
        limits: Bounds on the file's bytes, pixels and pages. `Limits()` by default.
        on_page: Called with each decoded page before it is digitized.

    Returns:
        One result for each ECG, and at least one. Bad input gives a result whose status is "unreadable",
        with the reason, and never an exception.

    Raises:
        ValueError: If `method` is not known.
    """
    results = list(
        iter_results(
            path,
            age_years=age_years,
            sex=sex,
            method=method,
            hints=hints,
            pages=pages,
            limits=limits,
            on_page=on_page,
        )
    )
    return [replace(result, skipped_pages=results[-1].skipped_pages) for result in results]


def iter_results(
    path: Path | str,
    *,
    age_years: float | None = None,
    sex: Sex | None = None,
    method: str = "default",
    hints: Hints | None = None,
    pages: Sequence[int] | None = None,
    limits: Limits | None = None,
    on_page: Callable[[Page], None] | None = None,
) -> Iterator[EcgResult]:
    """As `analyze_file`, one ECG at a time, so that a long file needs no more memory than a short one."""
    limits = limits or Limits()
    for name, file in files_in(Path(path), limits):
        for result in _read(name, read_source(file, limits, pages), method, hints, on_page):
            yield triaged(result, age_years=age_years, sex=sex)


def analyze_image(
    image: Image,
    *,
    age_years: float | None = None,
    sex: Sex | None = None,
    method: str = "default",
    hints: Hints | None = None,
) -> EcgResult:
    """Reads and triages one page. The other arguments are those of `analyze_file`.

    Args:
        image: A uint8 array, grey (height, width) or RGB (height, width, 3).

    Returns:
        The result. A page that holds no readable ECG gives the status "unreadable".

    Raises:
        ValueError: If the array is of another type or shape, or `method` is not known.
    """
    image = np.ascontiguousarray(image)
    if image.dtype != np.uint8 or not image.size or image.ndim < 2 or image.shape[2:] not in ((), (3,)):
        raise ValueError(f"expected a grey or RGB uint8 array, not {image.dtype} {image.shape}")
    page = Page(cv2.cvtColor(image, cv2.COLOR_GRAY2RGB) if image.ndim == 2 else image)
    return triaged(next(_read("image", [page], method, hints, None)), age_years=age_years, sex=sex)


def triaged(result: EcgResult, *, age_years: float | None = None, sex: Sex | None = None) -> EcgResult:
    """Runs triage on the result's recording: again, after its samples or its patient were corrected."""
    reading, recording = result.reading, result.reading.recording
    if recording is None:
        return result
    recording = replace(
        recording, age_years=recording.age_years if age_years is None else age_years, sex=sex or recording.sex
    )
    stopwatch = Stopwatch(dict(result.timings_s))
    with stopwatch("triage"):
        interpretation = interpret(recording, trusted=reading.trusted)
    reading = replace(reading, recording=recording)
    return replace(result, reading=reading, interpretation=interpretation, timings_s=stopwatch.seconds)


def warm_up() -> None:
    """Makes this process single-threaded and loads the networks, so that its first page is not slow."""
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    threadpoolctl.threadpool_limits(1)
    keep_freed_memory()
    ink_network()
    text_network()
    overlap_network()
    end_network()
    # Triage loads its networks as it first needs them.
    beats_mv = np.tile(
        np.sin(np.arange(5 * RATE_HZ, dtype=np.float32) * np.pi / RATE_HZ) ** 200, (len(LEADS), 1)
    )
    interpret(Recording(beats_mv), trusted=False)


def unreadable_result(source: str, reason: str) -> EcgResult:
    return EcgResult(
        source, Reading("unreadable", reason), Interpretation.not_possible("The ECG was not read")
    )


def digital_reading(recording: Recording) -> Reading:
    quality = {name: float(name not in recording.doubtful_leads) for name in recording.leads_read}
    if not quality and not recording.unnamed_mv:
        return Reading("unreadable", "The recording holds none of the twelve standard leads.")
    reason = None
    if recording.doubt:
        reason = recording.doubt
    elif absent := [name for name in LEADS if name not in quality]:
        reason = f"The recording lacks {', '.join(absent)}. Record a full 12-lead ECG."
    elif recording.doubtful_leads:
        reason = f"The file marks {', '.join(recording.doubtful_leads)} as questionable. Check the original."
    return Reading("partial" if reason else "ok", reason, recording, lead_quality=quality)


def _read(
    source: str,
    parts: Iterable[Page | Recording],
    method: str,
    hints: Hints | None,
    on_page: Callable[[Page], None] | None,
) -> Iterator[EcgResult]:
    """At least one result, not yet triaged. Each is held back until the next page shows that it is whole."""
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    blank = replace(unreadable_result(source, "The file has no such page."), method=method)
    held, skipped = None, 0
    for part, stopwatch in _decoded(parts):
        pages = (part.number,) if isinstance(part, Page) else ()
        try:
            reading = _reading(part, method, hints, on_page, stopwatch)
        except NoEcgError as error:
            blank, skipped = (
                replace(blank, reading=Reading("unreadable", str(error)), pages=pages),
                skipped + 1,
            )
            continue
        result = replace(blank, reading=reading, pages=pages, timings_s=stopwatch.seconds)
        if held and (whole := _joined(held, result)):
            result = whole
        elif held:
            yield replace(held, skipped_pages=skipped)
        held = result
    yield replace(held, skipped_pages=skipped) if held else replace(blank, skipped_pages=max(skipped - 1, 0))


def _decoded(
    parts: Iterable[Page | Recording],
) -> Iterator[tuple[Page | Recording | UnreadableError, Stopwatch]]:
    """The parts of a file and then, if it breaks off, the reason."""
    remaining = iter(parts)
    while True:
        stopwatch = Stopwatch()
        try:
            with stopwatch("decode"):
                part = next(remaining, None)
        except UnreadableError as error:
            yield error, stopwatch
            return
        if part is None:
            return
        yield part, stopwatch


def _reading(
    part: Page | Recording | UnreadableError,
    method: str,
    hints: Hints | None,
    on_page: Callable[[Page], None] | None,
    stopwatch: Stopwatch,
) -> Reading:
    if isinstance(part, UnreadableError):
        return Reading("unreadable", str(part))
    if isinstance(part, Recording):
        return digital_reading(part)
    if on_page:
        on_page(part)
    with header_reader(part) as reader:
        reading = digitize(part, hints, tracer_for(method), stopwatch.seconds)
        with stopwatch("print"):
            return with_cart_reading(reading, part, reader)


def _joined(first: EcgResult, second: EcgResult) -> EcgResult | None:
    if (
        not second.pages
        or first.pages != (second.pages[0] - 1,)
        or not (whole := join_halves(first.reading, second.reading))
    ):
        return None
    timings_s = {
        stage: seconds + first.timings_s.get(stage, 0) for stage, seconds in second.timings_s.items()
    }
    return replace(first, reading=whole, pages=first.pages + second.pages, timings_s=timings_s)
