import cv2
import numpy as np
import pytest
from skimage.morphology import skeletonize

from pipeline.methods import mishra, mishra_diagnosis
from pipeline.methods.pan_tompkins import find_beats
from pipeline.recording import LEADS, Recording
from pipeline.synthetic.signals.distortions import with_st_shift
from pipeline.training.mishra import best_threshold, random_pictures
from tests.pipeline.digitize.printing import signal
from tests.pipeline.methods.leads import (
    errors_px,
    picture,
    repainted,
    shadowed,
    snr_db,
)


def test_the_curve_is_the_white_share_at_each_level():
    grey = np.repeat(np.uint8([0, 100, 100, 255]), 16).reshape(8, 8)
    assert mishra.binarization_curve(grey)[[0, 99, 100, 254, 255]].tolist() == [0.75, 0.75, 0.25, 0.25, 0]


def test_a_shadow_is_removed(monkeypatch):
    dark = shadowed(picture())
    assert snr_db(mishra, dark) > 12
    monkeypatch.setattr(mishra, "remove_shadows", lambda image: cv2.cvtColor(image, cv2.COLOR_RGB2GRAY))
    assert snr_db(mishra, dark) < 6


def test_the_network_beats_every_fixed_threshold():
    pictures = list(random_pictures([signal()], 60, np.random.default_rng(0)))
    greys = [mishra.remove_shadows(each.crop.image) for each in pictures]
    best = np.array([best_threshold(grey, each.ink) for grey, each in zip(greys, pictures, strict=True)])
    errors = np.abs(best - [mishra.predict_threshold(grey) for grey in greys])
    assert errors.mean() < 0.8 * np.abs(best - np.median(best)).mean()


def test_the_predicted_threshold_is_the_one_used(monkeypatch):
    assert snr_db(mishra, picture()) > 12
    monkeypatch.setattr(mishra, "predict_threshold", lambda grey: 240)
    assert snr_db(mishra, picture()) < 0


def test_a_broken_trace_is_joined(monkeypatch):
    printed = picture()
    image = printed.crop.image.copy()
    image[200:204] = 255
    broken = repainted(printed, image)
    read = np.isfinite(errors_px(mishra, broken)).sum()
    monkeypatch.setattr(mishra, "close_gaps", skeletonize)
    assert read > np.isfinite(errors_px(mishra, broken)).sum()


@pytest.mark.parametrize("baseline_px", [170, 290], ids=["above", "below"])
def test_the_lead_name_is_not_read_as_signal(baseline_px):
    printed = picture()
    named = cv2.putText(printed.crop.image.copy(), "aVF", (10, baseline_px), 0, 0.9, (0, 0, 0), 2)
    assert np.abs(errors_px(mishra, repainted(printed, named))[10:60]).max() < 3


def test_the_scan_takes_the_first_stroke_from_the_bottom():
    line = np.zeros((20, 6), bool)
    line[[4, 15]] = True
    assert mishra.scan_columns(line).tolist() == [15] * 6


def test_the_five_class_network_sees_an_st_shift():
    plain = signal()
    beats = np.array([beat.r for beat in find_beats(plain.lead("II"))])[:, None] + (-20, 22, 160)
    shifted = with_st_shift(plain, beats, np.full(len(LEADS), 0.4))
    in_lead_i = [mishra_diagnosis.lead_scores(each)[0].argmax() for each in (plain, shifted)]
    assert [mishra_diagnosis.CLASSES[index] for index in in_lead_i] == ["normal", "stemi"]


def test_no_class_is_given_without_a_lead():
    assert mishra_diagnosis.class_scores(Recording(np.full((len(LEADS), 5000), np.nan, np.float32))) == {}
