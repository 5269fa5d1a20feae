"""What a cart prints around the traces: pulses, separators, the header and the frame."""

from dataclasses import replace

import numpy as np

from pipeline.synthetic.pages import lettering
from pipeline.synthetic.pages.drawing import Bar, Curve, Drawing, Text, log_uniform, pick
from pipeline.synthetic.pages.habits import Habits


def add_pulse(
    drawing: Drawing,
    origin_mm: tuple[float, float],
    heights_mm: tuple[float, float],
    width_mm: float,
    habits: Habits,
    rng: np.random.Generator,
) -> None:
    """Two different heights give a pulse with a step."""
    (before, after), (first, last), slope = habits.pulse_feet_mm, heights_mm, habits.pulse_slope_mm
    left, foot = origin_mm[0], origin_mm[1] + habits.pulse_drop_mm
    half = width_mm / 2 - slope
    x = np.cumsum([0, before + 0.01, slope, half, 0.02, half, slope, after + 0.01])
    drawing.curves.append(Curve(left + x, foot - np.array([0, 0, first, first, last, last, 0, 0.0]), None))
    if habits.pulse_caption:
        caption = ((pick(rng, "1mV", "1 mV"), "other"),)
        drawing.texts.append(
            Text(caption, left + before, foot - first - 0.6, replace(habits.font, height_mm=1.6))
        )


def separator(x: float, y: float, habits: Habits) -> list[Bar]:
    reach = habits.separator_reach_mm
    half_row = habits.row_pitch_mm / 2
    spans = {
        "none": [],
        "ticks": [(-reach - 2, -reach / 2), (reach / 2, reach + 2)],
        "bar": [(-reach, reach)],
        "line": [(-half_row, half_row)],
        "dashes": [(-half_row, half_row)],
    }[habits.separator]
    half = (
        habits.separator_width_mm if habits.separator == "bar" else min(habits.separator_width_mm, 0.45)
    ) / 2
    dash = reach / 2 - 0.7 if habits.separator == "dashes" else 0
    return [Bar((x - half, y + top, x + half, y + bottom), True, dash) for top, bottom in spans]


def add_margins(
    drawing: Drawing,
    header_mm: float,
    scale: tuple[float, tuple[float, float]] | None,
    habits: Habits,
    rng: np.random.Generator,
) -> None:
    """The header, a frame by chance, and the speed and gains if they are given."""
    font = replace(habits.font, height_mm=min(habits.font.height_mm, rng.uniform(1.8, 3)))
    for baseline in np.arange(6, header_mm - 1, font.height_mm * rng.uniform(1.5, 2.2)):
        for left in rng.uniform(5, 25) + np.arange(3) * 90:
            if rng.random() < 0.6:
                drawing.texts.append(
                    Text(lettering.filler(rng, int(rng.integers(1, 4))), left, baseline, font)
                )
    if scale:
        statement = lettering.scale_statement(*scale, rng)
        drawing.texts.append(Text(statement, rng.uniform(8, 60), drawing.height_mm - 4, font))
    if rng.random() < 0.35:
        left, top, right, bottom = drawing.grid_mm
        pen = log_uniform(rng, 0.15, 0.7)
        drawing.bars.append(Bar((left, header_mm - pen, right, header_mm), False))
        if rng.random() < 0.3:
            drawing.bars.append(Bar((left, header_mm - 3 * pen - 0.3, right, header_mm - pen - 0.3), False))
        if rng.random() < 0.6:
            edges = [
                (left, bottom, right, bottom + pen),
                (left, top, left + pen, bottom),
                (right, top, right + pen, bottom),
            ]
            drawing.bars.extend(Bar(edge, False) for edge in edges)
