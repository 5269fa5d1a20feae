"""Decides speed and gain from the grid, the pulses and the printed text, each checked against the others."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from pipeline.digitize.arrangement import USUAL_ROW_MM
from pipeline.digitize.lighting import PX_PER_MM
from pipeline.digitize.pulses import Pulse
from pipeline.digitize.text import Lettering
from pipeline.options import Hints
from pipeline.recording import CHEST_LEADS

GAINS_MM_MV = (2.5, 5.0, 10.0, 20.0)
USUAL_SPEED_MM_S = 25.0
USUAL_GAIN_MM_MV = 10.0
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
    conflicts: tuple[str, ...]
    gain_assumed: bool

    @property
    def px_per_s(self) -> float:
        return self.speed_mm_s * self.x_px_per_mm

    def px_per_mv(self, lead: str) -> float:
        return self.gains_mm_mv[lead in CHEST_LEADS] * self.y_px_per_mm


def decide_scale(
    pulses: list[tuple[Pulse, str]], lettering: Lettering, row_px: float | None, hints: Hints
) -> Scale:
    """Each pulse comes with the lead that it stands beside. `row_px` is a row's length where there is no grid."""
    assumptions, conflicts = [], []
    x_px_per_mm = y_px_per_mm = row_px / USUAL_ROW_MM if row_px else PX_PER_MM
    if row_px:
        assumptions.append(f"The page has no usable grid; a row was taken to be {USUAL_ROW_MM} mm long.")
    heights_px = _pulse_heights(pulses)
    printed = _printed_gains(lettering.gains_mm_mv)
    measured = None
    if heights_px:
        limb, chest = (
            min(GAINS_MM_MV, key=lambda gain: abs(np.log(h / y_px_per_mm / gain))) for h in heights_px
        )
        measured = (limb, chest)
        misfit = heights_px[0] / y_px_per_mm / limb
        if row_px and abs(np.log(misfit)) < 0.3:
            y_px_per_mm *= misfit
        elif abs(misfit - 1) > 0.12:
            measured = None
            if not printed:
                conflicts.append(
                    f"The calibration pulse is {limb * misfit:.1f} mm high, which fits no usual gain"
                )
    # One pulse cannot show that the chest leads have a gain of their own.
    if (
        measured
        and printed
        and printed != measured
        and (printed[0] == printed[1] or measured[0] not in printed)
    ):
        conflicts.append(
            f"The page says {_spelt(printed)} but its calibration pulse shows {_spelt(measured)}"
        )
        printed = None
    gains = printed or measured or (USUAL_GAIN_MM_MV, USUAL_GAIN_MM_MV)
    is_told = bool(hints.limb_gain_mm_mv or hints.chest_gain_mm_mv)
    gain_assumed = not (printed or measured or (hints.limb_gain_mm_mv and hints.chest_gain_mm_mv))
    if is_told:
        gains = (hints.limb_gain_mm_mv or gains[0], hints.chest_gain_mm_mv or gains[1])
        conflicts.clear()
    if gain_assumed:
        assumptions.append(
            f"No calibration pulse or printed gain was found; {USUAL_GAIN_MM_MV:g} mm/mV was assumed."
        )
    widths_mm = [pulse.width_px / x_px_per_mm for pulse, _ in pulses if pulse.width_px]
    is_wide = bool(widths_mm) and np.median(widths_mm) > WIDE_PULSE_MM
    speed = hints.speed_mm_s or (
        Counter(lettering.speeds_mm_s).most_common(1)[0][0] if lettering.speeds_mm_s else None
    )
    if speed is None:
        speed = 2 * USUAL_SPEED_MM_S if is_wide else USUAL_SPEED_MM_S
        basis = "from the width of the calibration pulse" if is_wide else "as usual"
        assumptions.append(f"No printed paper speed was found; {speed:g} mm/s was assumed, {basis}.")
    elif not hints.speed_mm_s and len(set(lettering.speeds_mm_s)) > 1:
        conflicts.append("The page states more than one paper speed")
    return Scale(speed, gains, x_px_per_mm, y_px_per_mm, tuple(assumptions), tuple(conflicts), gain_assumed)


def _pulse_heights(pulses: list[tuple[Pulse, str]]) -> Gains | None:
    stepped = [pulse.heights_px for pulse, _ in pulses if len(pulse.heights_px) == 2]
    if stepped and 2 * len(stepped) >= min(len(pulses), 4):
        limb_px, chest_px = np.median(stepped, 0)
        return float(limb_px), float(chest_px)
    limb, chest = (
        [max(pulse.heights_px) for pulse, lead in pulses if (lead in CHEST_LEADS) == side]
        for side in (False, True)
    )
    if not pulses:
        return None
    # A broken pulse measures short, never tall.
    typical = [
        float(np.quantile(heights, 0.6, method="higher"))
        for heights in (limb or chest, chest or limb, limb + chest)
    ]
    is_halved = abs(abs(np.log2(typical[0] / typical[1])) - 1) < 0.12
    return (typical[0], typical[1]) if is_halved else (typical[2], typical[2])


def _printed_gains(stated: tuple[float, ...]) -> Gains | None:
    """Carts state the limb gain first."""
    distinct = list(dict.fromkeys(stated))
    return (distinct[0], distinct[-1]) if len(distinct) in (1, 2) else None


def _spelt(gains: Gains) -> str:
    return f"{gains[0]:g} mm/mV" if gains[0] == gains[1] else f"{gains[0]:g}/{gains[1]:g} mm/mV"
