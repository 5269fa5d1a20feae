import cv2
import numpy as np
import pytest
import torch

from pipeline.analyze import analyze_image
from pipeline.digitize.detect import labels
from pipeline.digitize.detect.label_network import GAIN_TOKENS, TOKENS
from pipeline.digitize.signal.scale import Scale
from pipeline.digitize.signal.speed_check import speed_doubts
from pipeline.digitize.stages import digitize
from pipeline.options import Hints
from pipeline.recording import Recording
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.render import Stationery
from tests.pipeline.digitize.printing import habits, layout, printed, signal, snr_db, with_image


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


@pytest.mark.parametrize("sign", ["shadow", "perspective"])
def test_a_photo_without_a_grid_is_read_but_not_trusted(sign):
    image = printed(stationery=Stationery(major="none", minor="none")).image
    height, width = image.shape[:2]
    if sign == "shadow":
        image = (image * np.linspace(0.6, 1, width)[:, None]).astype(np.uint8)
    else:
        tilt = np.array([[1, 0, 100], [0, 1, 100], [3e-5, 0, 1]])
        image = cv2.warpPerspective(image, tilt, (width + 200, height + 200), borderValue=(60, 60, 60))
    result = analyze_image(image)
    assert (result.reading.status, len(result.reading.recording.leads_read)) == ("partial", 12)
    assert "cannot be flattened" in result.reading.reason
    assert result.interpretation.measurements.heart_rate_bpm == pytest.approx(61, abs=3)


def test_double_speed_that_nothing_states_is_doubted_until_a_person_decides():
    page = printed(
        PageFormat(layout("6x2"), ("II",), 50, scale_text=False),
        habits=habits(row_pitch_mm=24, pulse_width_s=0.1),
    )
    reading = digitize(page)
    assert (reading.status, reading.speed_mm_s) == ("partial", 25)
    assert "fit a speed of 50 mm/s" in reading.reason
    assert digitize(page, Hints(speed_mm_s=50)).status == "ok"


@pytest.mark.parametrize(
    ("taken_mm_s", "stretch", "doubts"), [(25, 1, 0), (50, 1, 0), (50, 0.45, 1), (10, 2.5, 1)]
)
def test_a_misread_speed_shows_in_the_beats(taken_mm_s, stretch, doubts):
    samples = np.array(
        [
            np.interp(np.arange(0, 4999, 1 / stretch), np.arange(5000), lead[:5000])
            for lead in signal().samples_mv
        ]
    )
    scale = Scale(taken_mm_s, (10, 10), 8, 8, (), (), False, speed_is_sure=False)
    assert len(speed_doubts(Recording(samples.astype(np.float32)), scale)) == doubts


@pytest.mark.parametrize(
    ("first", "gap", "gains"), [(20, 11, [20, 10]), (20, 20, [10]), (5, 11, [10]), (5, 4, [5, 10])]
)
def test_only_a_limb_gain_of_twice_the_size_may_stand_well_before_the_chest_gain(first, gap, gains):
    tokens = [f"{first} mm/mV"] * 9 + ["other"] * gap + ["10 mm/mV"] * 9 + ["mm/mV"] * 20
    line = np.eye(len(TOKENS))[[TOKENS.index(token) for token in tokens]]
    assert [gain for gain, *_ in labels._stated(line, GAIN_TOKENS, "mm/mV")] == gains


@pytest.mark.parametrize(
    ("unit", "chances", "expected"),
    [
        ("mm/s", {50: 0.9, 25: 1}, (25,)),
        ("mm/s", {50: 0.9, 25: 0.9}, (50, 25)),
        ("mm/s", {50: 1, 25: 1}, (50, 25)),
        ("mm/mV", {10: 0.9, 5: 1}, (5,)),
        ("mm/mV", {10: 1, 5: 0.9}, (10, 5)),
    ],
)
def test_a_likely_number_gives_way_to_a_sure_one_unless_it_is_a_chest_gain(
    unit, chances, expected, monkeypatch
):
    frames = np.eye(len(TOKENS), dtype=np.float32)[[0] * 64]
    for start, (number, chance) in zip((8, 34), chances.items(), strict=True):
        frames[start : start + 6, [0, TOKENS.index(f"{number} {unit}")]] = 1 - chance, chance
        frames[start + 6 : start + 14, [0, TOKENS.index(unit)]] = 0, 1
    monkeypatch.setattr(labels, "text_network", lambda: lambda _: torch.from_numpy(frames.T).log()[None])
    text_map = np.zeros((30, 140), np.uint8)
    text_map[10:18, 20:120] = 255
    text = labels.read_text(np.zeros((60, 280, 3), np.uint8), text_map)
    assert text.speeds_mm_s + text.gains_mm_mv == expected
