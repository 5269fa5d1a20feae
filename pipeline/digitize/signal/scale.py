"""Decides speed and gain from the grid, the pulses and the printed text, each checked against the others."""

from dataclasses import dataclass, field

import numpy as np

from pipeline.digitize.detect.labels import PageText
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.match import USUAL_ROW_MM
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.calibration_pulses import GAINS_MM_MV, PULSE_TOLERANCE, Pulse
from pipeline.options import Hints
from pipeline.recording import CHEST_LEADS
from pipeline.result import Doubt

USUAL_SPEED_MM_S = 25.0
USUAL_GAIN_MM_MV = 10.0
ROW_RANGE_MM = (170, 330)
WIDE_PULSE_MM = 8.0
"""No cart's pulse lasts 0.3 s, so one this wide was printed at 50 mm/s."""
Gains = tuple[float, float]
"""Limb and chest."""


@dataclass(frozen=True)
class Scale:
    speed_mm_s: float
    gains_mm_mv: Gains
    x_px_per_mm: float
    y_px_per_mm: float
    assumptions: tuple[str, ...]
    conflicts: tuple[Doubt, ...]
    gain_assumed: bool

    @property
    def px_per_s(self) -> float:
        return self.speed_mm_s * self.x_px_per_mm

    def px_per_mv(self, lead: str) -> float:
        return self.gains_mm_mv[lead in CHEST_LEADS] * self.y_px_per_mm


@dataclass
class _Notes:
    assumptions: list[str] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)


def pulses_by_lead(pulses: list[Pulse], cells: list[Cell], ruled: bool) -> list[tuple[Pulse, str]]:
    """Each pulse that stands at an end of a cell, and that cell's lead. Others only look like one."""

    def distance(pulse: Pulse, cell: Cell) -> float:
        across = min(abs(cell.left_px - pulse.right_px), abs(pulse.left_px - cell.right_px) + 2 * PX_PER_MM)
        return float(np.hypot(across, (cell.row.level_px - pulse.foot_px) * 0.7))

    pairs = [(pulse, min(cells, key=lambda cell: distance(pulse, cell))) for pulse in pulses]
    near = [(pulse, cell.lead) for pulse, cell in pairs if distance(pulse, cell) < 18 * PX_PER_MM]
    standard = [pair for pair in near if pair[0].is_standard and ruled]
    # Half a pulse, as at the edge of a picture, could be the corner of a frame.
    whole = [pair for pair in standard or near if pair[0].whole]
    return whole or (standard if len(standard) > 1 else [])


def decide_scale(
    pulses: list[tuple[Pulse, str]], text: PageText, row_px: float, ruled: bool, hints: Hints
) -> Scale:
    """Each pulse comes with the lead that it stands beside."""
    notes = _Notes()
    heights_px = _pulse_heights(pulses)
    x_px_per_mm = y_px_per_mm = PX_PER_MM if ruled else row_px / USUAL_ROW_MM
    if not ruled:
        notes.assumptions.append(
            f"The page has no usable grid; a row was taken to be {USUAL_ROW_MM} mm long."
        )
        if heights_px:
            y_px_per_mm = heights_px[0] / _nearest_gain(heights_px[0] / x_px_per_mm)
    heights_mm = (heights_px[0] / y_px_per_mm, heights_px[1] / y_px_per_mm) if heights_px else None
    gains = _gains(heights_mm, _printed_gains(text.gains_mm_mv), hints, notes)
    speed = hints.speed_mm_s or _speed(
        [(p.right_px - p.left_px) / x_px_per_mm for p, _ in pulses if p.whole], text.speeds_mm_s, notes
    )
    row_mm = row_px / x_px_per_mm
    is_odd = not ROW_RANGE_MM[0] < row_mm < ROW_RANGE_MM[1]
    # A grid misjudged by half or double would scale the pulse too, so only text can vouch for it.
    if is_odd and not (hints.speed_mm_s or (heights_px and text.gains_mm_mv)):
        notes.conflicts.append(
            f"By the grid a row is {row_mm:.0f} mm long, which is unusual, and nothing confirms the scale"
        )
    usual = (hints.limb_gain_mm_mv or USUAL_GAIN_MM_MV, hints.chest_gain_mm_mv or USUAL_GAIN_MM_MV)
    return Scale(
        speed,
        gains or usual,
        x_px_per_mm,
        y_px_per_mm,
        tuple(notes.assumptions),
        tuple(Doubt("scale", conflict) for conflict in notes.conflicts),
        gains is None,
    )


