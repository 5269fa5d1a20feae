from dataclasses import replace

import cv2
import numpy as np
import pytest

from pipeline.methods import baydoun, pan_tompkins
from pipeline.methods.crop import Crop
from tests.pipeline.methods.leads import (
    R_TIMES_S,
    WAVES,
    errors_px,
    lead,
    picture,
    repainted,
    snr_db,
    unchanged,
)


def test_a_lead_is_read_through_the_grid():
    assert snr_db(baydoun, picture()) > 12


def test_rows_are_the_peaks_of_the_deviation_profile():
    one = picture().crop.grey[100:300]
    rows = baydoun.find_rows(np.vstack([one] * 3))
    assert all(np.abs(rows - (124 + 200 * row)).min() < 4 for row in range(3))


def test_the_raised_threshold_drops_a_grid_that_otsu_keeps(monkeypatch):
    grey = np.full((64, 100), 255, np.uint8)
    grey[:] = np.linspace(60, 255, 100)
    raised = baydoun.binarize(grey, 32).sum()
    monkeypatch.setattr(baydoun, "OTSU_FACTOR", 1)
    assert raised < 0.85 * baydoun.binarize(grey, 32).sum()


def test_specks_nearer_to_the_centre_than_the_trace_are_removed(monkeypatch):
    printed = picture()
    specked = repainted(printed, cv2.circle(printed.crop.image.copy(), (152, 224), 4, (0, 0, 0), -1))
    assert abs(errors_px(baydoun, specked)[152]) < 2
    monkeypatch.setattr(baydoun, "remove_small_objects", unchanged)
    assert abs(errors_px(baydoun, specked)[152]) > 15


def test_the_centre_line_comes_from_the_level_stretches():
    assert baydoun.centre_line(picture().ink, 200) == pytest.approx(223.5, abs=1.5)


def test_the_path_grows_along_the_trace_and_not_to_the_farthest_ink(monkeypatch):
    ink = picture().ink.copy()
    ink[60:62] = True
    assert baydoun.grow_path(ink, 223.5)[152] == pytest.approx(223.5 - 24, abs=2)
    monkeypatch.setattr(baydoun, "GROWTH_ROUNDS", 0)
    assert baydoun.grow_path(ink, 223.5)[152] < 70


def test_smoothing_keeps_the_peaks():
    heights = 100 + np.resize([-1.0, 1.0], 60)
    heights[40] = 20
    smooth = baydoun.smooth_keeping_peaks(heights, 100)
    assert smooth[40] == 20
    assert np.ptp(smooth[5:30]) < 0.5


def test_the_reference_pulse_is_measured():
    paper = picture(np.zeros(400, np.float32)).crop
    image = paper.image.copy()
    image[218:230] = 255
    corners = np.int32([(20, 224), (50, 224), (50, 148), (90, 148), (90, 224), (120, 224)])
    pulse = replace(paper, image=cv2.polylines(image, [corners], False, (0, 0, 0), 2))
    assert baydoun.pulse_height_px(pulse) == pytest.approx(76, abs=0.6)
    assert baydoun.pulse_height_px(Crop(np.full_like(image, 255), paper.baseline_px)) is None


def test_pan_tompkins_places_all_five_points():
    beats = pan_tompkins.find_beats(lead())
    assert len(beats) == len(R_TIMES_S)
    for wave, (at_s, _, _) in WAVES.items():
        assert getattr(beats[1], wave) / 500 == pytest.approx(R_TIMES_S[1] + at_s, abs=0.007)
    wanted = {"pr_ms": 160, "qrs_ms": 76, "qt_ms": 296, "rr_ms": 800}
    assert pan_tompkins.intervals_ms(beats) == pytest.approx(wanted, abs=8)


@pytest.mark.parametrize("lead_mv", [lead(t=(0.26, 1.3, 0.05)), -lead()], ids=["tall T", "inverted"])
def test_only_the_qrs_is_a_beat(lead_mv):
    assert [beat.r / 500 for beat in pan_tompkins.find_beats(lead_mv)] == pytest.approx(R_TIMES_S, abs=0.004)


def test_a_small_beat_is_found_by_searching_back():
    lead_mv = lead((0.5, 1.3, 2.1, 3.7), 4.4) + 0.42 * lead((2.9,), 4.4)
    assert len(pan_tompkins.find_beats(lead_mv)) == 5


@pytest.mark.parametrize("level", [0, np.nan])
def test_a_flat_or_unread_lead_has_no_beats(level):
    assert pan_tompkins.find_beats(np.full(2000, level, np.float32)) == []
