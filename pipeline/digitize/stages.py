"""Runs the stages of digitizing on one page."""

from dataclasses import replace

from pipeline.digitize import status
from pipeline.digitize.judgement import TracedLeads, judged_reading
from pipeline.digitize.layout.added_names import with_added_names_completed
from pipeline.digitize.layout.altered_names import altered_names
from pipeline.digitize.layout.cells import Cell, cells_of_boxes, cells_of_layout
from pipeline.digitize.layout.column_edges import column_edges, column_spans
from pipeline.digitize.layout.lead_ends import with_exact_ends
from pipeline.digitize.layout.limb_columns import in_rows_that_add_up
from pipeline.digitize.layout.own_paths import with_own_path
from pipeline.digitize.layout.row_skew import print_turn
from pipeline.digitize.layout.second_opinion import with_second_opinions
from pipeline.digitize.layout.unbroken_ends import with_unbroken_ends
from pipeline.digitize.layout.unlabelled import arrange_unlabelled
from pipeline.digitize.orientation import PageAnalysis, find_way_up
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.rectify.straighten import (
    straighten_by_grid,
    straighten_by_ink,
    turned_level,
)
from pipeline.digitize.signal.assembly import assemble_recording
from pipeline.digitize.signal.ruling import fitted_to_ruling
from pipeline.digitize.signal.sampling import Segment, sample_cell
from pipeline.digitize.signal.scale import Scale, decide_scale
from pipeline.digitize.signal.speed_proof import proved_speed
from pipeline.digitize.signal.time_axis import name_strips, place_in_time
from pipeline.digitize.trace.crossings import with_crossings_followed
from pipeline.digitize.trace.loose_ends import with_loose_ends_followed
from pipeline.digitize.trace.overlaps import resolve_overlaps
from pipeline.digitize.tracer import Tracer
from pipeline.errors import NoEcgError
from pipeline.layouts import EXTRA_LEAD, UNNAMED_LEAD
from pipeline.options import Hints
from pipeline.page import Page
from pipeline.printed_header import PrintedHeader
from pipeline.result import Reading, TracedPage
from pipeline.stopwatch import Stopwatch

LEAST_NAMES_SCORE = 2.0


def digitize(
    page: Page,
    hints: Hints | None = None,
    tracer: Tracer | None = None,
    timings_s: dict[str, float] | None = None,
) -> Reading:
    """Raises NoEcgError for a page that holds no ECG. `timings_s` is given the seconds of each stage."""
    hints, stopwatch = hints or Hints(), Stopwatch(timings_s)
    return read_page(analyze_page(page, hints, stopwatch), hints, tracer, stopwatch)


def read_page(
    analysis: PageAnalysis,
    hints: Hints,
    tracer: Tracer | None,
    stopwatch: Stopwatch,
    header: PrintedHeader | None = None,
) -> Reading:
    """The `header` is a second witness to the speed and gain."""
    if hints.layouts and not hints.lead_boxes and 0 < len(analysis.rows) < len(hints.layouts[0].rows):
        return _unreadable(
            analysis, status.LAYOUT_MISFIT.format(layout=hints.layout, rows=len(analysis.rows))
        )
    traced = _traced(analysis, hints, tracer, stopwatch, header)
    if traced is None:
        return _unreadable(analysis, status.NO_TRACE if analysis.straightened.ruled else status.NO_SCALE)
    with stopwatch("check"):
        reading = judged_reading(analysis, traced, by_own_tracer=tracer is None)
    if tracer and reading.recording:
        results = tracer.results(analysis.image, traced.cells, traced.scale, reading.recording)
        return replace(reading, method_results=results)
    return reading


def traced_segments(analysis: PageAnalysis) -> list[Segment]:
    """The leads of a page before any is judged. Raises NoEcgError for a page that holds no ECG."""
    traced = _traced(analysis, Hints(), None, Stopwatch(), None)
    return traced.segments if traced else []


