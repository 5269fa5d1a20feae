"""The paper speed that a page's print and pulses give, before the beats are heard."""

from dataclasses import dataclass

import numpy as np

USUAL_SPEED_MM_S = 25.0
DOUBLE_SPEED_MM_S = 2 * USUAL_SPEED_MM_S
SPEEDS_MM_S = (USUAL_SPEED_MM_S, DOUBLE_SPEED_MM_S, 12.5, 10.0)
"""Those at which carts print twelve leads, the commonest first."""
WIDE_PULSE_MM = 8.0
"""No cart's pulse lasts 0.3 s, so one this wide was printed at 50 mm/s."""


@dataclass(frozen=True)
class Speed:
    mm_s: float
    is_sure: bool = False
    """A person gave it, or the page states the usual one and nothing speaks against that."""
    is_stated: bool = False
    rivals_mm_s: tuple[float, ...] = ()
    """Other speeds that the print or the pulse speaks for."""
    assumption: str | None = None
    conflict: str | None = None

    @property
    def is_default(self) -> bool:
        """Nothing on the page gives it."""
        return self.mm_s == USUAL_SPEED_MM_S and not (self.is_sure or self.is_stated)


def decide_speed(
    pulse_widths_mm: list[float], spotted_mm_s: tuple[float, ...], spelt_mm_s: float | None
) -> Speed:
    """The text network has `spotted` speeds by their look, and the header's reader has `spelt` one."""
    is_wide = bool(pulse_widths_mm) and np.median(pulse_widths_mm) > WIDE_PULSE_MM
    by_pulse = DOUBLE_SPEED_MM_S if is_wide else USUAL_SPEED_MM_S
    spelt = [speed for speed in SPEEDS_MM_S if speed == spelt_mm_s]
    stated = list(dict.fromkeys((*spelt, *spotted_mm_s)))
    if not stated:
        basis = "from the width of the calibration pulse" if is_wide else "as is usual"
        return Speed(
            by_pulse, assumption=f"No printed paper speed was found; {by_pulse:g} mm/s was assumed, {basis}."
        )
    used = by_pulse if by_pulse in stated else stated[0]
    rivals = [speed for speed in stated if speed != used]
    assumption = None
    if is_wide and used < by_pulse:
        rivals.append(by_pulse)
        assumption = f"The calibration pulse is wide for the printed {used:g} mm/s, which was used."
    return Speed(
        used,
        is_sure=used == USUAL_SPEED_MM_S and not rivals,
        is_stated=True,
        rivals_mm_s=tuple(rivals),
        assumption=assumption,
        conflict="The page states more than one paper speed" if len(set(spotted_mm_s)) > 1 else None,
    )
