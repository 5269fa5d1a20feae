"""Guards the model card's headline figures. Each bound is the measured figure, eased by about one case."""

import pytest

from pipeline.analyze import analyze_file
from pipeline.evaluation.conditions import AF_OR_FLUTTER, confusion, named, priorities
from pipeline.evaluation.signals import evaluate_signals
from tests.support import shared

pytestmark = pytest.mark.slow


def test_test_records():
    scores = evaluate_signals(shared("signals/records.csv"))
    normal = priorities(scores.outcomes, {"normal"})
    assert normal["routine"] >= 0.88 * normal.total()
    assert normal["critical"] <= 1
    assert confusion(scores.outcomes, AF_OR_FLUTTER).f1 >= 0.92
    assert scores.findings["stemi"].specificity.value >= 0.993
    assert scores.stemi_called_routine.count == 0
    for name, least in (("lbbb", 0.87), ("rbbb", 0.78), ("t_wave", 0.78)):
        assert scores.findings[name].f1 >= least
    assert scores.intervals.detection.f1 >= 0.995
    for name, mean_ms, deviation_ms in (("PR", 6, 6), ("QRS", 12, 10), ("QT", 8, 12)):
        assert abs(scores.intervals.errors_ms[name].mean) <= mean_ms
        assert scores.intervals.errors_ms[name].standard_deviation <= deviation_ms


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
        ("casefac_18", "critical", "hyperkalaemia"),
        ("casefac_32", "critical", "vt"),
        ("guild_122", "critical", "no_organized_beats"),
        ("guild_163", "critical", "high_grade_block"),
        ("ikless_03", "critical", "high_grade_block"),
        ("ikless_04", "critical", "high_grade_block"),
        ("bear_10", "needs_review", "occlusion_pattern"),
        ("bear_23", "needs_review", "occlusion_pattern"),
        ("omiguide_05", "needs_review", "occlusion_pattern"),
        ("casefac_19", "critical", "hyperkalaemia"),
        ("bear_05", "critical", "j_waves"),
        ("vienna_106", "needs_review", "pericarditis"),
    ],
)
def test_a_dangerous_page_is_named_and_is_not_called_a_stemi_or_cleared_of_one(page, priority, code):
    found = case(page)
    assert found.priority == priority
    assert code in {each.code for each in found.statements}
    assert found.findings["stemi"].state != "present"
    if code in ("occlusion_pattern", "j_waves", "pericarditis"):
        assert found.findings["stemi"].state == "indeterminate"


@pytest.mark.parametrize("page", ["guild_120", "casefac_24", "bear_20"])
def test_hyperacute_and_shark_fin_stemis(page):
    assert case(page).findings["stemi"].state == "present"


def case(name):
    return analyze_file(next(shared("pages/cases").glob(f"{name}.*")))[0].interpretation
