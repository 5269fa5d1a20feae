import numpy as np
import pytest

from pipeline.methods import lewis
from pipeline.methods.crop import Crop
from tests.pipeline.methods.leads import lead, picture, repainted, snr_db, unchanged


def test_a_lead_is_read_through_the_grid():
    assert snr_db(lewis, picture()) > 14


def test_erosion_and_dilation_close_a_hairline_break(monkeypatch):
    printed = picture()
    image = printed.crop.image.copy()
    image[170:172] = 255
    broken = repainted(printed, image)
    assert lewis.binary_image(broken.crop)[170].any()
    monkeypatch.setattr(lewis, "erode_and_dilate", unchanged)
    assert not lewis.binary_image(broken.crop)[170].any()


def test_a_short_spur_goes_and_a_long_one_stays():
    skeleton = np.zeros((30, 40), bool)
    skeleton[20] = skeleton[17:20, 10] = skeleton[5:20, 30] = True
    pruned = lewis.prune_spurs(skeleton)
    assert not pruned[:19, 10].any()
    assert pruned[20].all() and pruned[5:20, 30].all()


def test_heights_come_from_the_pruned_skeleton(monkeypatch):
    image = np.full((80, 60, 3), 255, np.uint8)
    image[39:42] = image[42:45, 30] = 0
    spurred = Crop(image, np.full(60, 44.0))
    pruned_px = np.ptp(lewis.trace(spurred).y_px[20:40])
    monkeypatch.setattr(lewis, "prune_spurs", unchanged)
    assert pruned_px < 0.7 * np.ptp(lewis.trace(spurred).y_px[20:40])


def test_drift_is_removed():
    heights = lewis.trace(picture(lead() + np.linspace(-0.2, 0.2, 1300, dtype=np.float32)).crop).y_px
    assert np.median(heights[10:50]) == pytest.approx(np.median(heights[-20:]), abs=5)


def test_smoothing_takes_out_the_steps_of_the_pixels(monkeypatch):
    def roughness():
        return np.abs(np.diff(lewis.trace(picture().crop).y_px[125:180], 2)).mean()

    smoothed = roughness()
    monkeypatch.setattr(lewis, "smooth", unchanged)
    assert smoothed < 0.7 * roughness()


def test_the_image_rmse_counts_the_ink_beside_the_line():
    ink, line = np.zeros((2, 50, 40), bool)
    ink[20:23], line[21] = True, True
    assert lewis.image_rmse(ink, line) == pytest.approx(0.2)
