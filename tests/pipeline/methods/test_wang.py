from dataclasses import replace

import numpy as np
import pytest

from pipeline.methods import wang, wang_qrs
from tests.pipeline.methods.leads import PALE_GRID, R_TIMES_S, WAVES, picture, shadowed, snr_db, unchanged


def complexes(printed, learnt=None):
    return wang_qrs.find_complexes(wang.binary_image(printed.crop), printed.crop.baseline_px, 200, 80, learnt)


def test_the_butterworth_filter_takes_the_grid_out_of_the_first_layer(monkeypatch):
    printed = picture(stationery=replace(PALE_GRID, grid_rgb=(255, 0, 0), minor_strength=0.8, major="none"))
    assert wang.filter_channels(printed.crop.image)[~printed.ink].mean() < 0.02
    monkeypatch.setattr(wang, "butterworth", unchanged)
    assert wang.filter_channels(printed.crop.image)[~printed.ink].mean() > 0.15


def test_both_layers_decide(monkeypatch):
    monkeypatch.setattr(wang, "filter_channels", lambda image: np.zeros(image.shape[:2], bool))
    assert not wang.binary_image(picture().crop).any()


def test_the_adaptive_filter_reads_through_uneven_light(monkeypatch):
    dark = shadowed(picture())
    assert snr_db(wang, dark) > 10
    monkeypatch.setattr(wang, "adaptive_filter", wang._otsu)
    assert snr_db(wang, dark) < 5


def test_q_r_and_s_are_found_in_the_image():
    found = complexes(picture())
    assert len(found) == len(R_TIMES_S)
    for each, r_s in zip(found, R_TIMES_S, strict=True):
        for wave in wang_qrs.WAVES:
            at_s, mv, _ = WAVES[wave]
            assert getattr(each, wave) == pytest.approx(((r_s + at_s) * 200, 224 - 80 * mv), abs=3)


def test_corners_are_a_small_share_of_the_trace():
    ink = picture().ink
    assert 9 <= len(wang_qrs.harris_corners(ink)[0]) < 0.03 * ink.sum()


def test_the_learnt_distances_choose_among_the_corners():
    ink = np.zeros((100, 100), bool)
    ink[10:60, 50:52] = ink[70:74, 30:34] = ink[70:74, 42:46] = True
    learnt = wang_qrs.Histograms()
    learnt.shapes[1] = 1
    for distances, columns in ((slice(3, 11), range(42, 46)), (slice(15, 24), range(30, 34))):
        learnt.shapes[0] = 0
        learnt.shapes[0, distances] = 1
        assert wang_qrs.find_complexes(ink, np.full(100, 60.0), 200, 80, learnt)[0].q[0] in columns


def test_the_learnt_pattern_decides_between_equal_distances():
    tip = np.zeros((3, 3), bool)
    tip[:2, 1] = True
    (lower_tip,) = wang_qrs.binary_patterns(tip, np.array([1]), np.array([1]))
    learnt = wang_qrs.Histograms()
    learnt.shapes[:], learnt.patterns[0, lower_tip] = 0.1, 1
    assert lower_tip == 2
    assert learnt.weigh(0, np.array([0, lower_tip]), np.full(2, 0.03)) == pytest.approx([0.07, 0.37])
