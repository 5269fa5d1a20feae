from dataclasses import replace

import cv2
import numpy as np
import pytest

from pipeline.analyze import analyze_image
from pipeline.digitize.stages import digitize
from pipeline.page import Page
from pipeline.recording import LEADS
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.drawing import Drawing
from pipeline.synthetic.pages.render import Stationery, print_window
from tests.pipeline.digitize.printing import printed, signal, snr_db, with_image, with_leads


def covered(lead, start, end):
    """A page with a sticker over that share of a lead."""
    page = printed()
    sheet = digitize(page).sheet
    points = next(trace for trace in sheet.traces if trace.box.lead == lead).points_px
    image = sheet.image.copy()
    left, right = (int(points[int(share * (len(points) - 1)), 0]) for share in (start, end))
    image[int(np.nanmin(points[:, 1])) - 10 : int(np.nanmax(points[:, 1])) + 10, left:right] = 255
    return with_image(page, image)


def test_a_hidden_stretch_is_not_read():
    reading = digitize(covered("V2", 0.4, 0.52))
    samples = reading.recording.lead("V2")
    assert np.isnan(samples[3020:3130]).all()
    assert np.isfinite(samples[2550:2980]).all()
    assert reading.lead_quality["V2"] < reading.lead_quality["V1"] - 0.05


def test_a_mostly_hidden_lead_makes_the_page_partial():
    result = analyze_image(covered("V2", 0.5, 0.95).image)
    assert result.reading.status == "partial"
    assert "V2" in result.reading.reason
    assert result.interpretation.findings["stemi"].state == "indeterminate"


def test_limb_leads_that_do_not_add_up_are_caught():
    samples = signal().samples_mv.copy()
    samples[LEADS.index("III")] *= -1
    reading = digitize(printed(recording=replace(signal(), samples_mv=samples)))
    assert reading.status == "partial"
    assert "do not add up" in reading.reason


def test_tall_complexes_are_followed_through_the_next_row():
    samples = signal().samples_mv.copy()
    for lead in ("V1", "V5"):
        samples[LEADS.index(lead)] *= 4.2 / np.abs(samples[LEADS.index(lead)]).max()
    tall = replace(signal(), samples_mv=samples)
    reading = digitize(printed(recording=tall))
    for lead, span in (("V1", slice(2500, 3750)), ("V5", slice(3750, 5000))):
        read = reading.recording.lead(lead)
        assert np.nanmax(read) - np.nanmin(read) == pytest.approx(np.ptp(tall.lead(lead)[span]), rel=0.06)
    assert snr_db(reading, recording=tall) > 15


def letter():
    words = [
        "please",
        "find",
        "results",
        "of",
        "clinic",
        "II",
        "enclosed",
        "with",
        "form",
        "V1",
        "and",
        "the",
        "notes",
    ]
    rng = np.random.default_rng(0)
    image = np.full((2200, 1700, 3), 255, np.uint8)
    for line in range(28):
        cv2.putText(image, " ".join(rng.choice(words, 12)), (120, 220 + 62 * line), 0, 1.2, (0, 0, 0), 1)
    for y in (120, 2000, 2060, 2120):
        cv2.line(image, (100, y), (1600, y), (0, 0, 0), 2)
    return image


@pytest.mark.parametrize(
    "image",
    [
        np.full((1700, 2200, 3), 255, np.uint8),
        np.zeros((900, 1200), np.uint8),
        np.random.default_rng(0).integers(0, 256, (800, 1100, 3), np.uint8),
        np.full((1, 1), 9, np.uint8),
        np.random.default_rng(0).integers(0, 256, (60, 4000), np.uint8),
        letter(),
    ],
    ids=["blank", "black", "noise", "one pixel", "ribbon", "letter"],
)
def test_what_is_no_ecg_is_unreadable(image):
    result = analyze_image(image)
    assert (result.reading.status, result.interpretation.priority) == ("unreadable", "needs_review")
    assert "No ECG was found" in result.reading.reason


def test_empty_ecg_paper_is_unreadable_but_no_cover_sheet():
    image, _ = print_window(Drawing(280, 200, (0, 0, 280, 200)), Stationery(), (0, 0, 280, 200), (2240, 1600))
    reading = digitize(Page(image))
    assert reading.status == "unreadable"
    assert "grid but no trace" in reading.reason


def test_a_last_value_held_high_is_signal_and_no_pulse():
    samples = signal().samples_mv.copy()
    for lead, held_mv in (("V4", 2.0), ("V5", 1.4), ("V6", 1.0)):
        samples[LEADS.index(lead), -72:] = np.interp(np.arange(72), (0, 12), (0, held_mv))
    reading = digitize(printed(recording=replace(signal(), samples_mv=samples)))
    assert reading.recording.lead("V4")[-30] == pytest.approx(2.0, abs=0.1)


@pytest.mark.parametrize(("pace", "status"), [(1, "partial"), (1.8, "ok")])
def test_a_column_that_is_cut_short_will_do_if_it_must_hold_a_whole_beat(pace, status):
    times = np.arange(5000) * pace % 4700
    leads = {lead: np.interp(times, np.arange(5000), signal().lead(lead)[:5000]) for lead in LEADS}
    page = printed(PageFormat(strips=()), with_leads(**leads))
    assert digitize(with_image(page, page.image[:, :1865])).status == status
