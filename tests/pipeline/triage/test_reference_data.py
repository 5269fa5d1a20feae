"""Guards the model card's headline figures. Each bound is the measured figure, eased by about one case."""

import csv

import pytest

from pipeline.analyze import analyze_file
from pipeline.datasets.records import read_records
from pipeline.datasets.tables import read_table
from pipeline.evaluation.alarm_burden import alarm_burden
from pipeline.evaluation.conditions import AF_OR_FLUTTER, confusion, named, priorities
from pipeline.evaluation.intervals import score_intervals
from pipeline.evaluation.signals import evaluate_signals
from tests.support import shared

pytestmark = pytest.mark.slow


def test_a_sample_of_the_test_records(tmp_path):
    """All with a STEMI or a block, and every sixth of the rest. The blocks raise its share of alarms."""
    table = shared("signals/records.csv")
    rows = [row for row in read_table(table) if row["split"] == "test"]
    with (tmp_path / "records.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for index, row in enumerate(rows):
            if index % 6 == 0 or "1" in (row["stemi"], row["lbbb"], row["rbbb"]):
                writer.writerow(row | {"file": table.parent / row["file"]})
    scores = evaluate_signals(tmp_path / "records.csv")
    normal = priorities(scores.outcomes, {"normal"})
    assert normal["routine"] >= 0.85 * normal.total()
    burden = alarm_burden(scores.stemi_labels, scores.outcomes)
    assert burden["With a STEMI"]["Called STEMI"].value == 1
    assert burden["Without a STEMI"]["Called STEMI"].count <= 2
    assert burden["Without a STEMI"]["Called or not ruled out"].count <= 14
    assert burden["Without a STEMI"]["Critical or for review"].count <= 17
    assert confusion(scores.outcomes, AF_OR_FLUTTER).f1 >= 0.82
    for name, least in (("lbbb", 0.95), ("rbbb", 0.87), ("t_wave", 0.79)):
        assert scores.findings[name].f1 >= least


def test_intervals_against_the_cardiologists_marks():
    table = shared("signals/records.csv")
    intervals = score_intervals(read_records(table, "test"), table.with_name("ludb_waves.csv"))
    assert intervals.detection.f1 >= 0.995
    for name, mean_ms, deviation_ms in (("PR", 6, 6), ("QRS", 12, 10), ("QT", 8, 12)):
        assert abs(intervals.errors_ms[name].mean) <= mean_ms
        assert intervals.errors_ms[name].standard_deviation <= deviation_ms


def test_test_strips():
    outcomes = evaluate_signals(shared("strips/strips.csv")).outcomes
    lethal, sinus = priorities(outcomes, {"vt", "vf", "asystole"}), priorities(outcomes, {"sinus"})
    assert lethal["critical"] >= 0.95 * lethal.total()
    assert sinus["critical"] <= 6
    assert named(outcomes, "vt_run").count >= 5


@pytest.mark.parametrize(
    ("page", "priority", "code"),
    [
        ("casefac_17", "needs_review", "hyperkalaemia"),
        ("aes_17", "needs_review", "occlusion_pattern"),
        ("casefac_32", "critical", "vt"),
        ("guild_122", "critical", "no_organized_beats"),
        ("guild_163", "critical", "high_grade_block"),
        ("ikless_03", "critical", "high_grade_block"),
        ("guild_147", "critical", "vt"),
        ("bear_10", "needs_review", "occlusion_pattern"),
        ("aes_05", "needs_review", "occlusion_pattern"),
        ("omiguide_05", "needs_review", "occlusion_pattern"),
        ("casefac_19", "critical", "hyperkalaemia"),
        ("bear_05", "critical", "j_waves"),
        ("aes_02", "needs_review", "pericarditis"),
    ],
)
def test_a_dangerous_page_is_named_and_is_not_called_a_stemi_or_cleared_of_one(page, priority, code):
    found = case(page)
    assert found.priority == priority
    assert code in {each.code for each in found.statements}
    assert found.findings["stemi"].state != "present"
    if code in ("occlusion_pattern", "j_waves", "pericarditis"):
        assert found.findings["stemi"].state == "indeterminate"


@pytest.mark.parametrize("page", ["guild_120", "casefac_24", "bear_23"])
def test_hyperacute_and_shark_fin_stemis(page):
    assert case(page).findings["stemi"].state == "present"


def test_steep_strokes_on_a_photo_are_no_pacing():
    assert "paced" not in {each.code for each in case("aes_16").statements}


def case(name):
    return analyze_file(next(shared("pages/cases").glob(f"{name}.*")))[0].interpretation
