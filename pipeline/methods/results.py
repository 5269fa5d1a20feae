"""What each paper derives from its trace, as plain data for result.json. None of it feeds triage."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.signal.scale import Scale
from pipeline.methods import lewis, mishra_diagnosis, pan_tompkins, wang, wang_qrs
from pipeline.methods.crop import Crop, cut
from pipeline.page import Image
from pipeline.recording import RATE_HZ, Recording

LEAD = "II"
"""Wang's histograms are learnt from this lead, and Baydoun's points presume its upright waves."""
Results = dict[str, object]
Peak = tuple[float, float]
"""Seconds and millivolts, as in signal.csv."""


def _longest_cell(cells: list[Cell]) -> Cell | None:
    own = (cell for cell in cells if cell.lead == LEAD)
    return max(own, key=lambda cell: cell.right_px - cell.left_px, default=None)


def _wang_peaks(crop: Crop, cell: Cell, scale: Scale) -> list[dict[str, Peak | None]]:
    """For each beat its q, r and s."""
    if np.isnan(cell.row.y_px[cell.columns]).all():
        return []
    px_per_mv, level_px = scale.px_per_mv(cell.lead), np.nanmedian(cell.row.y_px[cell.columns]) - crop.top_px

    def peak(x: int, y: int) -> Peak:
        time_s = (x + crop.left_px - cell.left_px + cell.offset_px) / scale.px_per_s
        return round(float(time_s), 3), round(float((level_px - y) / px_per_mv), 3)

    found = wang_qrs.find_complexes(wang.binary_image(crop), crop.baseline_px, scale.px_per_s, px_per_mv)
    return [{wave: point and peak(*point) for wave, point in asdict(each).items()} for each in found]


def _mishra(page: Image, cells: list[Cell], scale: Scale, recording: Recording) -> Results:
    return {"classes": {name: round(p, 3) for name, p in mishra_diagnosis.class_scores(recording).items()}}


def _lewis(page: Image, cells: list[Cell], scale: Scale, recording: Recording) -> Results:
    cell = _longest_cell(cells)
    rmse = cell and round(lewis.image_rmse(lewis.binary_image(cut(page, cell, cells))), 4)
    return {"lead": LEAD, "image_rmse": rmse}


def _baydoun(page: Image, cells: list[Cell], scale: Scale, recording: Recording) -> Results:
    lead_mv = recording.lead(LEAD)
    beats = pan_tompkins.find_beats(lead_mv)

    def peak(sample: int | None) -> Peak | None:
        if sample is None or np.isnan(lead_mv[sample]):
            return None
        return sample / RATE_HZ, round(float(lead_mv[sample]), 3)

    peaks = [{wave: peak(sample) for wave, sample in asdict(beat).items()} for beat in beats]
    return {"lead": LEAD, **pan_tompkins.intervals_ms(beats), "beats": _as_lists(peaks)}


def _wang(page: Image, cells: list[Cell], scale: Scale, recording: Recording) -> Results:
    cell = _longest_cell(cells)
    return {
        "lead": LEAD,
        "beats": _as_lists(_wang_peaks(cut(page, cell, cells), cell, scale) if cell else []),
    }


def _as_lists(beats: list[dict[str, Peak | None]]) -> list[dict[str, list[float] | None]]:
    """So that the results are the same after a round trip through JSON."""
    return [{wave: list(peak) if peak else None for wave, peak in beat.items()} for beat in beats]


RESULTS: dict[str, Callable[[Image, list[Cell], Scale, Recording], Results]] = {
    "mishra": _mishra,
    "lewis": _lewis,
    "baydoun": _baydoun,
    "wang": _wang,
}
