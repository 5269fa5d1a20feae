import numpy as np

from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.own_paths import with_own_path
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import Scale
from pipeline.digitize.signal.speed import Speed
from pipeline.digitize.trace.row_path import Row


def test_leads_whose_paths_overlap_keep_their_own_samples():
    x = np.arange(0, 503, 1.6)
    paths = tuple(
        np.column_stack([start + x, level + 20 * np.sin(x / 30)]).astype(np.float32)
        for start, level in ((10, 100), (510, 160))
    )
    points = np.concatenate(paths)
    points = points[np.argsort(points[:, 0])]
    y = np.interp(np.arange(1030), *points.T).astype(np.float32)
    row = Row(y, np.full_like(y, 100), y * 0, y * 0, points, paths)
    for left_px, level in ((10.6, 100), (510.6, 160)):
        cell = with_own_path(Cell("I", row, left_px, left_px + 500, 0, 1000))
        lead = sample_cell(cell, Scale(Speed(25), (10, 10), 8, 8, (), (), False))
        np.testing.assert_allclose(lead.y_px[3::4], level + 20 * np.sin(x / 30), atol=0.05)
        assert np.isfinite(lead.y_px).all()
