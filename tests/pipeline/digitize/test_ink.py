import shutil

import cv2
import numpy as np
import pytest
import torch

from pipeline.digitize.detect import ink
from pipeline.digitize.detect.ink_int8 import Int8InkNetwork
from pipeline.digitize.rectify.lighting import even_lighting
from pipeline.digitize.trace.ink_runs import find_runs
from pipeline.networks import WEIGHTS_VARIABLE, weights_path
from tests.pipeline.digitize.printing import printed


@pytest.fixture
def loaded_anew():
    ink.ink_network.cache_clear()
    yield
    ink.ink_network.cache_clear()


def heights_px(lit):
    found = ink.find_ink(lit)
    runs = find_runs(found, np.flatnonzero(found.line > 0.5))
    return runs.y[np.searchsorted(runs.x, np.arange(200, 600))]


def test_int8_traces_as_float32_does(loaded_anew, tmp_path, monkeypatch):
    lit = even_lighting(printed().image[-320:-120, :640].copy())
    assert isinstance(ink.ink_network(), Int8InkNetwork)
    in_int8 = heights_px(lit)
    # Weights that a site trained with 1.0.0 have no ranges.
    shutil.copy(weights_path("ink"), tmp_path)
    monkeypatch.setenv(WEIGHTS_VARIABLE, str(tmp_path))
    monkeypatch.setattr(ink, "has_fast_bfloat16", lambda: False)
    ink.ink_network.cache_clear()
    assert not isinstance(ink.ink_network(), Int8InkNetwork)
    assert np.ptp(in_int8) > 20
    assert np.percentile(np.abs(heights_px(lit) - in_int8), 95) < 0.2


def refuse(*arguments):
    raise RuntimeError("no such operator")


def saturate(*arguments, convolve=torch.ops.onednn.qconv2d_pointwise):
    return convolve(*arguments).clamp_(max=127)


@pytest.mark.parametrize("fault", [refuse, saturate])
def test_int8_that_fails_or_errs_is_not_used(fault, loaded_anew, monkeypatch, caplog):
    monkeypatch.setattr(torch.ops.onednn, "qconv2d_pointwise", fault)
    assert not isinstance(ink.ink_network(), Int8InkNetwork)
    assert "floating point" in caplog.text


def test_a_second_look_finds_the_same_strokes_in_a_picture_and_its_mirror_image():
    picture, x = np.full((128, 192, 3), 250, np.uint8), np.arange(192)
    wave = np.column_stack([x, 90 - x / 9 - 50 * np.sin(x / 23) ** 40]).astype(np.int32)
    cv2.polylines(picture, [wave], False, (0, 0, 0), 2)
    maps = np.zeros((2, 128, 192))
    for plane, seen in zip(maps, (picture, cv2.flip(picture, 1)), strict=True):
        found = ink.find_ink(seen, mirrored_too=True)
        plane[found.y, found.x] = found.line * found.below
    assert maps[0].sum() > 200
    np.testing.assert_array_equal(maps[0], maps[1][:, ::-1])
