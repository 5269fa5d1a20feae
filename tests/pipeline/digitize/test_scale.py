import numpy as np
import pytest

from pipeline.analyze import analyze_image
from pipeline.digitize.stages import digitize
from pipeline.options import Hints
from pipeline.training.pages.compose import PageFormat
from pipeline.training.pages.render import Stationery
from tests.pipeline.digitize.printing import layout, printed, snr_db, with_image


@pytest.mark.parametrize("evidence", [{"pulses": False}, {"scale_text": False}])
@pytest.mark.parametrize("gains", [(5, 5), (20, 20), (10, 5)])
def test_either_the_pulse_or_the_text_gives_the_gain(gains, evidence):
    page = PageFormat(gains_mm_mv=gains, **evidence)
    reading = digitize(printed(page))
    assert (reading.limb_gain_mm_mv, reading.chest_gain_mm_mv, reading.trusted) == (*gains, True)
    assert snr_db(reading, page) > 16


def test_a_wide_pulse_shows_double_speed():
    assert digitize(printed(PageFormat(layout("6x2"), (), 50, scale_text=False))).speed_mm_s == 50


def test_an_assumed_gain_is_stated_and_never_routine():
    result = analyze_image(printed(PageFormat(pulses=False, scale_text=False)).image)
    assert any("10 mm/mV was assumed" in sentence for sentence in result.reading.assumptions)
    assert not result.reading.trusted
    assert result.interpretation.priority != "routine"


def test_text_that_contradicts_the_pulse_is_not_trusted_until_a_person_decides():
    half, full = printed(PageFormat(gains_mm_mv=(5, 5))), printed()
    page = with_image(half, np.vstack([half.image[:-70], full.image[-70:]]))
    reading = digitize(page)
    assert (reading.status, reading.limb_gain_mm_mv) == ("partial", 5)
    assert "says 10 mm/mV but its calibration pulse shows 5 mm/mV" in reading.reason
    assert digitize(page, Hints(limb_gain_mm_mv=5, chest_gain_mm_mv=5)).status == "ok"


@pytest.mark.parametrize(("kind", "least_db"), [("clean", 18), ("scan", 14)])
def test_a_page_without_a_grid_is_scaled_by_its_rows_and_pulse(kind, least_db):
    reading = digitize(printed(kind=kind, dpi=170, stationery=Stationery(major="none", minor="none")))
    assert reading.status == "ok"
    assert any("no usable grid" in sentence for sentence in reading.assumptions)
    assert snr_db(reading) > least_db


def test_a_photo_without_a_grid_is_read_but_not_trusted():
    result = analyze_image(printed(kind="photo", stationery=Stationery(major="none", minor="none")).image)
    assert (result.reading.status, len(result.reading.recording.leads_read)) == ("partial", 12)
    assert "cannot be flattened" in result.reading.reason
    assert result.interpretation.measurements.heart_rate_bpm == pytest.approx(61, abs=3)
