"""A file or a picture in, one result for each ECG out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import threadpoolctl
import torch

from pipeline.cart_text.page_header import read_header
from pipeline.cart_text.to_recording import with_header
from pipeline.cart_text.wording import SiteWords, Wording, wording_with
from pipeline.digitize.detect.ink import ink_network
from pipeline.digitize.detect.labels import text_network
from pipeline.digitize.layout.lead_ends import end_network
from pipeline.digitize.stages import analyze_page, read_page
from pipeline.digitize.trace.overlaps import overlap_network
from pipeline.digitize.two_page_join import join_halves
from pipeline.errors import NoEcgError, UnreadableError
from pipeline.heap import keep_freed_memory
from pipeline.interpretation import Interpretation
from pipeline.methods.adapter import tracer_for
from pipeline.options import METHODS, Hints, Limits
from pipeline.page import Image, Page
from pipeline.printed_header import PrintedHeader
from pipeline.recognizer import recognizer
from pipeline.recording import LEADS, RATE_HZ, Recording, Sex
from pipeline.result import EcgResult, Reading
from pipeline.signal_checks import checked_reading
from pipeline.sources import files_in, read_source
from pipeline.stopwatch import Stopwatch
from pipeline.triage import interpret


@dataclass(frozen=True)
class _Reader:
    """How the pages of one file are read."""

    method: str
    hints: Hints
    wording: Wording
    on_page: Callable[[Page], None] | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")

    def read(
        self, part: Page | Recording | UnreadableError, stopwatch: Stopwatch
    ) -> tuple[Reading, PrintedHeader | None]:
        """Raises NoEcgError for a page that holds no ECG."""
        if isinstance(part, UnreadableError):
            return Reading("unreadable", str(part)), None
        if isinstance(part, Recording):
            return digital_reading(part), None
        if self.on_page:
            self.on_page(part)
        analysis = analyze_page(part, self.hints, stopwatch)
        reading = checked_reading(read_page(analysis, self.hints, tracer_for(self.method), stopwatch))
        with stopwatch("header"):
            return reading, read_header(part, analysis, self.wording)


def analyze_file(
    path: Path | str,
    *,
    age_years: float | None = None,
    sex: Sex | None = None,
    method: str = "default",
    hints: Hints | None = None,
    pages: Sequence[int] | None = None,
    limits: Limits | None = None,
    header_words: SiteWords | None = None,
    on_page: Callable[[Page], None] | None = None,
) -> list[EcgResult]:
    """Reads and triages every ECG in a file.

    Args:
        path: An image, a PDF, a DICOM object, a digital recording, or a ZIP file of these.
            Its content decides, not its name.
        age_years: The patient's age. It goes before one in the file or on the page, as does `sex`.
        sex: "male" or "female". Where age or sex is unknown, the lower ST limits apply.
        method: "default", or one of the published tracers "mishra", "lewis", "baydoun" and "wang".
        hints: A person's corrections to the layout, scale or rotation of every page.
        pages: Only these page numbers, from 1. All pages by default.
        limits: Bounds on the file's bytes, pixels and pages. `Limits()` by default.
        header_words: Further labels and month names for the printed header, as in `[identity.header_words]`.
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
            header_words=header_words,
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
    header_words: SiteWords | None = None,
    on_page: Callable[[Page], None] | None = None,
) -> Iterator[EcgResult]:
    """As `analyze_file`, one ECG at a time, so that a long file needs no more memory than a short one."""
    limits = limits or Limits()
    reader = _Reader(method, hints or Hints(), wording_with(header_words), on_page)
    for name, file in files_in(Path(path), limits):
        for result in _read(name, read_source(file, limits, pages), reader):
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
    reader = _Reader(method, hints or Hints(), wording_with())
    return triaged(next(_read("image", [page], reader)), age_years=age_years, sex=sex)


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
    recognizer()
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
    quality = {
        name: float(name not in recording.doubtful_leads)
        for name in (*recording.leads_read, *recording.added_mv)
    }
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


def _read(source: str, parts: Iterable[Page | Recording], reader: _Reader) -> Iterator[EcgResult]:
    """At least one result, not yet triaged. Each is held back until the next page shows that it is whole."""
    blank = replace(unreadable_result(source, "The file has no such page."), method=reader.method)
    held = None
    skipped = 0
    last_skipped = None
    for part, stopwatch in _decoded(parts):
        pages = (part.number,) if isinstance(part, Page) else ()
        try:
            reading, header = reader.read(part, stopwatch)
        except NoEcgError as error:
            blank = replace(blank, reading=Reading("unreadable", str(error)), pages=pages)
            skipped += 1
            last_skipped = part
            continue
        result = replace(blank, reading=reading, header=header, pages=pages, timings_s=stopwatch.seconds)
        if held and (whole := _joined(held, result)):
            result = whole
        elif held:
            yield with_header(replace(held, skipped_pages=skipped))
        held = result
    if held:
        yield with_header(replace(held, skipped_pages=skipped))
        return
    # The page stands for the file now, and may be another patient's letter.
    header = read_header(last_skipped, None, reader.wording) if isinstance(last_skipped, Page) else None
    yield replace(blank, header=header, skipped_pages=max(skipped - 1, 0))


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
    header = first.header and second.header and first.header + second.header
    return replace(first, reading=whole, header=header, pages=first.pages + second.pages, timings_s=timings_s)