def _traced(
    analysis: PageAnalysis,
    hints: Hints,
    tracer: Tracer | None,
    stopwatch: Stopwatch,
    header: PrintedHeader | None,
) -> TracedLeads | None:
    if tracer is None and analysis.rows:
        with stopwatch("untangle"):
            rows = with_loose_ends_followed(analysis.ink, analysis.rows)
            rows = with_crossings_followed(resolve_overlaps(analysis.lit, analysis.ink, rows))
            analysis = replace(analysis, rows=rows)
    with stopwatch("layout"):
        cells, layout, assumptions = find_cells(analysis, hints)
    ruled = analysis.straightened.ruled
    if not cells or not (ruled or any(cell.lead != UNNAMED_LEAD for cell in cells)):
        if not ruled and len(cells) < 3:
            raise NoEcgError(status.NO_ECG)
        return None
    printed = _sure_figures(header)
    with stopwatch("trace"):
        scale = decide_scale(analysis.pulses, analysis.text, cells, ruled, hints, printed if header else None)
        if ruled and all(cell.row.path_px is None for cell in cells):
            cells, scale = fitted_to_ruling(cells, scale, analysis.lit, analysis.ink)
        if tracer:
            scale = tracer.rescale(analysis.image, cells, scale)
            cells = tracer.retrace(analysis.image, cells, scale)
        segments, simultaneous = _segments(cells, scale)
    if not hints.speed_mm_s:
        with stopwatch("check"):
            first_mm_s = scale.speed_mm_s
            speed = proved_speed(assemble_recording(segments), scale.speed, printed.get("heart_rate_bpm"))
            scale = replace(scale, speed=speed)
            if speed.mm_s != first_mm_s:
                segments, simultaneous = _segments(cells, scale)
    if simultaneous:
        assumptions.append("The columns show the same seconds, not one after another.")
    return TracedLeads(layout, assumptions, scale, segments)


def _segments(cells: list[Cell], scale: Scale) -> tuple[list[Segment], bool]:
    """And whether the columns show the same seconds."""
    segments, simultaneous = place_in_time([sample_cell(cell, scale) for cell in cells])
    return name_strips(segments, scale), simultaneous


def _sure_figures(header: PrintedHeader | None) -> dict[str, float]:
    figures = {**header.settings, **header.measurements} if header else {}
    return {name: each.value for name, each in figures.items() if each.is_sure}


def analyze_page(page: Page, hints: Hints, stopwatch: Stopwatch) -> PageAnalysis:
    """By the grid if there is one. A false grid shows in names that make no sense."""
    best = None
    for straighten in (straighten_by_grid, straighten_by_ink):
        with stopwatch("straighten"):
            straightened = straighten(page.image)
        if straightened:
            analysis = find_way_up(page, straightened, hints, stopwatch)
            # A grid that was found gives way only to a much better reading: without it the scale is a guess.
            if analysis.is_convincing and (best is None or analysis.names_score > 2 * best.names_score):
                return _level_with_print(page, analysis, hints, stopwatch)
            best = best or analysis
    if best is None:
        raise NoEcgError(status.NO_ECG)
    return best


def _level_with_print(page: Page, analysis: PageAnalysis, hints: Hints, stopwatch: Stopwatch) -> PageAnalysis:
    """The grid gives the scale, but print that is turned against it has axes of its own."""
    slope = print_turn(analysis.arrangement, analysis.rows) if analysis.arrangement else 0
    if not slope:
        return analysis
    with stopwatch("straighten"):
        level = turned_level(analysis.straightened, slope)
    again = find_way_up(page, level, replace(hints, rotation_deg=analysis.rotation_deg), stopwatch)
    return again if again.is_convincing else analysis


def find_cells(analysis: PageAnalysis, hints: Hints) -> tuple[list[Cell], str | None, list[str]]:
    """The page's cells, the name of its layout, and what was assumed about it."""
    if hints.lead_boxes:
        return cells_of_boxes(hints.lead_boxes, analysis.ink), "custom", []
    if not analysis.rows:
        return [], None, []
    arrangement, assumptions = analysis.arrangement, []
    if arrangement is None or arrangement.score < LEAST_NAMES_SCORE:
        arrangement = arrange_unlabelled(analysis.rows, hints.layouts)
    arrangement = with_second_opinions(in_rows_that_add_up(arrangement, analysis.rows), analysis.lit)
    edges = column_edges(arrangement, analysis.rows, analysis.ink, analysis.straightened.ruled)
    spans = column_spans(edges, analysis.rows[arrangement.own_rows])
    altered = altered_names(arrangement, analysis.rows, analysis.lit, analysis.ink, analysis.text)
    cells = [with_own_path(cell) for cell in cells_of_layout(arrangement, analysis.rows, spans, altered)]
    cells = with_exact_ends(with_added_names_completed(cells), analysis.lit, analysis.straightened.ruled)
    cells = with_unbroken_ends(cells, analysis.ink, analysis.pulses)
    if unread := [
        cell.lead for cell in cells if not cell.name_read and cell.lead not in (UNNAMED_LEAD, EXTRA_LEAD)
    ]:
        assumptions.append(
            f"The printed names of {', '.join(unread)} were not read; they follow from the layout."
        )
    return cells, arrangement.layout.name(sum(cell.is_strip for cell in cells)), assumptions


def _unreadable(analysis: PageAnalysis, reason: str) -> Reading:
    return Reading("unreadable", reason, sheet=TracedPage(analysis.image, PX_PER_MM, analysis.rotation_deg))
