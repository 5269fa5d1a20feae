"""Decides each lead's gain. One other than 10 mm/mV needs whole pulses that agree, or printed text."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from pipeline.digitize.detect.labels import PageText
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.pulse_votes import PlacedPulse, Vote, vote
from pipeline.digitize.trace.calibration_pulses import GAINS_MM_MV, USUAL_GAIN_MM_MV
from pipeline.layouts import is_at_chest_gain
from pipeline.options import Hints
from pipeline.recording import CHEST_LEADS, LEADS, LIMB_LEADS

HEADING_MM = 15
"""How far to the left of its column a printed gain can start."""
ROUGH_PULSE = 0.2
"""A trace that starts inside a pulse can pass for its foot. The next gain is twice or half as high."""
Votes = Mapping[str, Vote | None]


@dataclass(frozen=True)
class Gains:
    by_lead_mm_mv: Mapping[str, float]
    conflict: str | None = None
    is_assumed: bool = False
    """Nothing on the page gives them."""
    by_whole_pulse: bool = False


def with_spelt_gains(text: PageText, limb_mm_mv: float | None, last_mm_mv: float | None) -> PageText:
    """Adds what only the header's reader has spelt, and notes where it and the text network differ."""
    if last_mm_mv is None or last_mm_mv not in GAINS_MM_MV:
        return text
    spelt = (2 * last_mm_mv, last_mm_mv) if limb_mm_mv == 2 * last_mm_mv else (last_mm_mv,)
    if limb_mm_mv is None and min(text.gains_mm_mv, default=last_mm_mv) < last_mm_mv:
        return replace(text, gains_are_disputed=True)
    if limb_mm_mv is None and set(text.gains_mm_mv) == {2 * last_mm_mv}:
        return replace(
            text, gains_mm_mv=(2 * last_mm_mv, last_mm_mv), gains_left_px=(), gains_are_disputed=True
        )
    if not set(text.gains_mm_mv) < set(spelt):
        return text
    return replace(text, gains_mm_mv=spelt, gains_left_px=(), gains_are_disputed=False)


def decide_gains(
    pulses: list[PlacedPulse], text: PageText, cells: list[Cell], px_per_mm: float, hints: Hints
) -> Gains:
    gains = _from_page(_votes(pulses, cells, px_per_mm), _printed(text, cells), text)
    if text.gains_mm_mv and not gains.conflict and _rests_on_one_step(pulses, gains, text):
        conflict = (
            f"The page says {_spelt(text.gains_mm_mv)}, but its one calibration pulse seems to have a step"
        )
        gains = replace(gains, conflict=conflict)
    told = dict.fromkeys(LIMB_LEADS, hints.limb_gain_mm_mv)
    told |= dict.fromkeys(CHEST_LEADS, hints.chest_gain_mm_mv)
    by_lead = {lead: told[lead] or gains.by_lead_mm_mv[lead] for lead in LEADS}
    return Gains(by_lead) if all(told.values()) else replace(gains, by_lead_mm_mv=by_lead)


def _rests_on_one_step(pulses: list[PlacedPulse], gains: Gains, text: PageText) -> bool:
    """A trace that starts inside a pulse can look like its step."""
    steps = sum(len(placed.pulse.heights_px) == 2 for placed in pulses)
    return steps == 1 and gains.by_lead_mm_mv["V1"] not in text.gains_mm_mv


def _from_page(votes: Votes, printed: Mapping[str, float] | None, text: PageText) -> Gains:
    stated = text.gains_mm_mv
    if printed:
        votes = {lead: _unless_roughly(each, printed[lead]) for lead, each in votes.items()}
    cast = [each for each in votes.values() if each]
    # Too small a gain can only raise a false alarm; too large a one hides a STEMI.
    measured = {lead: _safe_gain(each) for lead, each in votes.items()}
    by_whole_pulse = any(each.is_sure and each.has_whole for each in cast)
    if odd := next((each for each in cast if each.gain_mm_mv is None), None):
        conflict = f"The calibration pulse is {odd.height_mm:.1f} mm high, which fits no usual gain"
        return Gains(printed or measured, conflict, printed is None)
    if printed and text.gains_are_disputed and printed != measured:
        conflict = f"The page seems to say {_spelt(stated)}, but no calibration pulse confirms that"
        return Gains({lead: min(printed[lead], measured[lead]) for lead in LEADS}, conflict)
    if printed and not by_whole_pulse:
        return Gains(printed)
    if printed and _only_adds_chest_gain(printed, measured):
        return Gains(printed, by_whole_pulse=True)
    if not set(stated) <= set(measured.values()):
        shown = (
            f"its calibration pulse shows {_spelt(list(measured.values()))}" if cast else "no pulse decides"
        )
        return Gains(measured, f"The page says {_spelt(stated)} but {shown}")
    if unsure := next((each for each in cast if not each.is_sure), None):
        conflict = (
            f"The calibration pulses suggest {unsure.gain_mm_mv:g} mm/mV, but they are cut off or disagree"
        )
        return Gains(measured, conflict)
    if cast and (unknown := [lead for lead, each in votes.items() if each is None]):
        return Gains(measured, f"The columns differ in gain, and none was found for {', '.join(unknown)}")
    return Gains(measured, None, not cast, by_whole_pulse)


