"""A recording laid out on standard ECG paper, in millimetres from the top left corner of the grid.

Whatever the source's layout, the leads stand as 3x4 with a rhythm strip, at 25 mm/s and 10 mm/mV.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pipeline.recording import LEADS, RATE_HZ, Recording, Samples, true_runs

SPEED_MM_S = 25
GAIN_MM_MV = 10
WIDTH_MM = 265
HEIGHT_MM = 120
ROW_MM = 30
SCALE_TEXT = f"{SPEED_MM_S} mm/s   {GAIN_MM_MV} mm/mV"

_LEFT_MM = 12.5
_FIRST_BASELINE_MM = 17
_COLUMN_SAMPLES = round(2.5 * RATE_HZ)
_STRIP_SAMPLES = 4 * _COLUMN_SAMPLES

Line = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Panel:
    """One lead's place on the paper. It has no lines if the lead was not read."""

    lead: str | None
    left_mm: float
    right_mm: float
    baseline_mm: float
    start_s: float
    lines: tuple[Line, ...]


def arrange(recording: Recording) -> list[Panel]:
    if not recording.leads_read:
        traces = enumerate(recording.unnamed_mv[:4])
        return [_panel(None, samples, row, 0, _STRIP_SAMPLES) for row, samples in traces]
    panels = [
        _panel(lead, recording.lead(lead), index % 3, index // 3, _COLUMN_SAMPLES)
        for index, lead in enumerate(LEADS)
    ]
    candidates: list[tuple[str | None, Samples]] = [(lead, recording.lead(lead)) for lead in ("II", *LEADS)]
    candidates += [(None, samples) for samples in recording.unnamed_mv]
    # Whole seconds, so that a few more samples do not take the strip from lead II.
    lead, samples = max(candidates, key=lambda pair: round(np.isfinite(pair[1]).sum() / RATE_HZ))
    return [*panels, _panel(lead, samples, 3, 0, _STRIP_SAMPLES)]


def arrange_added(recording: Recording) -> list[Panel]:
    """The added leads, on a sheet of their own: as strips, or in two columns if there are over four."""
    rows = HEIGHT_MM // ROW_MM
    length = _STRIP_SAMPLES if len(recording.added_mv) <= rows else _STRIP_SAMPLES // 2
    return [
        _panel(lead, samples, index % rows, index // rows, length)
        for index, (lead, samples) in enumerate(recording.added_mv.items())
    ]


def marks(panels: list[Panel]) -> list[Line]:
    """The 1 mV pulse at the start of each row, and the ticks between its columns."""
    pulse = np.array([(0, 0), (2.5, 0), (2.5, -1), (7.5, -1), (7.5, 0), (9, 0)]) * (1, GAIN_MM_MV)
    lines = []
    for panel in panels:
        if panel.left_mm == _LEFT_MM:
            lines.append(np.add(pulse, (2.5, panel.baseline_mm)))
        else:
            for tick in ([(0, -5), (0, -2)], [(0, 2), (0, 5)]):
                lines.append(np.add(tick, (panel.left_mm, panel.baseline_mm)))
    return lines


def _panel(lead: str | None, samples: Samples, row: int, column: int, length: int) -> Panel:
    mm_per_sample = SPEED_MM_S / RATE_HZ
    left_mm = _LEFT_MM + column * length * mm_per_sample
    baseline_mm = _FIRST_BASELINE_MM + row * ROW_MM
    start = _best_window(np.isfinite(samples), column * length, length)
    shown = samples[start : start + length].astype(np.float64)
    read = np.isfinite(shown)
    level = np.median(shown[read]) if read.any() else 0
    x_mm = left_mm + np.arange(len(shown)) * mm_per_sample
    points = np.column_stack([x_mm, baseline_mm - (shown - level) * GAIN_MM_MV])
    lines = tuple(points[first:end] for first, end in true_runs(read) if end - first > 1)
    return Panel(lead, left_mm, left_mm + length * mm_per_sample, baseline_mm, start / RATE_HZ, lines)


def _best_window(read: NDArray[np.bool_], usual_start: int, length: int) -> int:
    """The column's own seconds if the lead was recorded then, or else the nearest in which it was."""
    totals = np.concatenate([[0], np.cumsum(read)])
    starts = np.arange(max(1, len(read) - length + 1))
    filled = totals[np.minimum(starts + length, len(read))] - totals[starts]
    if read[usual_start : usual_start + length].sum() >= 0.9 * filled.max():
        return usual_start
    best = starts[filled == filled.max()]
    return int(best[np.argmin(np.abs(best - usual_start))])
