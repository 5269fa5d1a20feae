import csv

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from gateway.cli import build_app
from pipeline.evaluation.methods_networks import separates
from pipeline.evaluation.methods_waves import score_peaks, waveform_correlation
from pipeline.evaluation.statistics import Confusion
from pipeline.recording import LEADS
from pipeline.synthetic.pages.compose import PageFormat, printed_samples
from tests.pipeline.digitize.printing import printed, signal
from tests.pipeline.methods.leads import PALE_GRID, R_TIMES_S, WAVES, lead, picture
from tests.pipeline.methods.test_training import write_table


def compare(folder, records):
    arguments = ["compare", folder / "pages.csv", records, "--out", folder / "methods.md", "--per-class", "1"]
    return CliRunner().invoke(build_app(), list(map(str, arguments)))


def test_points_are_hits_within_a_line_width_after_alignment():
    moved = np.roll(lead(), 10) + 0.3
    beats = [{w: (r + WAVES[w][0] + 0.02, WAVES[w][1] + 0.3) for w in "qrs"} for r in R_TIMES_S]
    beats[0]["q"] = (beats[0]["q"][0] + 0.02, beats[0]["q"][1])
    beats[1]["s"] = None
    beats.append({"q": None, "r": (0.9, 1.0), "s": None})
    scores = score_peaks(lead(), moved, beats, (25, 10), 0.3)
    assert scores.found == {"q": Confusion(2, 1, 1), "r": Confusion(3, 1, 0), "s": Confusion(2, 0, 1)}
    assert score_peaks(lead(), 0.9 * lead(), [], (25, 10), 0.3).errors_mv["r"] == pytest.approx(
        [0.12] * 3, abs=0.01
    )
    assert score_peaks(-lead(), -lead(), [], (25, 10), 0.3) is None


def test_a_lead_that_was_not_read_has_no_correlation():
    truth = np.stack([lead(), lead()])
    assert waveform_correlation(truth, truth * [[2], [np.nan]]) == pytest.approx(0.5)


def test_a_threshold_that_keeps_the_grid_or_loses_the_trace_does_not_separate():
    clean = picture()
    assert [separates(clean.crop.grey < level, clean.ink) for level in (0, 128, 250)] == [False, True, False]


def test_one_command_writes_the_page(tmp_path):
    Image.fromarray(printed(kind="scan", stationery=PALE_GRID).image).save(tmp_path / "page.bmp")
    Image.new("RGB", (300, 200), "white").save(tmp_path / "blank.png")
    with (tmp_path / "truth.csv").open("w") as file:
        samples = printed_samples(signal(), PageFormat()).samples_mv.T
        csv.writer(file).writerows([("time_s", *LEADS), *((i / 500, *row) for i, row in enumerate(samples))])
    (tmp_path / "pages.csv").write_text(
        "file,capture,truth,note\npage.bmp,scan,truth.csv,standard\nblank.png,,,"
    )
    result = compare(tmp_path, write_table(tmp_path, "test", lead(), ["0,0,0,0"]))
    assert result.exit_code == 0, result.output
    page = (tmp_path / "methods.md").read_text()
    rows = [[cell.strip() for cell in line.strip("|").split("|")] for line in page.splitlines()]
    pages, *snrs_db = next(row[1:] for row in rows if row[0].endswith("standard-format scans"))
    assert pages == "1" and len(set(snrs_db)) >= 4 and min(map(float, snrs_db)) > 10
    paper, measured = next(row[2:4] for row in rows if row[1:2] == ["R F1"])
    assert paper == "0.992" and float(measured) > 0.8
    assert next(row[1:3] for row in rows if row[0] == "Status `ok`") == ["1", "1"]


def test_a_bad_table_is_named_and_no_page_is_written(tmp_path):
    (tmp_path / "pages.csv").write_text("file\nabsent.png")
    result = compare(tmp_path, tmp_path / "pages.csv")
    assert result.exit_code == 2 and "absent.png" in result.output
    assert not (tmp_path / "methods.md").exists()
