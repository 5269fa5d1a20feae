"""On a vector page, gives a cell the path that draws its lead alone, and that path's own ends."""

from dataclasses import replace

import numpy as np

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.rectify.lighting import PX_PER_MM

SAME_START_PX = 2.5
SAME_END_MM = 2.5


def with_own_path(cell: Cell) -> Cell:
    """Neighbouring leads' paths can overlap, and a strip's can be longer than the rows above it."""
    for path in cell.row.paths_px:
        start, end = float(path[0, 0]), float(path[-1, 0] + np.median(np.diff(path[:, 0])))
        if abs(start - cell.left_px) < SAME_START_PX and abs(end - cell.right_px) < SAME_END_MM * PX_PER_MM:
            offset_px = max(cell.offset_px + start - cell.left_px, 0)
            return replace(cell, left_px=start, right_px=end, offset_px=offset_px, own_path_px=path)
    return cell
