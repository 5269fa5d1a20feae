"""A file or a picture in, one result for each ECG out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import cv2
import numpy as np
import threadpoolctl
import torch

from pipeline.cart_text.page_header import read_header
from pipeline.cart_text.to_recording import with_header
from pipeline.cart_text.wording import SiteWords, Wording, wording_with
from pipeline.contents import Grouping, LeftOut
from pipeline.digitize.detect.ink import ink_network
from pipeline.digitize.detect.labels import text_network
from pipeline.digitize.layout.lead_ends import end_network
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.signal.confidence import confidence_network
from pipeline.digitize.stages import analyze_page, read_page
from pipeline.digitize.status import NO_ECG
from pipeline.digitize.trace.overlaps import overlap_network
from pipeline.digitize.two_page_join import join_halves
from pipeline.errors import NoEcgError, UnreadableError
from pipeline.heap import keep_freed_memory
from pipeline.interpretation import Interpretation
from pipeline.methods.adapter import tracer_for
from pipeline.options import METHODS, Hints, Limits
from pipeline.page import Image, Page
from pipeline.page_view import view_of
from pipeline.printed_header import PrintedHeader
from pipeline.recognizer import recognizer
from pipeline.recording import LEADS, RATE_HZ, Recording, Sex
from pipeline.result import EcgResult, Reading
from pipeline.signal_checks import checked_reading
from pipeline.sources import files_in, files_left_out, read_source
from pipeline.stopwatch import Stopwatch
from pipeline.strips import read_bare_strip, unfollowed, without_trace, worded_as_strip
from pipeline.triage import interpret


@dataclass(frozen=True)
class _Reader:
    """How the pages of one file are read."""

    method: str
    hints: Hints
    wording: Wording
    on_page: Callable[[Page], None] | None = None
    grouping: Grouping = field(default_factory=Grouping)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise ValueError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")

    def read(self, part: Page | Recording | UnreadableError, stopwatch: Stopwatch) -> EcgResult:
        """Not yet triaged, and without its source's name. Raises NoEcgError for a page without a trace."""
        result = replace(unreadable_result("", ""), method=self.method, timings_s=stopwatch.seconds)
        if isinstance(part, UnreadableError):
            return replace(result, reading=Reading("unreadable", str(part)))
        if isinstance(part, Recording):
            return replace(result, reading=digital_reading(part))
        if self.on_page:
            self.on_page(part)
        analysis = None
        header = None
        try:
            analysis = analyze_page(part, self.hints, stopwatch)
            # The header speaks to the speed and gain. But reading a letter would take seconds.
            if analysis.rows and (analysis.straightened.ruled or analysis.is_convincing):
                with stopwatch("header"):
                    header = read_header(part, analysis, self.wording)
            reading = self._traced(part, analysis, header, stopwatch)
        except NoEcgError:
            if part.number not in self.grouping.ecg_pages:
                raise
            reading = unfollowed(part, analysis)
        with stopwatch("header"):
            header = header or read_header(part, analysis, self.wording)
        views = (view_of(part, analysis, header),)
        return replace(result, reading=reading, header=header, pages=(part.number,), views=views)

    def _traced(
        self, page: Page, analysis: PageAnalysis, header: PrintedHeader | None, stopwatch: Stopwatch
    ) -> Reading:
        reading: Reading | None = None
        with suppress(NoEcgError):
            reading = read_page(analysis, self.hints, tracer_for(self.method), stopwatch, header)
        if not (reading and reading.recording):
            reading = read_bare_strip(page, analysis, self.hints, stopwatch) or reading
        if reading is None:
            raise NoEcgError(NO_ECG)
        return checked_reading(worded_as_strip(reading))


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
        path: An image, a PDF, a DICOM object, a digital recording, or a ZIP file or e-mail of these.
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
    # Which pages of a scan held no ECG is known only after its last one.
    last_of = {result.source: result for result in results}
    files = files_left_out(Path(path), limits or Limits())
    return [result.leaving_out((*last_of[result.source].left_out, *files)) for result in results]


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
    grouping: Grouping | None = None,
) -> Iterator[EcgResult]:
    """As `analyze_file`, one ECG at a time, so that a long file needs no more memory than a short one.

    Each result's `left_out` has only the pages up to the next ECG, and none of a container's files.
    """
    limits = limits or Limits()
    reader = _Reader(method, hints or Hints(), wording_with(header_words), on_page, grouping or Grouping())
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
    confidence_network()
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
    held = None
    left_out: list[LeftOut] = []
    stand_in = None
    for part, stopwatch in _decoded(parts):
        try:
            result = replace(reader.read(part, stopwatch), source=source)
        except NoEcgError:
            assert isinstance(part, Page)
            left_out.append(without_trace(part))
            if stand_in is None or left_out[-1].kind != "blank":
                stand_in = part
            continue
        if held and (whole := _joined(held, result, reader.grouping)):
            result = whole
        elif held:
            yield with_header(held.leaving_out(left_out))
        held = result
    if held:
        yield with_header(held.leaving_out(left_out))
        return
    result = replace(unreadable_result(source, "The file has no such page."), method=reader.method)
    if stand_in:
        # The page stands for the file now, and may be another patient's letter.
        header = read_header(stand_in, None, reader.wording)
        result = replace(
            result, reading=Reading("unreadable", NO_ECG), pages=(stand_in.number,), header=header
        )
    yield result.leaving_out(each for each in left_out if each.page not in result.pages)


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


def _joined(first: EcgResult, second: EcgResult, grouping: Grouping) -> EcgResult | None:
    if grouping.joined is False or len(first.pages) != 1 or not second.pages:
        return None
    if not (grouping.joined or first.pages[0] == second.pages[0] - 1):
        return None
    whole = join_halves(first.reading, second.reading)
    if grouping.joined and not whole:
        whole = join_halves(first.reading, second.reading, vouched=True)
    if whole is None:
        return None
    timings_s = {
        stage: seconds + first.timings_s.get(stage, 0) for stage, seconds in second.timings_s.items()
    }
    return replace(
        first,
        reading=whole,
        header=first.header and second.header and first.header + second.header,
        pages=first.pages + second.pages,
        views=first.views + second.views,
        timings_s=timings_s,
    )
