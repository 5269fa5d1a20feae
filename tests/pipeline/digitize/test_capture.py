import cv2
import numpy as np
import pytest

from pipeline.digitize import orientation
from pipeline.digitize.detect.ink import find_ink
from pipeline.digitize.stages import digitize
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.render import Stationery
from tests.pipeline.digitize.printing import habits, layout, printed, snr_db, with_image

CAPTURES = {
    "75 dpi": ({"dpi": 75}, 13),
    "600 dpi": ({"dpi": 600, "kind": "clean"}, 20),
    "green scan": ({"kind": "scan", "stationery": Stationery(grid_rgb=(50, 160, 90))}, 17),
    "black grid in one bit": (
        {"kind": "bilevel", "stationery": Stationery(grid_rgb=(0, 0, 0), pen_mm=0.35)},
        13,
    ),
    "dotted grid": ({"stationery": Stationery(major="dots", minor="dots", grid_rgb=(60, 60, 60))}, 20),
    "curled photo": ({"kind": "photo", "seed": 3}, 16),
}


@pytest.mark.parametrize("name", CAPTURES)
def test_capture(name):
    how, least_db = CAPTURES[name]
    reading = digitize(printed(**how))
    assert reading.status == "ok"
    assert snr_db(reading) > least_db


@pytest.mark.parametrize("turns", [1, 2, 3])
def test_any_quarter_turn(turns):
    page = printed(kind="scan")
    reading = digitize(with_image(page, np.rot90(page.image, turns)))
    assert reading.sheet.rotation_deg == 90 * turns
    assert snr_db(reading) > 17


def test_unequal_scales():
    page = printed()
    assert (
        snr_db(
            digitize(
                with_image(page, cv2.resize(page.image, None, fx=1, fy=0.8, interpolation=cv2.INTER_AREA))
            )
        )
        > 18
    )


def test_a_steep_skew():
    page = printed()
    image = cv2.copyMakeBorder(page.image, 400, 400, 200, 200, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    turn = cv2.getRotationMatrix2D((image.shape[1] / 2, image.shape[0] / 2), 17, 1)
    image = cv2.warpAffine(image, turn, image.shape[1::-1], borderValue=(255, 255, 255))
    assert snr_db(digitize(with_image(page, image))) > 17


def test_the_same_page_gives_the_same_samples():
    page = printed(kind="photo")
    np.testing.assert_array_equal(digitize(page).recording.samples_mv, digitize(page).recording.samples_mv)


def test_a_corner_that_curls_steeply_away():
    page = printed(stationery=Stationery(major="dots", minor="dots", grid_rgb=(60, 60, 60)))
    y, x = np.indices(page.image.shape[:2], np.float32)
    curl = np.maximum(x - 1500, 0) ** 2 / 10000
    image = cv2.remap(
        page.image, x + 0.6 * curl * (1 - y / len(y)), y + curl, cv2.INTER_CUBIC, borderValue=(255,) * 3
    )
    assert snr_db(digitize(with_image(page, image))) > 17


@pytest.mark.parametrize("turns", [0, 1])
def test_crowded_rows_cost_one_run_of_the_ink_network(turns, monkeypatch):
    runs = []
    monkeypatch.setattr(orientation, "find_ink", lambda lit, **how: runs.append(lit) or find_ink(lit, **how))
    page = printed(PageFormat(layout("12x1"), ()), habits=habits(row_pitch_mm=16))
    digitize(with_image(page, np.rot90(page.image, turns)))
    assert len(runs) == 1


def test_a_scan_without_a_grid_is_not_taken_for_a_photo():
    page = printed(stationery=Stationery(major="none", minor="none"))
    height, width = page.image.shape[:2]
    lid = np.full((height + 200, width + 200, 3), 245, np.uint8)
    # A sheet that is not cut square, on the scanner's lid.
    cv2.fillConvexPoly(
        lid,
        np.array([[60, 90], [width + 130, 50], [width + 110, height + 150], [90, height + 110]]),
        (255,) * 3,
    )
    lid[100:-100, 100:-100] = page.image
    reading = digitize(with_image(page, lid))
    assert reading.status == "ok"
    assert snr_db(reading) > 15
