"""Runs the stages of digitizing on one page."""

from dataclasses import replace

from pipeline.digitize import status
from pipeline.digitize.layout.cells import Cell, cells_of_boxes, cells_of_layout
from pipeline.digitize.layout.column_edges import column_edges
from pipeline.digitize.layout.unlabelled import arrange_unlabelled
from pipeline.digitize.orientation import Survey, survey_page
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.rectify.straighten import straighten_by_grid, straighten_by_ink
from pipeline.digitize.signal.assembly import assemble_recording, assemble_sheet
from pipeline.digitize.signal.quality import TRUSTED, judge
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import decide_scale, pulses_by_lead
from pipeline.digitize.signal.time_axis import name_strips, place_in_time
from pipeline.digitize.trace.overlaps import untangle
from pipeline.errors import NoEcgError
from pipeline.layouts import EXTRA_LEAD, UNNAMED_LEAD
from pipeline.methods.adapter import method_results, rescale, retrace
from pipeline.options import Hints
from pipeline.page import Page
from pipeline.result import Reading, Sheet
from pipeline.stopwatch import Stopwatch

LEAST_NAMES_SCORE = 2.0


def digitize(
    page: Page, hints: Hints | None = None, method: str = "default", timings_s: dict[str, float] | None = None
) -> Reading:
    """Raises NoEcgError for a page that holds no ECG. `timings_s` is given the seconds of each stage."""
    hints, stopwatch = hints or Hints(), Stopwatch(timings_s)
    return read_survey(find_survey(page, hints, stopwatch), hints, method, stopwatch)


def read_survey(survey: Survey, hints: Hints, method: str, stopwatch: Stopwatch) -> Reading:
    if hints.layout and not hints.lead_boxes and 0 < len(survey.rows) < int(hints.layout.partition("x")[0]):
        return _unreadable(survey, status.LAYOUT_MISFIT.format(layout=hints.layout, rows=len(survey.rows)))
    if method == "default" and survey.rows:
        with stopwatch("untangle"):
            survey = replace(survey, rows=untangle(survey.lit, survey.ink, survey.rows))
    with stopwatch("layout"):
        cells, layout, assumptions = cells_of_survey(survey, hints)
    ruled = survey.straightened.ruled
    if not cells or not (ruled or any(cell.lead != UNNAMED_LEAD for cell in cells)):
        if not ruled and len(cells) < 3:
            raise NoEcgError(status.NO_ECG)
        return _unreadable(survey, status.NO_TRACE if ruled else status.NO_SCALE)
    with stopwatch("trace"):
        scale = decide_scale(
            pulses_by_lead(survey.pulses, cells, ruled), survey.lettering, cells[0].row_px, ruled, hints
        )
        if method != "default":
            scale = rescale(method, survey, cells, scale)
            cells = retrace(method, survey, cells, scale)
        segments, simultaneous = place_in_time([sample_cell(cell, scale) for cell in cells])
        segments = name_strips(segments, scale)
    with stopwatch("check"):
        judged = judge(segments)
        # A scale in doubt puts every lead in doubt.
        doubtful = tuple(
            lead for lead, quality in judged.lead_quality.items() if quality < TRUSTED or scale.conflicts
        )
        recording = replace(assemble_recording(segments), doubtful_leads=doubtful)
    if simultaneous:
        assumptions.append("The columns show the same seconds, not one after another.")
    doubts = [*judged.doubts, *scale.conflicts, *[status.CURLED] * survey.straightened.may_be_curled]
    state, reason = status.status_of(recording.leads_read, doubts)
    return Reading(
        state,
        reason,
        recording,
        layout,
        scale.speed_mm_s,
        *scale.gains_mm_mv,
        lead_quality=judged.lead_quality,
        assumptions=(*assumptions, *scale.assumptions),
        sheet=assemble_sheet(survey.image, survey.rotation_deg, scale.x_px_per_mm, segments),
        gain_assumed=scale.gain_assumed,
        method_results={} if method == "default" else method_results(method, survey, cells, scale, recording),
    )


def find_survey(page: Page, hints: Hints, stopwatch: Stopwatch) -> Survey:
    """By the grid if there is one. A false grid shows in names that make no sense."""
    surveys = []
    for straighten in (straighten_by_grid, straighten_by_ink):
        with stopwatch("straighten"):
            straightened = straighten(page.image)
        if straightened:
            surveys.append(survey_page(page, straightened, hints, stopwatch))
            if surveys[-1].is_convincing:
                return surveys[-1]
    if not surveys:
        raise NoEcgError(status.NO_ECG)
    return surveys[0]


def cells_of_survey(survey: Survey, hints: Hints) -> tuple[list[Cell], str | None, list[str]]:
    """The page's cells, the name of its layout, and what was assumed about it."""
    if hints.lead_boxes:
        return cells_of_boxes(hints.lead_boxes, survey.ink), "custom", []
    if not survey.rows:
        return [], None, []
    arrangement, assumptions = survey.arrangement, []
    if arrangement is None or arrangement.score < LEAST_NAMES_SCORE:
        arrangement = arrange_unlabelled(
            survey.rows, hints.layout.partition("+")[0] if hints.layout else None
        )
    edges = column_edges(arrangement, survey.rows, survey.ink, survey.straightened.ruled)
    cells = cells_of_layout(arrangement, survey.rows, edges)
    if unread := [
        cell.lead for cell in cells if not cell.name_read and cell.lead not in (UNNAMED_LEAD, EXTRA_LEAD)
    ]:
        assumptions.append(
            f"The printed names of {', '.join(unread)} were not read; they follow from the layout."
        )
    return cells, arrangement.layout.name(sum(cell.is_strip for cell in cells)), assumptions


def _unreadable(survey: Survey, reason: str) -> Reading:
    return Reading("unreadable", reason, sheet=Sheet(survey.image, PX_PER_MM, survey.rotation_deg))
