"""Decides speed and gain from the grid, the pulses and the printed text, each checked against the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.digitize.detect.labels import PageText
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.match import USUAL_ROW_MM
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.gain import Gains, decide_gains
from pipeline.digitize.signal.pulse_votes import PlacedPulse, place_pulses
from pipeline.digitize.trace.calibration_pulses import GAINS_MM_MV, USUAL_GAIN_MM_MV, Pulse
from pipeline.options import Hints
from pipeline.recording import CHEST_LEADS
from pipeline.result import Doubt

USUAL_SPEED_MM_S = 25.0
ROW_RANGE_MM = (170, 330)
"""From a short report to a long thermal strip. Half and double the usual 250 mm lie well outside."""
MISJUDGED_ROW = 0.15
"""A row within this share of half or double the usual length suggests that the grid was misjudged."""
WIDE_PULSE_MM = 8.0
"""No cart's pulse lasts 0.3 s, so one this wide was printed at 50 mm/s."""


@dataclass(frozen=True)
class Scale:
    speed_mm_s: float
    gains_mm_mv: tuple[float, float]
    """Limb and chest."""
    x_px_per_mm: float
    y_px_per_mm: float
    assumptions: tuple[str, ...]
    conflicts: tuple[Doubt, ...]
    gain_assumed: bool
    lead_gains_mm_mv: Mapping[str, float] = field(default_factory=dict)
    """The leads whose column has another gain."""
    speed_is_sure: bool = True
    """A person gave it, or the page states the usual one."""
    harmless_assumptions: tuple[str, ...] = ()

    @property
    def px_per_s(self) -> float:
        return self.speed_mm_s * self.x_px_per_mm

    def px_per_mv(self, lead: str) -> float:
        return (
            self.lead_gains_mm_mv.get(lead.lstrip("-"), self.gains_mm_mv[lead in CHEST_LEADS])
            * self.y_px_per_mm
        )


@dataclass
class _Notes:
    assumptions: list[str] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    harmless: list[str] = field(default_factory=list)


def decide_scale(pulses: list[Pulse], text: PageText, cells: list[Cell], ruled: bool, hints: Hints) -> Scale:
    notes, placed = _Notes(), place_pulses(pulses, cells)
    x_px_per_mm = y_px_per_mm = PX_PER_MM
    if not ruled:
        x_px_per_mm = cells[0].row_px / USUAL_ROW_MM
        y_px_per_mm = _upright_scale(placed, x_px_per_mm)
        notes.assumptions.append(
            f"The page has no usable grid; a row was taken to be {USUAL_ROW_MM} mm long."
        )
    gains = decide_gains(placed, text, cells, y_px_per_mm, hints)
    usual = (gains.by_lead_mm_mv["I"], gains.by_lead_mm_mv["V1"])
    own = {lead: gain for lead, gain in gains.by_lead_mm_mv.items() if gain != usual[lead in CHEST_LEADS]}
    if gains.conflict:
        notes.conflicts.append(gains.conflict)
    if gains.is_assumed:
        notes.assumptions.append(
            f"No calibration pulse or printed gain was found; {USUAL_GAIN_MM_MV:g} mm/mV was assumed."
        )
    for gain in sorted(set(own.values())):
        leads = ", ".join(lead for lead in own if own[lead] == gain)
        notes.assumptions.append(f"{leads} have a gain of their own, {gain:g} mm/mV, which was used.")
    widths_mm = [each.pulse.width_px / x_px_per_mm for each in placed if each.pulse.whole]
    speed = hints.speed_mm_s or _speed(widths_mm, text.speeds_mm_s, notes)
    row_mm = cells[0].row_px / x_px_per_mm
    if not (hints.speed_mm_s or _grid_is_believable(row_mm, gains, text)):
        notes.conflicts.append(
            f"By the grid a row is {row_mm:.0f} mm long, which is unusual, and nothing confirms the scale"
        )
    doubts = tuple(Doubt("scale", conflict) for conflict in notes.conflicts)
    return Scale(
        speed,
        usual,
        x_px_per_mm,
        y_px_per_mm,
        tuple(notes.assumptions),
        doubts,
        gains.is_assumed,
        own,
        speed_is_sure=bool(hints.speed_mm_s) or (speed == USUAL_SPEED_MM_S and speed in text.speeds_mm_s),
        harmless_assumptions=tuple(notes.harmless),
    )


def _upright_scale(pulses: list[PlacedPulse], x_px_per_mm: float) -> float:
    """Without a grid the pulse gives the millivolt, and the row's length only says which gain it is."""
    heights = sorted(each.pulse.heights_px[0] for each in pulses if each.pulse.whole)
    if not heights:
        return x_px_per_mm
    commonest = max(
        ([other for other in heights if abs(other / each - 1) < 0.04] for each in heights), key=len
    )
    height_px = float(np.median(commonest))
    return height_px / min(GAINS_MM_MV, key=lambda gain: abs(np.log(height_px / x_px_per_mm / gain)))


def _grid_is_believable(row_mm: float, gains: Gains, text: PageText) -> bool:
    """A grid misjudged by half or double scales the pulse too, so then only text can vouch for it."""
    if ROW_RANGE_MM[0] < row_mm < ROW_RANGE_MM[1] or (gains.by_whole_pulse and text.gains_mm_mv):
        return True
    if any(abs(row_mm / (USUAL_ROW_MM * factor) - 1) < MISJUDGED_ROW for factor in (0.2, 0.5, 2)):
        return False
    return gains.by_whole_pulse and gains.by_lead_mm_mv["I"] == USUAL_GAIN_MM_MV


def _speed(pulse_widths_mm: list[float], stated: tuple[float, ...], notes: _Notes) -> float:
    is_wide = bool(pulse_widths_mm) and np.median(pulse_widths_mm) > WIDE_PULSE_MM
    by_pulse = 2 * USUAL_SPEED_MM_S if is_wide else USUAL_SPEED_MM_S
    if not stated:
        basis = "from the width of the calibration pulse" if is_wide else "as is usual"
        notes.assumptions.append(f"No printed paper speed was found; {by_pulse:g} mm/s was assumed, {basis}.")
        if not is_wide:
            # The waves' own lengths are checked against it, and raise a doubt if they do not fit.
            notes.harmless.append(notes.assumptions[-1])
        return by_pulse
    if len(set(stated)) > 1:
        notes.conflicts.append("The page states more than one paper speed")
    elif is_wide and stated[0] < by_pulse:
        notes.assumptions.append(
            f"The calibration pulse is wide for the printed {stated[0]:g} mm/s, which was used."
        )
    return by_pulse if by_pulse in stated else stated[0]