def _unless_roughly(cast: Vote | None, printed_mm_mv: float) -> Vote | None:
    """A pulse of no usual height still confirms the print if it is far from every other gain."""
    if cast and cast.gain_mm_mv is None and abs(cast.height_mm / printed_mm_mv - 1) < ROUGH_PULSE:
        return replace(cast, gain_mm_mv=printed_mm_mv, is_sure=True, is_lone=False)
    return cast


def _safe_gain(cast: Vote | None) -> float:
    if cast is None or cast.gain_mm_mv is None or cast.is_lone:
        return USUAL_GAIN_MM_MV
    return cast.gain_mm_mv if cast.is_sure else min(cast.gain_mm_mv, USUAL_GAIN_MM_MV)


def _only_adds_chest_gain(printed: Mapping[str, float], measured: Mapping[str, float]) -> bool:
    """A plain pulse cannot show that some leads have a gain of their own."""
    shown = set(measured.values())
    return len(shown) == 1 and shown <= set(printed.values())


def _votes(pulses: list[PlacedPulse], cells: list[Cell], px_per_mm: float) -> Votes:
    def among(chosen: list[PlacedPulse], step: int = 0) -> Vote | None:
        return vote([placed.pulse for placed in chosen], px_per_mm, step)

    stepped = [placed for placed in pulses if len(placed.pulse.heights_px) == 2]
    # The upper step alone looks like a plain pulse with one leg cut, so only whole ones speak against steps.
    if stepped and 2 * len(stepped) >= min(sum(placed.pulse.whole for placed in pulses), 4):
        return _by_group(among(stepped), among(stepped, -1))
    limb, chest = (
        among([placed for placed in pulses if is_at_chest_gain(placed.cell.lead) == side])
        for side in (False, True)
    )
    short = [cell for cell in cells if not cell.is_strip]
    columns = {
        column: among([each for each in pulses if each.cell.column == column and not each.cell.is_strip])
        for column in {cell.column for cell in short}
    }
    if len({each.gain_mm_mv for each in columns.values() if each and each.gain_mm_mv}) > 1:
        own = {cell.lead.lstrip("-"): columns[cell.column] for cell in short}
        # The first column's pulse is often cut off, and carts give all limb leads one gain.
        return {
            lead: own.get(lead) or (None if lead in CHEST_LEADS and lead in own else limb) for lead in LEADS
        }
    if limb and chest and limb.gain_mm_mv and chest.gain_mm_mv and chest.has_whole and limb.has_whole:
        return _by_group(limb, chest)
    if limb and chest and limb.gain_mm_mv == 2 * (chest.gain_mm_mv or 0) and len(columns) == 1:
        return _by_group(limb, chest)
    return dict.fromkeys(LEADS, among(pulses))


def _printed(text: PageText, cells: list[Cell]) -> Mapping[str, float] | None:
    """Each column's own statement if all have one. Otherwise the smaller gain is the chest leads'."""
    stated = text.gains_mm_mv
    if not stated:
        return None
    short = [cell for cell in cells if not cell.is_strip and cell.lead in LEADS]
    headings = {
        cell.lead: {
            gain
            for gain, left in zip(stated, text.gains_left_px, strict=False)
            if cell.left_px <= left + HEADING_MM * PX_PER_MM < cell.right_px
        }
        for cell in short
    }
    if len({cell.column for cell in short}) > 1 and all(len(gains) == 1 for gains in headings.values()):
        return {lead: min(headings.get(lead, stated)) for lead in LEADS}
    is_pair = max(stated) <= 2 * min(stated) and list(stated) == sorted(stated, reverse=True)
    if is_pair or (len(stated) == 2 and max(stated) == 2 * min(stated)):
        return {lead: min(stated) if lead in CHEST_LEADS else max(stated) for lead in LEADS}
    return None


def _by_group(limb: Vote | None, chest: Vote | None) -> Votes:
    return {lead: chest if lead in CHEST_LEADS else limb for lead in LEADS}


def _spelt(gains: Sequence[float]) -> str:
    return "/".join(f"{gain:g}" for gain in dict.fromkeys(gains)) + " mm/mV"
