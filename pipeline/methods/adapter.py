"""Hands the straightened page to one of the published methods, in place of our own tracer.

The methods are imported on first use, so that the default path does not load them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module

import numpy as np

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import Scale
from pipeline.digitize.signal.time_axis import name_strips, place_in_time
from pipeline.digitize.trace.calibration_pulses import PULSE_TOLERANCE
from pipeline.digitize.trace.row_path import Row
from pipeline.digitize.tracer import Tracer
from pipeline.methods.crop import cut
from pipeline.page import Image
from pipeline.recording import Recording

LEAST_CROP_PX = 16
PULSE_MARGIN_MM = 20


@dataclass(frozen=True)
class PublishedMethod:
    """A `Tracer` that runs the module of this package that has its name."""

    name: str

    def rescale(self, page: Image, cells: list[Cell], scale: Scale) -> Scale:
        """Baydoun takes the millivolt from the reference pulses; where none fits, ours stands."""
        if self.name != "baydoun":
            return scale
        from pipeline.methods.baydoun import pulse_height_px

        ratios = [
            height_px / scale.px_per_mv(margin.lead)
            for margin in _row_margins(cells)
            if _is_on_page(margin) and (height_px := pulse_height_px(cut(page, margin, cells)))
        ]
        fitting = [ratio for ratio in ratios if abs(ratio - 1) < PULSE_TOLERANCE]
        return replace(scale, y_px_per_mm=scale.y_px_per_mm * float(np.median(fitting))) if fitting else scale

    def retrace(self, page: Image, cells: list[Cell], scale: Scale) -> list[Cell]:
        trace = import_module(f"pipeline.methods.{self.name}").trace
        retraced = []
        for cell in _with_strips_named(cells, scale):
            y, doubt, missed = np.zeros((3, page.shape[1]), np.float32)
            y[:] = np.nan
            if _is_on_page(cell) and min((crop := cut(page, cell, cells)).image.shape[:2]) >= LEAST_CROP_PX:
                found = trace(crop)
                y[cell.columns] = found.y_px + crop.top_px
                doubt[cell.columns], missed[cell.columns] = found.doubt_px, found.missed_px
            retraced.append(replace(cell, row=Row(y, cell.row.baseline_px, doubt, missed)))
        return retraced

    def results(
        self, page: Image, cells: list[Cell], scale: Scale, recording: Recording
    ) -> dict[str, object]:
        from pipeline.methods.results import RESULTS

        return RESULTS[self.name](page, [cell for cell in cells if _is_on_page(cell)], scale, recording)


def tracer_for(method: str) -> Tracer | None:
    """None for the default, which is the digitizer's own."""
    return None if method == "default" else PublishedMethod(method)


def _row_margins(cells: list[Cell]) -> Iterator[Cell]:
    """The paper before and after each row, where its pulse can stand."""
    reach_px = PULSE_MARGIN_MM * PX_PER_MM
    for cell in cells:
        in_row = [other for other in cells if other.row is cell.row]
        if cell is in_row[0]:
            yield replace(cell, left_px=cell.left_px - reach_px, right_px=cell.left_px)
        if cell is in_row[-1]:
            yield replace(cell, left_px=cell.right_px, right_px=cell.right_px + reach_px)


def _with_strips_named(cells: list[Cell], scale: Scale) -> list[Cell]:
    """Which lead a strip copies is part of the layout, and a coarser trace cannot tell II from aVF."""
    segments = name_strips(place_in_time([sample_cell(cell, scale) for cell in cells])[0], scale)
    return [replace(segment.cell, lead=segment.lead) for segment in segments]


def _is_on_page(cell: Cell) -> bool:
    return cell.columns.stop - cell.columns.start >= LEAST_CROP_PX
