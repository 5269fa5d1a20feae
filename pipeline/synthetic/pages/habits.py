"""The ways in which carts differ when they print the same format."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.synthetic.pages import lettering
from pipeline.synthetic.pages.drawing import Font, log_uniform, pick


@dataclass(frozen=True)
class Habits:
    row_pitch_mm: float
    font: Font
    name_offset_mm: tuple[float, float] = (1, -8)
    spelling: lettering.Spelling = lettering.STANDARD_SPELLING
    column_gap_mm: float | None = 0
    """None where one lead runs into the next without lifting the pen."""
    baseline_shifts_mm: tuple[float, ...] = (0,)
    """Thermal carts share out the paper anew in each column. The leads take these in turn."""
    separator: str = "ticks"
    separator_width_mm: float = 0.3
    separator_reach_mm: float = 5
    pulse_width_s: float = 0.2
    pulse_feet_mm: tuple[float, float] = (1.5, 1.5)
    pulse_slope_mm: float = 0.02
    pulse_gap_mm: float = 1
    """Negative where the trace starts inside the pulse."""
    pulse_drop_mm: float = 0
    """How far the foot of the pulse lies below the row's baseline."""
    pulse_at_right: bool = False
    pulse_rows: str = "all"
    pulse_columns: str = "first"
    """With "all", each column has a pulse of its own, in a gap before its traces."""
    pulse_caption: bool = True

    def pulse_mm(self, speed_mm_s: float) -> float:
        """The room that a pulse takes beside a trace."""
        return self.pulse_width_s * speed_mm_s + sum(self.pulse_feet_mm) + self.pulse_gap_mm


def random_habits(rows: int, rng: np.random.Generator) -> Habits:
    name_y = pick(rng, rng.uniform(-13, -3), rng.uniform(-3, 2), rng.uniform(3, 9))
    habits = Habits(
        row_pitch_mm=max(rng.uniform(105, 185) / rows, rng.uniform(12, 19)),
        font=lettering.random_font(rng),
        name_offset_mm=(pick(rng, rng.uniform(-1, 2), rng.uniform(-1, 2), rng.uniform(-5, 10)), name_y),
        spelling=lettering.random_spelling(rng),
        column_gap_mm=pick(rng, None, 0.0, 0.0, rng.uniform(0.2, 2)),
        separator=pick(rng, "none", "none", "ticks", "bar", "bar", "line", "dashes"),
        separator_width_mm=log_uniform(rng, 0.15, 1),
        separator_reach_mm=rng.uniform(2, 5),
        pulse_width_s=pick(rng, 0.2, 0.2, 0.2, 0.1, rng.uniform(0.05, 0.24)),
        pulse_feet_mm=(
            pick(rng, 0, rng.uniform(0.5, 3)),
            pick(rng, 0, rng.uniform(0.5, 3), rng.uniform(1, 7)),
        ),
        pulse_slope_mm=log_uniform(rng, 0.02, 0.5),
        pulse_gap_mm=pick(rng, 0, rng.uniform(0.3, 4)),
        pulse_drop_mm=pick(rng, 0, 0, 0, rng.uniform(-2, 6)),
        pulse_at_right=rng.random() < 0.25,
        pulse_rows=pick(rng, "all", "all", "all", "all", "one"),
        pulse_caption=rng.random() < 0.15,
    )
    kind = rng.random()
    if kind < 0.14:
        inside_mm = habits.pulse_feet_mm[1] + habits.pulse_width_s * 25 * pick(rng, 1, rng.uniform(0.3, 1))
        drop_mm = pick(rng, 5, rng.uniform(0, 7))
        return replace(habits, pulse_gap_mm=-inside_mm, pulse_drop_mm=drop_mm, pulse_at_right=False)
    if kind < 0.22:  # Bare legs that stand astride the baseline, with a trace touching each.
        habits = replace(habits, pulse_feet_mm=(0, 0), pulse_gap_mm=0, pulse_drop_mm=pick(rng, 5, 5, 2.5))
    if kind < 0.34:
        return replace(
            habits,
            pulse_columns="all",
            pulse_rows=pick(rng, "all", "one"),
            pulse_at_right=False,
            column_gap_mm=0,
            separator="none",
            baseline_shifts_mm=tuple(rng.uniform(-5, 5, 7) * pick(rng, 0, 1)),
        )
    return habits
