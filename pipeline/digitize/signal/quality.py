"""Judges a reading by evidence that the tracer did not force."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.flat_leads import flat_leads
from pipeline.digitize.signal.lost_waves import has_lost_its_waves, runs_off_the_paper, wrong_but_kept
from pipeline.digitize.signal.sampling import Segment
from pipeline.digitize.signal.time_axis import SAME_SIGNAL, SLACK, longest_pause, mismatch, sample_like
from pipeline.digitize.trace.rows import page_extent_px
from pipeline.recording import ADDED_LEADS, LEADS, LIMB_SUMS, RATE_HZ, Samples
from pipeline.result import Doubt, DoubtKind

BROKEN_IDENTITY = 0.3
"""The share of the leads' power that their sum may have."""
BROKEN_STRIP = 0.6
"""The mismatch from which a strip contradicts its short lead."""
LEAST_READ = 0.7
"""With this share read, and no other fault, a lead is just trusted."""
ENOUGH_S = 1.9
"""Just under the 2 s of a 3x5 page, the shortest that carts print."""
BEAT_S = 0.3
"""From a P wave to the ST segment. A trace this much longer than the longest pause holds a whole beat."""
MOST_DOUBT, MOST_MISSED = 0.6, 0.4
"""Likewise: doubt against the lead's own spread, and unexplained ink against its own ink."""
TRUSTED = 0.5
EDGE_PX = 9
EDGE_SAMPLES = 8
"""At each end of a lead, where a separator or the side of a box can be traced in its place."""
KEPT_LEADS = LEADS + ADDED_LEADS


@dataclass(frozen=True)
class Quality:
    lead_quality: dict[str, float]
    doubts: tuple[Doubt, ...]


def check_quality(segments: list[Segment], page_height_px: int) -> Quality:
    named = [segment for segment in segments if segment.standard_lead in KEPT_LEADS]
    extent_px = page_extent_px(list(dict.fromkeys(segment.cell.row for segment in segments)))
    off_paper = [segment for segment in named if runs_off_the_paper(segment, extent_px, page_height_px)]
    spoilt = off_paper + [segment for segment in named if has_lost_its_waves(segment)]
    enough = _enough_samples(segments)
    quality: dict[str, float] = {}
    for segment in named:
        own = min(_segment_quality(segment, enough), TRUSTED / 2 if segment in spoilt else 1)
        quality[segment.standard_lead] = max(quality.get(segment.standard_lead, 0), own)
    residues = identity_residues(named)
    # A limb lead can be flat by its axis, and then the others add up to it.
    confirmed = {lead for leads, residue in residues.items() if residue < BROKEN_IDENTITY for lead in leads}
    flat = flat_leads(named) - confirmed
    # A good short lead makes up for what its strip lacks, but not for what the strip has wrong.
    wrong = {segment.standard_lead for segment in wrong_but_kept(named)}
    quality |= {lead: min(quality[lead], TRUSTED / 2) for lead in flat | wrong}
    cut = {
        segment.standard_lead
        for segment in named
        if _on_page(segment) < min(enough, 0.95 * len(segment.x_px))
    }
    poor = [lead for lead in KEPT_LEADS if quality.get(lead, 1) < TRUSTED]
    doubts = _lead_doubts(poor, flat, {segment.standard_lead for segment in off_paper}, cut)
    for leads, residue in residues.items():
        quality |= {lead: min(quality[lead], 1 - min(residue / BROKEN_IDENTITY, 2) / 2) for lead in leads}
        if residue > BROKEN_IDENTITY:
            doubts.append(
                Doubt("limb_sum", f"Leads {', '.join(leads)} do not add up as limb leads must", leads)
            )
    for lead, difference in strip_mismatches(named).items():
        if difference > BROKEN_STRIP:
            quality[lead] = min(quality[lead], TRUSTED / 2)
            doubts.append(Doubt("strip_mismatch", f"The rhythm strip does not match lead {lead}", (lead,)))
    if resized := resized_strips(named):
        text = f"The rhythm strip shows {', '.join(resized)} at half or double the size, so a gain is wrong"
        doubts.append(Doubt("scale", text))
    return Quality({lead: round(quality[lead], 2) for lead in KEPT_LEADS if lead in quality}, tuple(doubts))


def _lead_doubts(poor: list[str], flat: set[str], off_paper: set[str], cut: set[str]) -> list[Doubt]:
    """Each poor lead under the first fault that it has."""
    faults: list[tuple[DoubtKind, str, set[str]]] = [
        (
            "flat_lead",
            "The trace of {} is flat while other leads beat: its electrode is off, or it left the paper",
            flat,
        ),
        ("poor_trace", "The trace of {} runs off the paper or out of its row for a time", off_paper),
        ("cut_off", "Too little of {} is in the picture", cut),
        ("poor_trace", "The trace of {} is too faint, hidden or overlapped to trust", set(poor)),
    ]
    doubts = []
    for kind, text, having in faults:
        if leads := tuple(lead for lead in poor if lead in having):
            doubts.append(Doubt(kind, text.format(", ".join(leads)), leads))
            poor = [lead for lead in poor if lead not in having]
    return doubts


