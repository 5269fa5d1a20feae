"""Decides speed and gain from the grid, the pulses and the printed text, each checked against the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.digitize.detect.labels import PageText
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.match import USUAL_ROW_MM
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.gain import Gains, decide_gains, with_spelt_gains
from pipeline.digitize.signal.pulse_votes import PlacedPulse, place_pulses
from pipeline.digitize.signal.speed import Speed, decide_speed
from pipeline.digitize.trace.calibration_pulses import GAINS_MM_MV, USUAL_GAIN_MM_MV, Pulse
from pipeline.layouts import is_at_chest_gain
from pipeline.options import Hints
from pipeline.recording import CHEST_LEADS

ROW_RANGE_MM = (170, 330)
"""From a short report to a long thermal strip. Half and double the usual 250 mm lie well outside."""
MISJUDGED_ROW = 0.15
"""A row within this share of half or double the usual length suggests that the grid was misjudged."""
TEN_SECONDS_S = (9, 12)
"""A row that lasts this long at the printed speed confirms the grid."""


@dataclass(frozen=True)
class Scale:
    speed: Speed
    gains_mm_mv: tuple[float, float]
    """Limb and chest."""
    x_px_per_mm: float
    y_px_per_mm: float
    assumptions: tuple[str, ...]
    conflicts: tuple[str, ...]
    """About the gain. The speed has an assumption and a conflict of its own."""
    gain_assumed: bool
    lead_gains_mm_mv: Mapping[str, float] = field(default_factory=dict)
    """The leads whose column has another gain."""
    odd_grid: str | None = None
    """Why the grid may have been misjudged, unless the beats confirm it."""

    @property
    def speed_mm_s(self) -> float:
        return self.speed.mm_s

    @property
    def px_per_s(self) -> float:
        return self.speed_mm_s * self.x_px_per_mm

    def px_per_mv(self, lead: str) -> float:
        return (
            self.lead_gains_mm_mv.get(lead.lstrip("-"), self.gains_mm_mv[is_at_chest_gain(lead)])
            * self.y_px_per_mm
        )


def decide_scale(
    pulses: list[Pulse],
    text: PageText,
    cells: list[Cell],
    ruled: bool,
    hints: Hints,
    spelt: Mapping[str, float] | None,
) -> Scale:
    """`spelt` holds the settings that the header's reader is sure of, or None if it was not asked."""
    assumptions = []
    placed = place_pulses(pulses, cells)
    if spelt is not None and "gain_mm_mv" not in spelt and not any(each.pulse.whole for each in placed):
        # On faint print the text network alone can lose the 10 of "10/5".
        text = replace(text, gains_are_disputed=True)
    spelt = spelt or {}
    text = with_spelt_gains(text, spelt.get("limb_gain_mm_mv"), spelt.get("gain_mm_mv"))
    x_px_per_mm = y_px_per_mm = PX_PER_MM
    if not ruled:
        x_px_per_mm = cells[0].row_px / USUAL_ROW_MM
        y_px_per_mm = _upright_scale(placed, x_px_per_mm)
        assumptions.append(f"The page has no usable grid; a row was taken to be {USUAL_ROW_MM} mm long.")
    gains = decide_gains(placed, text, cells, y_px_per_mm, hints)
    usual = (gains.by_lead_mm_mv["I"], gains.by_lead_mm_mv["V1"])
    own = {lead: gain for lead, gain in gains.by_lead_mm_mv.items() if gain != usual[lead in CHEST_LEADS]}
    if gains.is_assumed:
        assumptions.append(
            f"No calibration pulse or printed gain was found; {USUAL_GAIN_MM_MV:g} mm/mV was assumed."
        )
    for gain in sorted(set(own.values())):
        leads = ", ".join(lead for lead in own if own[lead] == gain)
        assumptions.append(f"{leads} have a gain of their own, {gain:g} mm/mV, which was used.")
    widths_mm = [each.pulse.width_px / x_px_per_mm for each in placed if each.pulse.whole]
    speed = decide_speed(widths_mm, text.speeds_mm_s, spelt.get("speed_mm_s"))
    if hints.speed_mm_s:
        speed = Speed(hints.speed_mm_s, is_sure=True)
    row_mm = cells[0].row_px / x_px_per_mm
    lasts_as_usual = speed.is_stated and TEN_SECONDS_S[0] < row_mm / speed.mm_s < TEN_SECONDS_S[1]
    is_believable = hints.speed_mm_s or lasts_as_usual or _grid_is_believable(row_mm, gains, text)
    odd_grid = f"By the grid a row is {row_mm:.0f} mm long, which is unusual, and nothing confirms the scale"
    return Scale(
        speed,
        usual,
        x_px_per_mm,
        y_px_per_mm,
        tuple(assumptions),
        (gains.conflict,) if gains.conflict else (),
        gains.is_assumed,
        own,
        None if is_believable else odd_grid,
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
