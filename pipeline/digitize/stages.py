"""Runs the stages of digitizing on one page."""

from dataclasses import replace

from pipeline.digitize import status
from pipeline.digitize.layout.altered_names import altered_names
from pipeline.digitize.layout.cells import Cell, cells_of_boxes, cells_of_layout
from pipeline.digitize.layout.column_edges import column_edges, column_spans
from pipeline.digitize.layout.doubts import layout_doubts
from pipeline.digitize.layout.lead_ends import with_exact_ends
from pipeline.digitize.layout.own_paths import with_own_path
from pipeline.digitize.layout.row_skew import print_turn
from pipeline.digitize.layout.unlabelled import arrange_unlabelled
from pipeline.digitize.orientation import PageAnalysis, find_way_up
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.rectify.straighten import (
    straighten_by_grid,
    straighten_by_ink,
    turned_level,
)
from pipeline.digitize.signal.assembly import assemble_recording, assemble_traced_page
from pipeline.digitize.signal.pacing_spikes import with_pacing_spikes
from pipeline.digitize.signal.quality import TRUSTED, check_quality
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import decide_scale
from pipeline.digitize.signal.speed_check import speed_doubts
from pipeline.digitize.signal.time_axis import name_strips, place_in_time
from pipeline.digitize.trace.overlaps import resolve_overlaps
from pipeline.digitize.tracer import Tracer
from pipeline.errors import NoEcgError
from pipeline.layouts import EXTRA_LEAD, UNNAMED_LEAD
from pipeline.options import Hints
from pipeline.page import Page
from pipeline.recording import LEADS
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


def read_page(analysis: PageAnalysis, hints: Hints, tracer: Tracer | None, stopwatch: Stopwatch) -> Reading:
    if hints.layouts and not hints.lead_boxes and 0 < len(analysis.rows) < len(hints.layouts[0].rows):
        return _unreadable(
            analysis, status.LAYOUT_MISFIT.format(layout=hints.layout, rows=len(analysis.rows))
        )
    if tracer is None and analysis.rows:
        with stopwatch("untangle"):
            analysis = replace(analysis, rows=resolve_overlaps(analysis.lit, analysis.ink, analysis.rows))
    with stopwatch("layout"):
        cells, layout, assumptions = find_cells(analysis, hints)
    ruled = analysis.straightened.ruled
    if not cells or not (ruled or any(cell.lead != UNNAMED_LEAD for cell in cells)):
        if not ruled and len(cells) < 3:
            raise NoEcgError(status.NO_ECG)
        return _unreadable(analysis, status.NO_TRACE if ruled else status.NO_SCALE)
    with stopwatch("trace"):
        scale = decide_scale(analysis.pulses, analysis.text, cells, ruled, hints)
        if tracer:
            scale = tracer.rescale(analysis.image, cells, scale)
            cells = tracer.retrace(analysis.image, cells, scale)
        segments, simultaneous = place_in_time([sample_cell(cell, scale) for cell in cells])
        segments = name_strips(segments, scale)
    with stopwatch("check"):
        judged = check_quality(segments)
        # A scale in doubt puts every lead in doubt.
        doubts = (*layout_doubts(cells, layout), *judged.doubts, *scale.conflicts)
        in_doubt = {
            lead for doubt in doubts if doubt.kind in ("scale", "renamed") for lead in doubt.leads or LEADS
        }
        doubtful = tuple(
            lead for lead, quality in judged.lead_quality.items() if quality < TRUSTED or lead in in_doubt
        )
        segments, spikes_s = (
            with_pacing_spikes(segments, analysis.lit, analysis.ink) if tracer is None else (segments, ())
        )
        recording = replace(assemble_recording(segments), doubtful_leads=doubtful, pacing_spikes_s=spikes_s)
        pixel_px = PX_PER_MM / analysis.straightened.source_px_per_mm
        pixel_mv = max(pixel_px / abs(segment.px_per_mv) for segment in segments)
        recording = replace(recording, resolution_mv=pixel_mv)
        doubts += speed_doubts(recording, scale)
    if simultaneous:
        assumptions.append("The columns show the same seconds, not one after another.")
    doubts = (*status.missing_leads(recording.leads_read, doubts), *doubts)
    if analysis.straightened.may_be_curled:
        doubts += (status.CURLED,)
    state, reason = status.status_of(doubts, analysis.straightened.source_px_per_mm)
    return Reading(
        state,
        reason,
        recording,
        layout,
        scale.speed_mm_s,
        *scale.gains_mm_mv,
        lead_quality=judged.lead_quality,
        assumptions=(*assumptions, *scale.assumptions),
        # A layout that may be wrong is a doubt, and no mere assumption.
        harmless_assumptions=(*assumptions, *scale.harmless_assumptions),
        sheet=assemble_traced_page(analysis.image, analysis.rotation_deg, scale.x_px_per_mm, segments),
        gain_assumed=scale.gain_assumed,
        method_results=tracer.results(analysis.image, cells, scale, recording) if tracer else {},
        doubts=doubts,
        lead_gains_mm_mv=scale.lead_gains_mm_mv,
    )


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
    edges = column_edges(arrangement, analysis.rows, analysis.ink, analysis.straightened.ruled)
    spans = column_spans(edges, analysis.rows[arrangement.own_rows])
    altered = altered_names(arrangement, analysis.rows, analysis.lit, analysis.ink, analysis.text)
    cells = [with_own_path(cell) for cell in cells_of_layout(arrangement, analysis.rows, spans, altered)]
    cells = with_exact_ends(cells, analysis.lit, analysis.straightened.ruled)
    if unread := [
        cell.lead for cell in cells if not cell.name_read and cell.lead not in (UNNAMED_LEAD, EXTRA_LEAD)
    ]:
        assumptions.append(
            f"The printed names of {', '.join(unread)} were not read; they follow from the layout."
        )
    return cells, arrangement.layout.name(sum(cell.is_strip for cell in cells)), assumptions


def _unreadable(analysis: PageAnalysis, reason: str) -> Reading:
    return Reading("unreadable", reason, sheet=TracedPage(analysis.image, PX_PER_MM, analysis.rotation_deg))
