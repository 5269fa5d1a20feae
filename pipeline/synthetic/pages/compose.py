"""Lays a recording out on a page, the way one of many imagined carts would."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.layouts import EXTRA_LEAD, INVERTED_AVR, LAYOUTS, Layout, is_at_chest_gain
from pipeline.recording import LEADS, RATE_HZ, Recording
from pipeline.synthetic.pages import lettering
from pipeline.synthetic.pages.drawing import Curve, Drawing, Text, pick
from pipeline.synthetic.pages.furniture import add_margins, add_pulse, separator
from pipeline.synthetic.pages.habits import Habits

ROW_MM = 250.0


@dataclass(frozen=True)
class PageFormat:
    layout: Layout = LAYOUTS[0]
    strips: tuple[str, ...] = ("II",)
    speed_mm_s: float = 25
    gains_mm_mv: tuple[float, float] = (10, 10)
    """Limb and chest."""
    simultaneous: bool = False
    pulses: bool = True
    scale_text: bool = True
    lead_names: bool = True
    lead_gains_mm_mv: Mapping[str, float] = field(default_factory=dict)
    """For leads whose column has a gain of its own."""

    @property
    def rows(self) -> tuple[tuple[str, ...], ...]:
        return (*self.layout.rows, *((lead,) for lead in self.strips))

    def gain(self, lead: str) -> float:
        return self.lead_gains_mm_mv.get(lead, self.gains_mm_mv[is_at_chest_gain(lead)])


def random_format(rng: np.random.Generator) -> PageFormat:
    layout = pick(rng, *(each for each in LAYOUTS for _ in range(each.generated_share)))
    strips = pick(rng, (), ("II",), ("II",), (pick(rng, *LEADS),), ("V1", "II"), ("V1", "II", "V5"))
    return PageFormat(
        layout,
        strips[: layout.most_strips],
        pick(rng, 25, 25, 25, 25, 50),
        pick(rng, *[(10, 10)] * 8, (5, 5), (20, 20), (10, 5), (20, 10)),
        simultaneous=rng.random() < 0.2,
        pulses=rng.random() < 0.92,
    )


def compose_page(recording: Recording, page: PageFormat, habits: Habits, rng: np.random.Generator) -> Drawing:
    """A page whose header is filled with random words."""
    indent_mm = rng.uniform(8, 14)
    header_mm = rng.uniform(18, 40)
    drawing = compose_rows(recording, page, habits, (indent_mm, header_mm), rng)
    scale = (page.speed_mm_s, page.gains_mm_mv) if page.scale_text else None
    add_margins(drawing, header_mm, scale, habits, rng)
    return drawing


def compose_rows(
    recording: Recording,
    page: PageFormat,
    habits: Habits,
    corner_mm: tuple[float, float],
    rng: np.random.Generator,
) -> Drawing:
    """A page with the traces, their names and pulses, below and to the right of the corner."""
    rows = page.rows
    indent, header = corner_mm
    pulse_mm = habits.pulse_mm(page.speed_mm_s)
    left = indent + (0 if habits.pulse_at_right else pulse_mm)
    first_baseline = header + max(habits.row_pitch_mm * rng.uniform(0.5, 0.8), 15)
    height = first_baseline + habits.row_pitch_mm * (len(rows) - 0.5) + rng.uniform(14, 22)
    width = ROW_MM + pulse_mm + 24
    margin = rng.uniform(0, 6)
    drawing = Drawing(
        width, height, (margin, pick(rng, margin, header), width - margin, height - pick(rng, margin, 9))
    )
    pulse_row = rng.integers(len(rows))
    for index, leads in enumerate(rows):
        baseline = first_baseline + index * habits.row_pitch_mm
        curves = _add_row(drawing, recording, leads, (left, baseline), page, habits, rng)
        drawing.curves.extend(replace(curve, row=index) for curve in curves)
        if page.pulses and (habits.pulse_rows == "all" or index == pulse_row):
            for start, heights_mm in _pulses(leads, page, habits):
                width_mm = habits.pulse_width_s * page.speed_mm_s
                add_pulse(drawing, (left + start, baseline), heights_mm, width_mm, habits, rng)
    return drawing


def printed_samples(recording: Recording, page: PageFormat) -> Recording:
    """The part of the recording that a page of this format shows."""
    shown = np.full_like(recording.samples_mv[:, : round(ROW_MM / page.speed_mm_s * RATE_HZ)], np.nan)
    for leads in page.rows:
        for column, lead in enumerate(leads):
            if lead.lstrip("-") in LEADS:
                index = LEADS.index(lead.lstrip("-"))
                span = _span(column, len(leads), page)
                shown[index, span] = recording.samples_mv[index, span]
    return replace(recording, samples_mv=shown)


def _span(column: int, columns: int, page: PageFormat) -> slice:
    length = int(ROW_MM / page.speed_mm_s * RATE_HZ / columns)
    start = 0 if page.simultaneous else column * length
    return slice(start, start + length)


def _add_row(
    drawing: Drawing,
    recording: Recording,
    leads: tuple[str, ...],
    origin_mm: tuple[float, float],
    page: PageFormat,
    habits: Habits,
    rng: np.random.Generator,
) -> list[Curve]:
    """Adds the row's names and separators, and gives its traces."""
    left = origin_mm[0]
    gap_mm = habits.pulse_mm(page.speed_mm_s) if habits.pulse_columns == "all" else habits.column_gap_mm or 0
    curves = []
    for column, lead in enumerate(leads):
        source = "V6" if lead == EXTRA_LEAD else lead.lstrip("-")
        samples_mv = recording.lead(source)[_span(column, len(leads), page)].astype(np.float64)
        start = left + column * ROW_MM / len(leads)
        x = start + np.arange(len(samples_mv)) * page.speed_mm_s / RATE_HZ
        shifts = habits.baseline_shifts_mm
        baseline = origin_mm[1] + (
            shifts[recording.lead_names.index(source) % len(shifts)] if len(leads) > 1 else 0
        )
        y = baseline - np.nan_to_num(samples_mv) * page.gain(lead) * (-1 if lead == INVERTED_AVR else 1)
        keep = x >= start + (gap_mm if column else 0)
        curves.append(Curve(x[keep], y[keep], np.full(keep.sum(), np.median(y))))
        if page.lead_names:
            dx, dy = habits.name_offset_mm
            name = lettering.lead_name(lead, rng, habits.spelling)
            dx += gap_mm if column and habits.pulse_columns == "all" else 0
            drawing.texts.append(Text(name, start + dx, baseline + dy, habits.font))
        if column:
            drawing.bars.extend(separator(start, baseline, habits))
    if habits.column_gap_mm is None:
        x, y, baselines = np.hstack([np.array([c.x_mm, c.y_mm, c.baseline_mm]) for c in curves])
        return [Curve(x, y, baselines)]
    return curves


def _pulses(
    leads: tuple[str, ...], page: PageFormat, habits: Habits
) -> list[tuple[float, tuple[float, float]]]:
    """Where each pulse of a row starts, from the start of the row, and the heights of its two halves."""
    before = -habits.pulse_mm(page.speed_mm_s)
    if habits.pulse_columns == "all":
        return [
            (column * ROW_MM / len(leads) if column else before, (page.gain(lead), page.gain(lead)))
            for column, lead in enumerate(leads)
        ]
    start = ROW_MM + habits.pulse_gap_mm if habits.pulse_at_right else before
    return [(start, (page.gain(leads[0]), page.gain(leads[-1])))]
