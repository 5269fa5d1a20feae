"""Lays a recording out on a page, the way one of many imagined carts would."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.layouts import EXTRA_LEAD, INVERTED_AVR, LAYOUTS, Layout
from pipeline.recording import CHEST_LEADS, LEADS, RATE_HZ, Recording
from pipeline.training.pages import lettering
from pipeline.training.pages.drawing import Bar, Curve, Drawing, Font, Text, log_uniform, pick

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

    def gain(self, lead: str) -> float:
        return self.gains_mm_mv[lead in CHEST_LEADS]


@dataclass(frozen=True)
class Habits:
    """The ways in which carts differ when they print the same format."""

    row_pitch_mm: float
    font: Font
    name_offset_mm: tuple[float, float] = (1, -8)
    spelling: float = 1
    column_gap_mm: float | None = 0
    """None where one lead runs into the next without lifting the pen."""
    separator: str = "ticks"
    separator_width_mm: float = 0.3
    pulse_width_s: float = 0.2
    pulse_feet_mm: tuple[float, float] = (1.5, 1.5)
    pulse_slope_mm: float = 0.02
    pulse_gap_mm: float = 1
    pulse_at_right: bool = False
    pulse_rows: str = "all"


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


def random_habits(page: PageFormat, rng: np.random.Generator) -> Habits:
    rows = len(page.layout.rows) + len(page.strips)
    font = lettering.random_font(rng)
    name_y = pick(rng, rng.uniform(-13, -3), rng.uniform(-3, 2), rng.uniform(3, 9))
    return Habits(
        row_pitch_mm=max(rng.uniform(105, 185) / rows, rng.uniform(12, 19)),
        font=font,
        name_offset_mm=(pick(rng, rng.uniform(-1, 2), rng.uniform(-1, 2), rng.uniform(-5, 10)), name_y),
        spelling=rng.random(),
        column_gap_mm=pick(rng, None, None, 0.0, rng.uniform(0.2, 2)),
        separator=pick(rng, "none", "none", "ticks", "bar", "bar", "line", "dashes"),
        separator_width_mm=log_uniform(rng, 0.15, 0.9),
        pulse_width_s=pick(rng, 0.2, 0.2, 0.2, 0.1, rng.uniform(0.07, 0.24)),
        pulse_feet_mm=(
            pick(rng, 0, rng.uniform(0.5, 3)),
            pick(rng, 0, rng.uniform(0.5, 3), rng.uniform(1, 7)),
        ),
        pulse_slope_mm=log_uniform(rng, 0.02, 0.5),
        pulse_gap_mm=pick(rng, 0, rng.uniform(0.3, 4)),
        pulse_at_right=rng.random() < 0.25,
        pulse_rows=pick(rng, "all", "all", "all", "all", "one"),
    )


def compose_page(recording: Recording, page: PageFormat, habits: Habits, rng: np.random.Generator) -> Drawing:
    rows = [*page.layout.rows, *((lead,) for lead in page.strips)]
    pulse_mm = habits.pulse_width_s * page.speed_mm_s + sum(habits.pulse_feet_mm) + habits.pulse_gap_mm
    left = rng.uniform(8, 14) + (0 if habits.pulse_at_right else pulse_mm)
    header = rng.uniform(18, 40)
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
            start = left + ROW_MM + habits.pulse_gap_mm if habits.pulse_at_right else left - pulse_mm
            drawing.curves.append(_pulse((start, baseline), leads, page, habits))
            if habits.spelling > 0.85:
                caption = ((pick(rng, "1mV", "1 mV"), "other"),)
                top = baseline - page.gain(leads[0]) - 0.6
                drawing.texts.append(
                    Text(caption, start + habits.pulse_feet_mm[0], top, replace(habits.font, height_mm=1.6))
                )
    _add_margins(drawing, header, page, habits, rng)
    return drawing


def printed_samples(recording: Recording, page: PageFormat) -> Recording:
    """The part of the recording that a page of this format shows."""
    shown = np.full_like(recording.samples_mv[:, : round(ROW_MM / page.speed_mm_s * RATE_HZ)], np.nan)
    for leads in (*page.layout.rows, *((lead,) for lead in page.strips)):
        for column, lead in enumerate(leads):
            if lead != EXTRA_LEAD:
                index, span = LEADS.index(lead.lstrip("-")), _span(column, len(leads), page)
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
    left, baseline = origin_mm
    curves = []
    for column, lead in enumerate(leads):
        source = "V6" if lead == EXTRA_LEAD else lead.lstrip("-")
        samples_mv = recording.lead(source)[_span(column, len(leads), page)].astype(np.float64)
        start = left + column * ROW_MM / len(leads)
        x = start + np.arange(len(samples_mv)) * page.speed_mm_s / RATE_HZ
        y = baseline - np.nan_to_num(samples_mv) * page.gain(lead) * (-1 if lead == INVERTED_AVR else 1)
        keep = x >= start + ((habits.column_gap_mm or 0) if column else 0)
        curves.append(Curve(x[keep], y[keep], np.full(keep.sum(), np.median(y))))
        if page.lead_names:
            dx, dy = habits.name_offset_mm
            name = lettering.lead_name(lead, rng, habits.spelling)
            drawing.texts.append(Text(name, start + dx, baseline + dy, habits.font))
        if column:
            drawing.bars.extend(_separator(start, baseline, habits))
    if habits.column_gap_mm is None:
        x, y, baselines = np.hstack([np.array([c.x_mm, c.y_mm, c.baseline_mm]) for c in curves])
        return [Curve(x, y, baselines)]
    return curves


def _separator(x: float, y: float, habits: Habits) -> list[Bar]:
    reach = 2 + 3 * habits.spelling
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
    dash = 0.3 + 1.5 * habits.spelling if habits.separator == "dashes" else 0
    return [Bar((x - half, y + top, x + half, y + bottom), True, dash) for top, bottom in spans]


def _pulse(origin_mm: tuple[float, float], leads: tuple[str, ...], page: PageFormat, habits: Habits) -> Curve:
    """A row that holds leads of two gains gets a pulse with a step."""
    before, after = habits.pulse_feet_mm
    width = habits.pulse_width_s * page.speed_mm_s
    first, last = page.gain(leads[0]), page.gain(leads[-1])
    slope = habits.pulse_slope_mm
    x = np.cumsum([0, before + 0.01, slope, width / 2 - slope, 0.02, width / 2 - slope, slope, after + 0.01])
    return Curve(origin_mm[0] + x, origin_mm[1] - np.array([0, 0, first, first, last, last, 0, 0.0]), None)


def _add_margins(
    drawing: Drawing, header_mm: float, page: PageFormat, habits: Habits, rng: np.random.Generator
) -> None:
    font = replace(habits.font, height_mm=min(habits.font.height_mm, rng.uniform(1.8, 3)))
    for baseline in np.arange(6, header_mm - 1, font.height_mm * rng.uniform(1.5, 2.2)):
        for left in rng.uniform(5, 25) + np.arange(3) * 90:
            if rng.random() < 0.6:
                drawing.texts.append(
                    Text(lettering.filler(rng, int(rng.integers(1, 4))), left, baseline, font)
                )
    if page.scale_text:
        statement = lettering.scale_statement(page.speed_mm_s, page.gains_mm_mv, rng)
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
