"""Checks the leads that were traced on a page, and makes a reading of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pipeline.digitize import status
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.doubts import layout_doubts
from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.assembly import assemble_recording, assemble_traced_page
from pipeline.digitize.signal.confidence import with_doubts_marked
from pipeline.digitize.signal.pacing_spikes import with_pacing_spikes
from pipeline.digitize.signal.quality import TRUSTED, check_quality
from pipeline.digitize.signal.sampling import Segment
from pipeline.digitize.signal.scale import Scale
from pipeline.digitize.signal.speed_proof import has_ordinary_waves
from pipeline.layouts import EXTRA_LEAD
from pipeline.recording import ADDED_LEADS, Recording
from pipeline.result import Doubt, Reading


@dataclass(frozen=True, eq=False)
class TracedLeads:
    layout: str | None
    assumptions: list[str]
    """About the layout."""
    scale: Scale
    segments: list[Segment]

    @property
    def cells(self) -> list[Cell]:
        return [segment.cell for segment in self.segments]


def judged_reading(analysis: PageAnalysis, traced: TracedLeads, *, by_own_tracer: bool) -> Reading:
    scale = traced.scale
    segments = traced.segments
    spikes_s: tuple[float, ...] = ()
    if by_own_tracer:
        segments = with_doubts_marked(segments, analysis.ink)
    judged = check_quality(segments, analysis.ink.size_px[1])
    if by_own_tracer:
        segments, spikes_s = with_pacing_spikes(segments, analysis.lit, analysis.ink)
    recording = assemble_recording(segments)
    doubts = (
        *layout_doubts(traced.cells, traced.layout),
        *judged.doubts,
        *_scale_doubts(scale, recording),
    )
    pixel_px = PX_PER_MM / analysis.straightened.source_px_per_mm
    recording = replace(
        recording,
        doubtful_leads=_doubtful_leads(judged.lead_quality, doubts),
        pacing_spikes_s=spikes_s,
        resolution_mv=max(pixel_px / abs(segment.px_per_mv) for segment in segments),
    )
    # The status speaks of the twelve. Triage rules nothing out by a doubtful added lead.
    about_added = [each for each in doubts if each.leads and set(each.leads) <= set(ADDED_LEADS)]
    doubts = tuple(each for each in doubts if each not in about_added)
    doubts = (*status.missing_leads(recording.leads_read, doubts), *doubts)
    if analysis.straightened.may_be_curled:
        doubts += (status.CURLED,)
    about_speed = [scale.speed.assumption] if scale.speed.assumption else []
    left_out = sum(segment.lead == EXTRA_LEAD for segment in segments)
    state, reason = status.status_of(doubts, analysis.straightened.source_px_per_mm)
    return Reading(
        state,
        reason,
        recording,
        traced.layout,
        scale.speed_mm_s,
        *scale.gains_mm_mv,
        lead_quality=judged.lead_quality,
        assumptions=(
            *traced.assumptions,
            *scale.assumptions,
            *about_speed,
            *(f"{each.text}." for each in about_added),
            *([status.LEFT_OUT] if left_out else []),
        ),
        # A layout or a usual speed that may be wrong is a doubt, and no mere assumption.
        harmless_assumptions=(*traced.assumptions, *(about_speed if scale.speed.is_default else ())),
        sheet=assemble_traced_page(analysis.image, analysis.rotation_deg, scale.x_px_per_mm, segments),
        gain_assumed=scale.gain_assumed,
        doubts=doubts,
        lead_gains_mm_mv=scale.lead_gains_mm_mv,
        leads_left_out=left_out,
    )


def _scale_doubts(scale: Scale, recording: Recording) -> list[Doubt]:
    conflicts = [*scale.conflicts, scale.speed.conflict]
    if scale.odd_grid and not has_ordinary_waves(recording):
        conflicts.append(scale.odd_grid)
    return [Doubt("scale", text) for text in conflicts if text]


def _doubtful_leads(quality: Mapping[str, float], doubts: Sequence[Doubt]) -> tuple[str, ...]:
    """A scale in doubt puts every lead in doubt."""
    in_doubt = {
        lead
        for doubt in doubts
        if doubt.kind in ("scale", "renamed", "several_ecgs")
        for lead in doubt.leads or quality
    }
    return tuple(lead for lead in quality if quality[lead] < TRUSTED or lead in in_doubt)