def _enough_samples(segments: list[Segment]) -> float:
    """Of a lead that the picture cuts short. A fast heart needs fewer."""
    if all(_on_page(segment) > min(ENOUGH_S * RATE_HZ, 0.95 * len(segment.x_px)) for segment in segments):
        return ENOUGH_S * RATE_HZ
    return min(ENOUGH_S * RATE_HZ, (longest_pause(segments) + BEAT_S * RATE_HZ) / LEAST_READ)


def _segment_quality(segment: Segment, enough: float) -> float:
    """From 0 to 1: how much was read, how sure the network was, and how little ink was left unexplained."""
    read = np.isfinite(segment.trusted_mv)
    if not read.any():
        return 0
    # A separator's ink at either edge says nothing about the lead.
    columns, row = (
        slice(segment.cell.columns.start + EDGE_PX, segment.cell.columns.stop - EDGE_PX),
        segment.cell.row,
    )
    spread_px = np.nanstd(segment.y_px) + 0.6 * PX_PER_MM
    stroke_px = 3.5 * (columns.stop - columns.start) + 2 * np.nansum(np.abs(np.diff(segment.y_px)))
    doubt = np.sqrt(np.mean(row.doubt_px[columns] ** 2)) / spread_px
    missed = row.missed_px[columns].sum() / stroke_px
    # A column that the edge of the picture cuts short is still good if enough of it is left.
    expected = max(_on_page(segment), min(len(read), enough))
    faults = (max(1 - read.sum() / expected, 0) / (1 - LEAST_READ), doubt / MOST_DOUBT, missed / MOST_MISSED)
    return float(TRUSTED ** sum(fault**2 for fault in faults))


def _on_page(segment: Segment) -> int:
    start, end = segment.cell.row.extent_px
    return int(np.count_nonzero((segment.x_px >= start) & (segment.x_px <= end)))


def identity_residues(segments: list[Segment]) -> dict[tuple[str, ...], float]:
    """For each identity whose leads were printed at the same time, its sum's power over theirs."""
    short = {segment.standard_lead: segment for segment in segments if not segment.cell.is_strip}
    residues = {}
    for identity in LIMB_SUMS:
        members = [short[lead] for lead in identity if lead in short]
        if len(members) == len(identity) and _are_simultaneous(members):
            inner = slice(EDGE_SAMPLES, min(len(segment.samples_mv) for segment in members) - EDGE_SAMPLES)
            terms = np.stack([factor * short[lead].samples_mv[inner] for lead, factor in identity.items()])
            if np.isfinite(terms).all(0).sum() > RATE_HZ / 2:
                residues[tuple(identity)] = _residue(
                    terms, np.array([segment.cell.row.level_px for segment in members])
                )
    return residues


def _are_simultaneous(segments: list[Segment]) -> bool:
    """They stand in one column, or side by side in a layout that is read across."""
    places = {(id(segment.cell.row), segment.start) for segment in segments}
    return len(places) == 1 or len({segment.cell.column for segment in segments}) == 1


def _residue(terms: np.ndarray, levels_px: np.ndarray) -> float:
    """Carts centre each lead on its own row, and a sheared print puts the rows a little out of line."""
    read = np.isfinite(terms)
    terms = np.nan_to_num(terms)
    terms = np.where(
        read, ndimage.gaussian_filter1d(terms, 4) - ndimage.uniform_filter1d(terms, RATE_HZ), np.nan
    )
    lean = (levels_px - levels_px.min()) / (np.ptp(levels_px) + 1e-6)
    sums = [
        sum(np.roll(term, round(lag * share)) for term, share in zip(terms, lean, strict=True))
        for lag in range(-SLACK, SLACK + 1, 3)
    ]
    return float(np.nanvar(sums, axis=1).min() / (np.nanvar(terms, axis=1).sum() + 2e-3))


def strip_mismatches(segments: list[Segment]) -> dict[str, float]:
    found = {lead: mismatch(strip, short) for lead, strip, short in _strips_and_short_leads(segments)}
    return {lead: value for lead, value in found.items() if np.isfinite(value)}


def resized_strips(segments: list[Segment]) -> list[str]:
    """The leads whose strip is their copy only at half or double its size."""
    return [
        lead
        for lead, strip, short in _strips_and_short_leads(segments)
        if min(mismatch(strip * np.float32(size), short) for size in (0.5, 2))
        < min(SAME_SIGNAL, mismatch(strip, short)) / 2
    ]


def _strips_and_short_leads(segments: list[Segment]) -> list[tuple[str, Samples, Samples]]:
    return [
        (short.standard_lead, sample_like(strip, short), short.samples_mv)
        for strip in segments
        for short in segments
        if strip.cell.is_strip and not short.cell.is_strip and strip.lead == short.lead
    ]
