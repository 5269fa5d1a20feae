import cv2
import numpy as np
import pytest
import torch

from pipeline.analyze import analyze_file, analyze_image
from pipeline.digitize.detect import labels
from pipeline.digitize.detect.label_network import GAIN_TOKENS, TOKENS
from pipeline.digitize.signal.gain import with_spelt_gains
from pipeline.digitize.signal.speed import Speed, decide_speed
from pipeline.digitize.signal.speed_proof import proved_speed
from pipeline.digitize.stages import analyze_page, digitize, read_page
from pipeline.options import Hints
from pipeline.printed_header import PrintedHeader
from pipeline.recording import Recording
from pipeline.stopwatch import Stopwatch
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.render import Stationery
from pipeline.triage import interpret
from tests.pipeline.digitize.printing import habits, layout, printed, signal, snr_db, with_image
from tests.support import shared


@pytest.mark.parametrize("evidence", [{"pulses": False}, {"scale_text": False}])
@pytest.mark.parametrize("gains", [(5, 5), (20, 20), (10, 5)])
def test_either_the_pulse_or_the_text_gives_the_gain(gains, evidence):
    page = PageFormat(gains_mm_mv=gains, **evidence)
    reading = digitize(printed(page))
    assert (reading.limb_gain_mm_mv, reading.chest_gain_mm_mv, reading.trusted) == (*gains, True)
    assert snr_db(reading, page) > 16


def test_a_wide_pulse_shows_double_speed():
    assert digitize(printed(PageFormat(layout("6x2"), (), 50, scale_text=False))).speed_mm_s == 50


@pytest.mark.parametrize(("gain", "status"), [(5, "partial"), (10, "ok")])
def test_without_a_pulse_an_unusual_gain_needs_both_readers_of_the_print(gain, status):
    page = printed(PageFormat(gains_mm_mv=(gain, gain), pulses=False))
    assert analyze_image(page.image).reading.status == "ok"
    analysis = analyze_page(page, Hints(), Stopwatch())
    reading = read_page(analysis, Hints(), None, Stopwatch(), PrintedHeader())
    assert (reading.status, reading.limb_gain_mm_mv) == (status, gain)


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


def as_read(pace, stretch):
    """The ECG with that many times its rate of 61, as it reads if its time axis is stretched."""
    samples = signal().samples_mv[:, :5000]
    if pace > 1:
        starts = np.array([round(500 * beat.qrs_onset_s) for beat in interpret(signal(), trusted=True).beats])
        beats = [samples[:, start - 40 : start + 200] for start in starts[1:-1]]
        samples = np.hstack([beat - np.linspace(beat[:, 0], beat[:, -1], 240).T for beat in beats])
        stretch *= 0.8
    times = np.arange(samples.shape[1])
    return Recording(
        np.float32([np.interp(np.arange(0, times[-1], 1 / stretch), times, each) for each in samples])
    )


@pytest.mark.parametrize(
    ("speed", "pace", "stretch", "printed_bpm", "expected"),
    [
        pytest.param(Speed(25), 1, 1, None, 25, id="as assumed"),
        pytest.param(Speed(50, is_stated=True), 1, 1, None, 50, id="as stated"),
        pytest.param(Speed(25), 1, 2, None, "50", id="the beats alone only doubt"),
        pytest.param(Speed(25), 2.5, 2, None, "50", id="a tachycardia too"),
        pytest.param(Speed(25), 1, 0.5, None, "12.5", id="slow paper too"),
        pytest.param(Speed(25), 1, 2, 61, 50, id="the printed rate settles it"),
        pytest.param(Speed(25), 1, 0.4, 61, 10, id="and tells 10 from 12.5"),
        pytest.param(Speed(25, is_stated=True, rivals_mm_s=(50,)), 1, 2, None, 50, id="so does a wide pulse"),
        pytest.param(Speed(25), 1, 1, 122, 25, id="a cart that counted T waves"),
        pytest.param(Speed(25, is_sure=True), 1, 2, 61, "50", id="sure print is not overruled"),
    ],
)
def test_the_beats_and_the_printed_rate_prove_the_speed(speed, pace, stretch, printed_bpm, expected):
    proved = proved_speed(as_read(pace, stretch), speed, printed_bpm)
    if isinstance(expected, str):
        assert proved.mm_s == speed.mm_s
        assert f"fit a speed of {expected} mm/s" in proved.conflict
    else:
        assert (proved.mm_s, proved.conflict) == (expected, None)


@pytest.mark.parametrize(
    ("spotted", "spelt", "used", "is_sure"),
    [((50,), 10, 10, False), ((), 12.5, 12.5, False), ((25,), 5, 25, True), ((25,), 50, 25, False)],
)
def test_the_two_readers_of_a_printed_speed_check_each_other(spotted, spelt, used, is_sure):
    speed = decide_speed([5], spotted, spelt)
    assert (speed.mm_s, speed.is_sure, speed.conflict) == (used, is_sure, None)


@pytest.mark.parametrize(
    ("spotted", "spelt", "gains"),
    [((10,), (20, 10), (20, 10)), ((), (None, 5), (5,)), ((10, 5), (None, 5), (10, 5)), ((), (None, 7), ())],
)
def test_spelt_gains_complete_the_spotted_ones(spotted, spelt, gains):
    assert with_spelt_gains(labels.PageText(gains_mm_mv=spotted), *spelt).gains_mm_mv == gains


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


@pytest.mark.parametrize("name", ["iga_02.png", "ilkyun_07.png"], ids=["pre-excitation", "heart block"])
def test_odd_beats_that_no_other_speed_explains_leave_the_usual_one(name):
    reading = analyze_file(shared(f"pages/cases/{name}"))[0].reading
    assert (reading.status, reading.speed_mm_s) == ("ok", 25)


def test_a_tangled_page_at_10_mm_s_is_doubted_and_takes_its_typed_speed():
    page = shared("pages/cases/aspel_01.jpg")
    assert analyze_file(page)[0].reading.status == "partial"
    assert analyze_file(page, hints=Hints(speed_mm_s=10))[0].reading.speed_mm_s == 10
