from dataclasses import replace

import numpy as np
import pytest

from pipeline.analyze import analyze_file
from pipeline.interpretation import Finding
from pipeline.measure.amplitudes import measure_waves
from pipeline.measure.beat_analysis import analyze_beats
from pipeline.recording import LEADS, POSTERIOR_LEADS
from pipeline.triage import interpret, interpret_examination
from pipeline.triage.added_leads import with_added_leads
from pipeline.triage.examination import examine
from tests.pipeline.heartbeats import (
    LEFT_BLOCK,
    NARROW,
    beats_at,
    changed,
    ecg,
    printed,
    recorded,
    with_spikes,
)
from tests.support import shared

TIMES_S = np.arange(0.5, 9.6, 1.0)
INFERIOR = np.array([0, 1, 1, -0.5, -0.5, 1, 0, 0, 0, 0, 0, 0])


def before_each_qrs(ms, shape):
    since_ms = (np.arange(5000) * 2 - 1000 * TIMES_S[0] + 500) % 1000 - 500
    return np.interp(since_ms, ms, shape)


@pytest.mark.parametrize(
    ("pr_ms", "ms"),
    [(160, (-75, -55, 10, 50)), (None, (-60, -20, 0, 30))],
    ids=["PR depression", "junctional P"],
)
def test_a_low_start_of_the_qrs_makes_no_stemi(pr_ms, ms):
    dip = np.outer(INFERIOR, before_each_qrs(ms, (0, -0.14, -0.14, 0)))
    result = interpret(recorded(beats_at(TIMES_S, pr_ms=pr_ms) + dip), trusted=True)
    assert result.findings["stemi"].state != "present"


def test_the_tail_of_the_last_t_wave_is_not_taken_for_the_baseline():
    fast = ecg(135, st_mv={"I": -0.05, "II": 0.16}, pr_ms=140)
    assert analyze_beats(fast).waves["II"].before_p_mv is None
    assert interpret(fast, trusted=True).findings["stemi"].state == "present"


def test_a_delta_wave_is_part_of_the_qrs():
    found = analyze_file(shared("carts/ECG01.mwf"))[0].interpretation
    assert (found.findings["stemi"].state, found.priority) == ("absent", "abnormal")
    assert "pre_excitation" in {each.code for each in found.statements}
    assert found.measurements.pr_ms <= 120
    assert abs(found.measurements.st_j_mv["aVL"]) < 0.05


def test_the_error_of_a_level_grows_with_coarse_pixels_and_with_beats_that_disagree():
    clean = ecg(60)
    jumps = np.random.default_rng(0).normal(0, 0.15, 11).repeat(500)[315:5315]
    restless = clean.samples_mv + jumps * (np.sin(2 * np.pi * (np.arange(5000) - 215) / 500) > 0)
    errors_mv = [
        analyze_beats(each).waves["V2"].st_error_mv
        for each in (clean, replace(clean, resolution_mv=0.04), recorded(restless))
    ]
    assert errors_mv[0] < 0.005
    assert errors_mv[1] == pytest.approx(0.017, abs=0.003)
    assert errors_mv[2] > 0.02


def test_specks_on_one_lead_are_no_pacing_and_leave_the_criteria_on():
    samples_mv = beats_at(TIMES_S, st_mv={"V2": 0.35, "V3": 0.35, "V4": 0.25}, qrs_ms=112)
    row = LEADS.index("II")
    samples_mv[row] = with_spikes(samples_mv, TIMES_S - 0.006)[row]
    result = interpret(printed(recorded(samples_mv)), trusted=True)
    assert "paced" not in {each.code for each in result.statements}
    assert "Anterior ST elevation" in result.findings["stemi"].evidence


def with_error(recording, **errors_mv):
    exam = examine(recording)
    waves = {lead: replace(each, st_error_mv=errors_mv.get(lead, 0.005)) for lead, each in exam.waves.items()}
    return interpret_examination(replace(exam, beats=replace(exam.beats, waves=waves)), trusted=True)


def test_leads_too_unsteady_to_show_an_elevation_do_not_rule_it_out():
    slight = ecg(st_mv={"II": 0.03})
    assert with_error(slight, II=0.04, aVF=0.04).findings["stemi"].state == "absent"
    stemi = with_error(slight, II=0.12, aVF=0.12).findings["stemi"]
    assert (stemi.state, stemi.evidence) == (
        "indeterminate",
        "The ST level is too unsteady to judge in II, aVF",
    )


def test_noise_does_not_clear_a_sgarbossa_criterion():
    concordant = ecg(60, LEFT_BLOCK, st_mv={"V5": 0.18}, qrs_ms=156, qt_ms=440)
    stemi = with_error(concordant, V5=0.095).findings["stemi"]
    assert (stemi.state, stemi.leads) == ("indeterminate", ("V5",))
    assert "Sgarbossa criteria met" in stemi.evidence


def test_a_doubtful_lbbb_does_not_switch_off_the_limits_of_added_leads():
    added_mv = dict.fromkeys(POSTERIOR_LEADS, ecg(st_mv={"V6": 0.15}).lead("V6") / 2)
    exam = examine(replace(ecg(), added_mv=added_mv))
    stemi = with_added_leads(Finding("absent", 0, ""), exam, (), lbbb=True)
    assert (stemi.state, stemi.leads) == ("indeterminate", POSTERIOR_LEADS)


def test_a_large_error_makes_no_brugada_pattern():
    def is_brugada(st_mv, error_mv):
        coved = ecg(shape=changed(NARROW, "t", V1=-0.8), qt_ms=290, st_mv={"V1": st_mv})
        return "brugada" in {each.code for each in with_error(coved, V1=error_mv).statements}

    assert is_brugada(0.25, 0.01)
    assert not is_brugada(0.11, 0.12)


def test_a_gap_at_the_j_point_does_not_draw_the_level_down_to_the_s_wave():
    found = analyze_beats(ecg(st_mv={"V2": 0.3}))
    lead_mv = found.beat_mv[LEADS.index("V2")].copy()
    lead_mv[found.marks.qrs_offset - 12 : found.marks.qrs_offset + 9] = np.nan
    assert measure_waves(lead_mv, found.marks, 850, 0, 0).st_j_mv == pytest.approx(0.3, abs=0.04)
