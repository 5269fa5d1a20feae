"""Joins an ECG that is printed or scanned over two pages, limb leads on one and chest leads on the other."""

from dataclasses import replace

import numpy as np

from pipeline.digitize.signal.same_heart import same_beats_and_shape
from pipeline.digitize.signal.time_axis import beat_in_step
from pipeline.digitize.status import status_of
from pipeline.recording import CHEST_LEADS, LEADS, LIMB_LEADS, RATE_HZ, Recording, Samples
from pipeline.result import Doubt, LeadTrace, Reading, TracedPage

JOINED = "The limb and chest leads are on two pages, which were taken as one ECG because {}."


def join_halves(first: Reading, second: Reading, *, vouched: bool = False) -> Reading | None:
    """None unless the pages are the two halves of one ECG: the next page could be another patient's.

    With `vouched` a person has said that they belong together, and their beats need not show it.
    """
    limb, chest = (first, second) if _is_half(first, LIMB_LEADS) else (second, first)
    if not (limb.recording and chest.recording and limb.sheet and chest.sheet):
        return None
    if not (
        _is_half(limb, LIMB_LEADS) and _is_half(chest, CHEST_LEADS) and limb.speed_mm_s == chest.speed_mm_s
    ):
        return None
    chest_leads = chest.recording.lead_names[len(LIMB_LEADS) :]
    limb_mv = limb.recording.samples_mv[: len(LIMB_LEADS)]
    chest_mv = chest.recording.all_samples_mv[len(LIMB_LEADS) :]
    delay = 0
    if beat_in_step(list(limb_mv), list(chest_mv)):
        evidence = "their beats match"
    elif vouched or any(same_beats_and_shape(a, b) for a in _strips(limb) for b in _strips(chest)):
        evidence = "a person joined them" if vouched else "their rhythm strips match"
        # The chest leads show the seconds that follow.
        delay = max(limb_mv.shape[1] - int(np.isfinite(chest_mv).any(0).argmax()), 0)
    else:
        return None
    count = max(limb_mv.shape[1], delay + chest_mv.shape[1])
    samples = np.full((len(limb_mv) + len(chest_mv), count), np.nan, np.float32)
    samples[:6, : limb_mv.shape[1]], samples[6:, delay : delay + chest_mv.shape[1]] = limb_mv, chest_mv
    chest_spikes_s = tuple(time_s + delay / RATE_HZ for time_s in chest.recording.pacing_spikes_s)
    halves = ((limb, LIMB_LEADS), (chest, chest_leads))
    doubts = tuple(dict.fromkeys(doubt for half, leads in halves for doubt in _doubts_about(half, leads)))
    pages = [_showing(limb.sheet, LIMB_LEADS, 0), _showing(chest.sheet, chest_leads, delay)]
    status, reason = status_of(doubts)
    recording = Recording(
        samples[: len(LEADS)],
        added_mv=dict(zip(chest.recording.added_mv, samples[len(LEADS) :], strict=True)),
        doubtful_leads=tuple(lead for half, leads in halves for lead in leads if lead in _doubtful(half)),
        cart_statements=tuple(
            dict.fromkeys(limb.recording.cart_statements + chest.recording.cart_statements)
        ),
        resolution_mv=max(limb.recording.resolution_mv, chest.recording.resolution_mv),
        cart_rate_bpm=limb.recording.cart_rate_bpm or chest.recording.cart_rate_bpm,
        pacing_spikes_s=_merged(limb.recording.pacing_spikes_s, chest_spikes_s),
    )
    return replace(
        limb,
        status=status,
        reason=reason,
        doubts=doubts,
        recording=recording,
        chest_gain_mm_mv=chest.chest_gain_mm_mv,
        lead_gains_mm_mv={
            lead: gain
            for half, leads in halves
            for lead, gain in half.lead_gains_mm_mv.items()
            if lead in leads
        },
        lead_quality={lead: half.lead_quality[lead] for half, leads in halves for lead in leads},
        assumptions=tuple(dict.fromkeys((*limb.assumptions, *chest.assumptions, JOINED.format(evidence)))),
        sheet=_stacked(*(pages if limb is first else pages[::-1])),
        harmless_assumptions=(*limb.harmless_assumptions, *chest.harmless_assumptions),
        gain_assumed=limb.gain_assumed or chest.gain_assumed,
        leads_left_out=limb.leads_left_out + chest.leads_left_out + len(limb.recording.added_mv),
    )


def _is_half(reading: Reading, leads: tuple[str, ...]) -> bool:
    """It has those leads. Of the others it has at most a rhythm strip."""
    if not (reading.recording and reading.sheet and set(leads) <= set(reading.recording.leads_read)):
        return False
    return len(set(reading.recording.leads_read) - set(leads)) <= len(_strips(reading))


def _strips(reading: Reading) -> list[Samples]:
    """In millivolts, whether or not they have a name."""
    traces = reading.sheet.traces if reading.sheet else ()
    longest = max((len(trace.points_px) for trace in traces), default=0)
    strips = [trace for trace in traces if len(trace.points_px) > 0.9 * longest]
    return [-trace.points_px[:, 1] / trace.px_per_mv for trace in strips] if len(strips) < len(traces) else []


def _doubtful(reading: Reading) -> tuple[str, ...]:
    return reading.recording.doubtful_leads if reading.recording else LEADS


def _doubts_about(half: Reading, leads: tuple[str, ...]) -> list[Doubt]:
    return [doubt for doubt in half.doubts if not doubt.leads or set(doubt.leads) & set(leads)]


def _merged(first_s: tuple[float, ...], second_s: tuple[float, ...]) -> tuple[float, ...]:
    times_s = np.sort([*first_s, *second_s])
    return tuple(times_s[np.diff(times_s, prepend=-1) > 0.02].tolist())


def _showing(page: TracedPage, leads: tuple[str, ...], delay: int) -> TracedPage:
    """Without the traces that the other page gives, so that a correction by hand finds each lead once."""
    own = [trace for trace in page.traces if trace.box.lead.lstrip("-") in leads]
    return replace(page, traces=tuple(replace(each, start_s=each.start_s + delay / RATE_HZ) for each in own))


def _stacked(upper: TracedPage, lower: TracedPage) -> TracedPage:
    width, height = max(upper.image.shape[1], lower.image.shape[1]), len(upper.image) + len(lower.image)

    def moved(trace: LeadTrace, page: TracedPage, top_px: int) -> LeadTrace:
        box, across, down = trace.box, page.image.shape[1] / width, len(page.image) / height
        top, bottom = (edge * down + top_px / height for edge in (box.top, box.bottom))
        box = replace(box, left=box.left * across, right=box.right * across, top=top, bottom=bottom)
        down_px = np.array([0, top_px], np.float32)
        doubtful_px = None if trace.doubtful_px is None else trace.doubtful_px + down_px
        return replace(trace, box=box, points_px=trace.points_px + down_px, doubtful_px=doubtful_px)

    pages = [
        np.pad(s.image, ((0, 0), (0, width - s.image.shape[1]), (0, 0)), constant_values=255)
        for s in (upper, lower)
    ]
    traces = [
        moved(trace, page, top)
        for page, top in ((upper, 0), (lower, len(upper.image)))
        for trace in page.traces
    ]
    return replace(upper, image=np.vstack(pages), traces=tuple(traces))
