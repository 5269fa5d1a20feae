import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from gateway.cli import build_app
from pipeline.evaluation.manifest import read_manifest
from pipeline.evaluation.pages import score_page
from pipeline.recording import LEADS
from pipeline.snr import is_far_off, page_snr_db
from pipeline.synthetic.pages.compose import PageFormat, printed_samples
from tests.pipeline.digitize.printing import printed, signal
from tests.support import shared

WAVE = np.tile(np.sin(np.arange(1000) * np.pi / 50), (12, 1)).astype(np.float32)


def test_snr_forgives_an_offset_and_a_small_shift_but_not_a_wrong_gain():
    late = np.pad(WAVE, ((0, 0), (20, 0)))
    assert page_snr_db(WAVE, late + 3) > 60
    assert page_snr_db(WAVE, late * 0.9) == pytest.approx(20, abs=0.01)


def test_snr_counts_what_was_not_read_as_zero_and_never_goes_under_zero():
    half = WAVE.copy()
    half[6:] = np.nan
    assert page_snr_db(WAVE, half) == pytest.approx(3.01, abs=0.01)
    assert page_snr_db(WAVE, WAVE * 5) == page_snr_db(WAVE, None) == 0


@pytest.mark.parametrize(
    ("change_mv", "count", "is_off"),
    [(0.6, 20, True), (0.6, 19, False), (0.4, 99, False), (np.nan, 99, False)],
)
def test_a_lead_is_far_off_from_half_a_millivolt_for_40_ms(change_mv, count, is_off):
    read = np.pad(WAVE[0], (7, 0)) + 3
    read[300 : 300 + count] += change_mv
    assert is_far_off(WAVE[0], read) == is_off


def test_evaluate_puts_a_silently_wrong_page_first(tmp_path):
    Image.fromarray(printed().image).save(tmp_path / "<b>[red].png")
    truth = printed_samples(signal(), PageFormat()).samples_mv
    for name, samples in (("right", truth), ("wrong", truth[::-1])):
        table = np.column_stack([np.arange(5000) / 500, samples.T])
        np.savetxt(
            tmp_path / f"{name}.csv", table, "%.3f", ",", header=",".join(["time_s", *LEADS]), comments=""
        )
    (tmp_path / "pages.csv").write_text(
        "File;Truth;heart_rate_bpm\n<b>[red].png;right.csv;61\n<b>[red].png;wrong.csv;90\n"
    )
    run = CliRunner().invoke(
        build_app(), ["evaluate", str(tmp_path / "pages.csv"), "--out", str(tmp_path / "out")]
    )
    assert run.exit_code == 0
    assert "SILENTLY WRONG" in run.output
    assert "<b>[red].png" in run.output
    worst, best = json.loads((tmp_path / "out/scores.json").read_text())
    assert (worst["silently_wrong"], worst["rate_is_right"], best["rate_is_right"]) == (True, False, True)
    assert best["snr_db"] > 20
    assert "&lt;b&gt;[red].png" in (tmp_path / "out/contact-sheet.html").read_text()
    assert (tmp_path / "out/overlays/2.jpg").exists()


def test_evaluate_names_a_missing_page(tmp_path):
    (tmp_path / "pages.csv").write_text("file\ngone.png\n")
    run = CliRunner().invoke(build_app(), ["evaluate", str(tmp_path / "pages.csv")])
    assert run.exit_code == 2
    assert "gone.png, which is not a file" in run.output


@pytest.mark.parametrize(
    ("capture", "least_db"), [("clean", 26), ("scan", 23.5), ("bilevel", 21), ("photo", 22)]
)
def test_accuracy_on_every_fourth_simulated_page(capture, least_db):
    pages = [
        page
        for page in read_manifest(shared("pages/manifest.csv"))
        if (page.group, page.capture) == ("simulated", capture)
    ]
    scores = [score_page(page) for page in pages[::4]]
    assert np.mean([score.snr_db for score in scores]) > least_db
    assert not any(score.silently_wrong for score in scores)


def test_every_sixth_real_page_is_read_at_its_rate():
    pages = [
        page
        for page in read_manifest(shared("pages/manifest.csv"))
        if page.group == "real" and page.twelve_leads
    ]
    scores = [score_page(page) for page in pages[::6]]
    assert np.mean([score.status == "ok" for score in scores]) >= 0.85
    assert np.mean([score.rate_is_right for score in scores if score.page.values["heart_rate_bpm"]]) >= 0.9
    assert not any(score.page.labels["stemi"] and score.priority == "routine" for score in scores)
