"""Joins an ECG that is printed over two pages, limb leads on one and chest leads on the other."""

from dataclasses import replace

import numpy as np

from pipeline.digitize.signal.time_axis import beat_in_step
from pipeline.digitize.status import status_of
from pipeline.recording import CHEST_LEADS, LIMB_LEADS, Recording
from pipeline.result import Doubt, LeadTrace, Reading, TracedPage

JOINED = "The limb and chest leads are on two pages, which were taken as one ECG because their beats match."


def join_halves(first: Reading, second: Reading) -> Reading | None:
    """None unless the pages are the two halves of one ECG: the next page could be another patient's."""
    limb, chest = (
        (first, second) if first.recording and "I" in first.recording.leads_read else (second, first)
    )
    if (
        not (limb.recording and chest.recording and first.sheet and second.sheet)
        or first.speed_mm_s != second.speed_mm_s
    ):
        return None
    if limb.recording.leads_read != LIMB_LEADS or chest.recording.leads_read != CHEST_LEADS:
        return None
    count = max(half.samples_mv.shape[1] for half in (limb.recording, chest.recording))
    limb_mv, chest_mv = (
        np.pad(half.samples_mv, ((0, 0), (0, count - half.samples_mv.shape[1])), constant_values=np.nan)
        for half in (limb.recording, chest.recording)
    )
    if not beat_in_step(list(limb_mv[:6]), list(chest_mv[6:])):
        return None
    recording = Recording(
        np.vstack([limb_mv[:6], chest_mv[6:]]),
        doubtful_leads=limb.recording.doubtful_leads + chest.recording.doubtful_leads,
    )
    doubts = tuple(
        Doubt("poor_trace", f"The {name} leads were not read well", leads)
        for name, leads, half in (("limb", LIMB_LEADS, limb), ("chest", CHEST_LEADS, chest))
        if any(doubt.kind != "missing_leads" for doubt in half.doubts)
    )
    status, reason = status_of(doubts)
    return replace(
        limb,
        status=status,
        reason=reason,
        doubts=doubts,
        recording=recording,
        chest_gain_mm_mv=chest.chest_gain_mm_mv,
        lead_quality={**limb.lead_quality, **chest.lead_quality},
        assumptions=tuple(dict.fromkeys((*limb.assumptions, *chest.assumptions, JOINED))),
        sheet=_stacked(first.sheet, second.sheet),
        gain_assumed=limb.gain_assumed or chest.gain_assumed,
    )


def _stacked(upper: TracedPage, lower: TracedPage) -> TracedPage:
    width, height = max(upper.image.shape[1], lower.image.shape[1]), len(upper.image) + len(lower.image)

    def moved(trace: LeadTrace, sheet: TracedPage, top_px: int) -> LeadTrace:
        box, across, down = trace.box, sheet.image.shape[1] / width, len(sheet.image) / height
        top, bottom = (edge * down + top_px / height for edge in (box.top, box.bottom))
        box = replace(box, left=box.left * across, right=box.right * across, top=top, bottom=bottom)
        return replace(trace, box=box, points_px=trace.points_px + np.array([0, top_px], np.float32))

    pages = [
        np.pad(s.image, ((0, 0), (0, width - s.image.shape[1]), (0, 0)), constant_values=255)
        for s in (upper, lower)
    ]
    traces = [
        moved(trace, sheet, top)
        for sheet, top in ((upper, 0), (lower, len(upper.image)))
        for trace in sheet.traces
    ]
    return replace(upper, image=np.vstack(pages), traces=tuple(traces))