def _gains(heights_mm: Gains | None, printed: Gains | None, hints: Hints, notes: _Notes) -> Gains | None:
    """None if nothing on the page gives them."""
    if hints.limb_gain_mm_mv and hints.chest_gain_mm_mv:
        return hints.limb_gain_mm_mv, hints.chest_gain_mm_mv
    measured = (_nearest_gain(heights_mm[0]), _nearest_gain(heights_mm[1])) if heights_mm else None
    if heights_mm and measured and abs(heights_mm[0] / measured[0] - 1) > PULSE_TOLERANCE:
        notes.conflicts.append(
            f"The calibration pulse is {heights_mm[0]:.1f} mm high, which fits no usual gain"
        )
        measured = None
    # A plain pulse cannot show that the chest leads have a gain of their own.
    if (
        measured
        and printed
        and printed != measured
        and (printed[0] == printed[1] or measured[0] not in printed)
    ):
        notes.conflicts.append(
            f"The page says {_spelt(printed)} but its calibration pulse shows {_spelt(measured)}"
        )
        printed = None
    if gains := printed or measured:
        return hints.limb_gain_mm_mv or gains[0], hints.chest_gain_mm_mv or gains[1]
    notes.assumptions.append(
        f"No calibration pulse or printed gain was found; {USUAL_GAIN_MM_MV:g} mm/mV was assumed."
    )
    return None


def _speed(pulse_widths_mm: list[float], stated: tuple[float, ...], notes: _Notes) -> float:
    is_wide = bool(pulse_widths_mm) and np.median(pulse_widths_mm) > WIDE_PULSE_MM
    by_pulse = 2 * USUAL_SPEED_MM_S if is_wide else USUAL_SPEED_MM_S
    if not stated:
        basis = "from the width of the calibration pulse" if is_wide else "as is usual"
        notes.assumptions.append(f"No printed paper speed was found; {by_pulse:g} mm/s was assumed, {basis}.")
        return by_pulse
    if len(set(stated)) > 1:
        notes.conflicts.append("The page states more than one paper speed")
    elif is_wide and stated[0] < by_pulse:
        notes.assumptions.append(
            f"The calibration pulse is wide for the printed {stated[0]:g} mm/s, which was used."
        )
    return by_pulse if by_pulse in stated else stated[0]


def _nearest_gain(height_mm: float) -> float:
    return min(GAINS_MM_MV, key=lambda gain: abs(np.log(height_mm / gain)))


def _pulse_heights(pulses: list[tuple[Pulse, str]]) -> Gains | None:
    if not pulses:
        return None
    stepped = [pulse.heights_px for pulse, _ in pulses if len(pulse.heights_px) == 2]
    if stepped and 2 * len(stepped) >= min(len(pulses), 4):
        limb_px, chest_px = np.median(stepped, 0)
        return float(limb_px), float(chest_px)
    limb, chest = (
        [max(pulse.heights_px) for pulse, lead in pulses if (lead in CHEST_LEADS) == side]
        for side in (False, True)
    )
    limb_px, chest_px = _commonest(limb or chest), _commonest(chest or limb)
    return (limb_px, chest_px) if abs(limb_px / chest_px - 2) < 0.2 else (_commonest(limb + chest),) * 2


def _commonest(heights_px: list[float]) -> float:
    """In a tie the lower wins: reading too small a gain can only raise a false alarm, never hide one."""
    groups = [
        [other for other in heights_px if abs(other / height - 1) < 0.04] for height in sorted(heights_px)
    ]
    return float(np.median(max(groups, key=len)))


def _printed_gains(stated: tuple[float, ...]) -> Gains | None:
    """Where they differ, it is the chest leads that carts print smaller."""
    return (max(stated), min(stated)) if stated and max(stated) <= 2 * min(stated) else None


def _spelt(gains: Gains) -> str:
    return f"{gains[0]:g} mm/mV" if gains[0] == gains[1] else f"{gains[0]:g}/{gains[1]:g} mm/mV"
