from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.signal import find_peaks

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.stages import digitize
from pipeline.digitize.trace.row_path import trace_rows
from pipeline.recording import LEADS
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.drawing import Drawing
from pipeline.synthetic.pages.render import Stationery, print_window
from tests.pipeline.digitize.printing import kinds, printed, signal, snr_db, with_image, with_leads


def test_a_halftoned_grid_and_a_frame_make_no_rows():
    laser = Stationery(
        grid_rgb=(30, 30, 30), major_strength=0.55, minor_strength=0.3, halftone=0.8, pen_mm=0.3
    )
    page = printed(kind="scan", stationery=laser)
    height, width = page.image.shape[:2]
    framed = cv2.rectangle(page.image.copy(), (70, 290), (width - 70, height - 130), (0, 0, 0), 2)
    reading = digitize(with_image(page, framed))
    assert (reading.status, reading.layout) == ("ok", "3x4+1")


def test_flat_lines_with_names_and_pulses_are_read_as_flat():
    reading = digitize(printed(recording=replace(signal(), samples_mv=signal().samples_mv * 0)))
    assert reading.recording.leads_read == LEADS
    assert np.nanstd(reading.recording.samples_mv) < 0.02


def test_a_lead_held_at_the_edge_of_the_paper_is_not_trusted():
    reading = digitize(printed(recording=with_leads(V4=0.8)))
    assert (reading.status, reading.recording.doubtful_leads) == ("partial", ("V4",))


def test_a_trace_that_leaves_the_picture_is_not_trusted():
    page = printed(
        recording=with_leads(V4=signal().lead("V4") + np.interp(range(5000), (4000, 4300), (0, 6)))
    )
    reading = digitize(with_image(page, page.image[150:]))
    assert (reading.status, reading.recording.doubtful_leads) == ("partial", ("V4",))


@pytest.mark.parametrize(("tilt", "shear"), [(0.03, -0.03), (0, 0.02)], ids=["turned", "rows shifted"])
def test_print_that_lies_askew_on_its_grid(tilt, shear):
    page = printed(stationery=Stationery(major="none", minor="none"))
    height, width = page.image.shape[:2]
    size_mm = (width / 200 * 25.4, height / 200 * 25.4)
    paper = print_window(
        Drawing(*size_mm, (0, 0, *size_mm)), Stationery(), (0, 0, *size_mm), (width, height)
    )[0]
    if tilt:
        moved = np.array([[1, shear, -shear * height / 2], [tilt, 1, -tilt * width / 2]])
        ink = cv2.warpAffine(page.image, moved, (width, height), borderValue=(255, 255, 255))
    else:
        bands = np.split(page.image, height - np.array([940, 665, 390]))
        ink = np.vstack(
            [np.roll(band, round(275 * shear * (index - 2)), 1) for index, band in enumerate(bands)]
        )
    reading = digitize(with_image(page, cv2.multiply(ink, paper, scale=1 / 255)))
    assert reading.status == "ok"
    assert snr_db(reading) > 14


def test_rows_cut_aslant_by_the_pictures_edge_keep_their_timing():
    page = printed(PageFormat(strips=(), pulses=False))
    height, width = page.image.shape[:2]
    image = page.image.copy()
    for corners in (
        [(0, 0), (240, 0), (160, height), (0, height)],
        [(width, 0), (width - 120, 0), (width - 200, height), (width, height)],
    ):
        cv2.fillConvexPoly(image, np.array(corners), (255, 255, 255))
    assert not kinds(digitize(with_image(page, image))) & {"limb_sum"}


def test_swapped_rows_fail_the_page():
    swapped = with_leads(I=signal().lead("II"), II=signal().lead("I"))
    reading = digitize(printed(PageFormat(strips=()), swapped))
    assert (reading.status, kinds(reading)) == ("partial", {"limb_sum"})
    assert "dpi" not in reading.reason
    assert "only 90 dpi" in digitize(printed(PageFormat(strips=()), swapped, dpi=90)).reason


def test_pacing_spikes_are_kept_and_marked():
    samples = signal().samples_mv.copy()
    before_p_waves = find_peaks(signal().lead("V5"), 1.1, distance=300)[0] - 130
    at = before_p_waves[np.abs((before_p_waves + 625) % 1250 - 625) > 40]
    samples[:, at] += np.array([0.3, 0.8, 0.5, -0.55, -0.1, 0.65, *[0.7] * 6], np.float32)[:, None]
    recording = digitize(printed(recording=replace(signal(), samples_mv=samples))).recording
    assert recording.pacing_spikes_s == pytest.approx(at / 500, abs=0.008)
    around = recording.lead("II")[at[:, None] + np.arange(-8, 9)]
    assert np.median(np.ptp(around, axis=1)) == pytest.approx(0.8, abs=0.15)
    assert digitize(printed()).recording.pacing_spikes_s == ()


@pytest.mark.parametrize("jitter", [0, 40])
def test_small_spikes_count_only_at_a_steady_pace(jitter):
    first = find_peaks(signal().lead("V5"), 1.1, distance=300)[0][1]
    samples = np.tile(signal().samples_mv[:, first - 250 : first + 230], 11)[:, :5000]
    at = np.arange(120, 5000, 480) - jitter * (np.arange(11) ** 2 % 5) // 2
    samples[:, at] += 0.14
    found = digitize(printed(recording=replace(signal(), samples_mv=samples))).recording.pacing_spikes_s
    assert len(found) == 0 if jitter else len(found) >= 8
    assert all(np.abs(at / 500 - second).min() < 0.01 for second in found)


@pytest.mark.parametrize(
    ("first_px", "then_px", "is_dropped"), [(320, 100, True), (140, 100, False), (320, 300, False)]
)
@pytest.mark.parametrize("way", [1, -1])
def test_a_row_does_not_begin_or_end_on_the_frame(first_px, then_px, is_dropped, way):
    """A level start stays if it is near the baseline, or if the trace goes on from it."""
    heights = np.append(np.full(100, first_px), then_px + 6 * np.sin(np.arange(700) / 9))[::way]
    y = (heights.round().astype(int)[:, None] + [-1, 0, 1]).ravel()
    below, middle = np.tile(np.float32([0, 0.5, 1]), 800), np.tile(np.float32([0.3, 1, 0.3, 0]), (2400, 1))
    ink = Ink(
        (800, 400), np.repeat(np.arange(800), 3), y, np.ones(2400, np.float32), below, middle, None, None
    )
    (row,) = trace_rows(ink, [np.full(800, 100, np.float32)])
    assert np.isnan(row.y_px[::way][5:95]).tolist() == [is_dropped] * 90
    assert np.isfinite(row.y_px[::way][110:]).all()
