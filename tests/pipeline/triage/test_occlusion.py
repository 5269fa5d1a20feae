import pytest

from pipeline.triage import interpret
from tests.pipeline.heartbeats import NARROW, changed, ecg, printed

QS_COMPLEXES = changed(changed(NARROW, "first", V2=-0.3, V3=-0.3), "second", V2=-1.3, V3=-1.2)
LOWERED = dict.fromkeys(("I", "II", "V3", "V4", "V5", "V6"), -0.16)


def triage(**drawing):
    result = interpret(printed(ecg(**drawing)), trusted=True)
    return result, {each.code: each for each in result.statements}


@pytest.mark.parametrize(
    ("name", "drawing"),
    [
        ("hyperacute T", {"shape": changed(NARROW, "t", V2=1.6, V3=1.6, V4=1.5), "qt_ms": 440}),
        ("de Winter", {"shape": changed(NARROW, "t", V3=1.1, V4=1.1), "st_mv": {"V3": -0.15, "V4": -0.15}}),
        ("Wellens", {"shape": changed(NARROW, "t", V2=-0.5, V3=-0.6, V4=-0.4)}),
        ("posterior", {"st_mv": {"V2": -0.1, "V3": -0.09}, "shape": changed(NARROW, "t", V2=0.2, V3=0.2)}),
        ("Aslanger", {"st_mv": {"I": -0.08, "V1": 0.05, "V5": -0.09, "V6": -0.09}}),
        ("aVR elevation", {"st_mv": LOWERED, "shape": changed(NARROW, "t", V3=0.2, V4=0.2)}),
        ("QS waves with tall T", {"shape": changed(QS_COMPLEXES, "t", V2=0.75, V3=0.75)}),
    ],
)
def test_an_occlusion_under_the_stemi_limits_is_named_and_leaves_stemi_open(name, drawing):
    result, statements = triage(rate_bpm=62, **drawing)
    assert name in statements["occlusion_pattern"].text
    assert statements["occlusion_pattern"].leads
    assert (result.findings["stemi"].state, result.priority) == ("indeterminate", "needs_review")


def test_peaked_t_waves_need_review_and_with_a_wide_qrs_are_critical():
    peaked = changed(NARROW, "t", V2=1.3, V3=1.4, V4=1.4, V5=1.2)
    result, statements = triage(shape=peaked, qt_ms=310)
    assert (statements["hyperkalaemia"].priority, result.priority) == ("needs_review", "needs_review")
    assert triage(shape=peaked, qrs_ms=140, qt_ms=380)[1]["hyperkalaemia"].priority == "critical"
    assert triage(rate_bpm=55, shape=peaked, qt_ms=330, pr_ms=None)[1]["hyperkalaemia"].priority == "critical"


def test_pericarditis_puts_a_stemi_in_doubt_and_never_rules_it_out():
    st_mv = {"I": 0.11, "II": 0.17, "V2": 0.08, "V3": 0.14, "V4": 0.17, "V5": 0.17, "V6": 0.14}
    result, statements = triage(rate_bpm=90, st_mv=st_mv)
    stemi = result.findings["stemi"]
    assert (stemi.state, statements["pericarditis"].priority) == ("indeterminate", "needs_review")
    assert "pericarditis may explain it" in stemi.evidence


def test_depression_in_avl_rules_out_pericarditis():
    result, statements = triage(st_mv={"I": -0.03, "II": 0.2, "V4": 0.1, "V5": 0.15, "V6": 0.15})
    assert (result.findings["stemi"].state, "pericarditis" in statements) == ("present", False)


def test_brugada_pattern():
    result, statements = triage(
        shape=changed(NARROW, "t", V1=-0.9, V2=-0.9), qt_ms=300, st_mv={"V1": 0.3, "V2": 0.35}
    )
    assert statements["brugada"].leads == ("V1", "V2")
    assert (result.findings["stemi"].state, result.priority) == ("indeterminate", "needs_review")


def test_left_anterior_fascicular_block():
    shape = NARROW | {"II": (0.14, 0.15, -0.8, -0.4, 0.3), "I": (0.08, -0.05, 0.6, 0.1, 0.25)}
    assert triage(shape=shape)[1]["fascicular_block"].text == "Left anterior fascicular block"
