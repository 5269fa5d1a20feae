"""Runs the stages of digitizing on one page."""

from dataclasses import replace

from pipeline.digitize import status
from pipeline.digitize.layout.cells import Cell, cells_of_boxes, cells_of_layout
from pipeline.digitize.layout.column_edges import column_edges
from pipeline.digitize.layout.unlabelled import arrange_unlabelled
from pipeline.digitize.orientation import PageAnalysis, find_way_up
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.rectify.straighten import straighten_by_grid, straighten_by_ink
from pipeline.digitize.signal.assembly import assemble_recording, assemble_traced_page
from pipeline.digitize.signal.quality import TRUSTED, check_quality
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import decide_scale, pulses_by_lead
from pipeline.digitize.signal.time_axis import name_strips, place_in_time
from pipeline.digitize.trace.overlaps import resolve_overlaps
from pipeline.digitize.tracer import Tracer
from pipeline.errors import NoEcgError
from pipeline.layouts import EXTRA_LEAD, UNNAMED_LEAD
from pipeline.options import Hints
from pipeline.page import Page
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
        scale = decide_scale(
            pulses_by_lead(analysis.pulses, cells, ruled), analysis.text, cells[0].row_px, ruled, hints
        )
        if tracer:
            scale = tracer.rescale(analysis.image, cells, scale)
            cells = tracer.retrace(analysis.image, cells, scale)
        segments, simultaneous = place_in_time([sample_cell(cell, scale) for cell in cells])
        segments = name_strips(segments, scale)
    with stopwatch("check"):
        judged = check_quality(segments)
        # A scale in doubt puts every lead in doubt.
        doubtful = tuple(
            lead for lead, quality in judged.lead_quality.items() if quality < TRUSTED or scale.conflicts
        )
        recording = replace(assemble_recording(segments), doubtful_leads=doubtful)
    if simultaneous:
        assumptions.append("The columns show the same seconds, not one after another.")
    doubts = (*status.missing_leads(recording.leads_read), *judged.doubts, *scale.conflicts)
    if analysis.straightened.may_be_curled:
        doubts += (status.CURLED,)
    state, reason = status.status_of(doubts)
    return Reading(
        state,
        reason,
        recording,
        layout,
        scale.speed_mm_s,
        *scale.gains_mm_mv,
        lead_quality=judged.lead_quality,
        assumptions=(*assumptions, *scale.assumptions),
        sheet=assemble_traced_page(analysis.image, analysis.rotation_deg, scale.x_px_per_mm, segments),
        gain_assumed=scale.gain_assumed,
        method_results=tracer.results(analysis.image, cells, scale, recording) if tracer else {},
        doubts=doubts,
    )


def analyze_page(page: Page, hints: Hints, stopwatch: Stopwatch) -> PageAnalysis:
    """By the grid if there is one. A false grid shows in names that make no sense."""
    analyses = []
    for straighten in (straighten_by_grid, straighten_by_ink):
        with stopwatch("straighten"):
            straightened = straighten(page.image)
        if straightened:
            analyses.append(find_way_up(page, straightened, hints, stopwatch))
            if analyses[-1].is_convincing:
                return analyses[-1]
    if not analyses:
        raise NoEcgError(status.NO_ECG)
    return analyses[0]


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
    cells = cells_of_layout(arrangement, analysis.rows, edges)
    if unread := [
        cell.lead for cell in cells if not cell.name_read and cell.lead not in (UNNAMED_LEAD, EXTRA_LEAD)
    ]:
        assumptions.append(
            f"The printed names of {', '.join(unread)} were not read; they follow from the layout."
        )
    return cells, arrangement.layout.name(sum(cell.is_strip for cell in cells)), assumptions


def _unreadable(analysis: PageAnalysis, reason: str) -> Reading:
    return Reading("unreadable", reason, sheet=TracedPage(analysis.image, PX_PER_MM, analysis.rotation_deg))
