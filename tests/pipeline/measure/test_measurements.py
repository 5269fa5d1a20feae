from dataclasses import replace

import numpy as np
import pytest

from pipeline.measure.beat_analysis import analyze_beats, beat_marks
from pipeline.measure.intervals_and_axes import axis_deg, summarize
from pipeline.recording import RATE_HZ, Recording
from tests.pipeline.heartbeats import (
    LEFT_BLOCK,
    NARROW,
    beats_at,
    changed,
    ecg,
    printed,
    recorded,
    with_spikes,
    without,
)

LAYOUTS = {
    "digital": lambda recording: recording,
    "3x4+1": printed,
    "3x4": lambda recording: printed(recording, strips=()),
    "3x4+3": lambda recording: printed(recording, strips=("II", "V1", "V5")),
    "6x2": lambda recording: printed(recording, 2, ()),
    "simultaneous": lambda recording: printed(recording, simultaneous=True),
    "out of line": lambda recording: printed(recording, out_of_line_ms=30),
}
TIME_S = np.arange(10 * RATE_HZ) / RATE_HZ


def measure(recording):
    return summarize(analyze_beats(recording))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_drawn_intervals_and_levels(layout):
    found = measure(LAYOUTS[layout](ecg(st_mv={"V2": 0.3, "V5": -0.15})))
    assert found.heart_rate_bpm == pytest.approx(70, abs=1)
    assert found.pr_ms == pytest.approx(160, abs=12)
    assert found.qrs_ms == pytest.approx(92, abs=12)
    assert found.qt_ms == pytest.approx(370, abs=20)
    assert [found.st_j_mv[lead] for lead in ("I", "V2", "V5")] == pytest.approx([0, 0.3, -0.15], abs=0.025)
    waves = (found.p_mv["II"], found.q_mv["V5"], found.r_mv["V5"], found.s_mv["V3"], found.t_mv["V4"])
    assert waves == pytest.approx((0.14, -0.08, 1.4, -0.8, 0.42), abs=0.04)


@pytest.mark.parametrize("layout", ["3x4+1", "3x4"])
@pytest.mark.parametrize("rate_bpm", [32, 45, 110, 160, 220])
def test_rate(rate_bpm, layout):
    recording = ecg(rate_bpm, pr_ms=140 if rate_bpm < 150 else None, qrs_ms=84)
    assert measure(LAYOUTS[layout](recording)).heart_rate_bpm == pytest.approx(rate_bpm, rel=0.02)


def test_qt_corrections():
    found = measure(ecg(100))
    assert found.qtc_ms == pytest.approx(found.qt_ms / 0.6**0.5, abs=2)
    assert found.qtc_fridericia_ms == pytest.approx(found.qt_ms / 0.6 ** (1 / 3), abs=2)


def test_tall_t_waves_and_spikes_are_not_beats():
    times_s = np.arange(0.5, 9.6, 1.0)
    shape = changed(NARROW, "t", II=1.3, V2=1.8, V3=1.8, V4=1.6)
    samples_mv = with_spikes(beats_at(times_s, shape, qt_ms=340), times_s - 0.2)
    assert measure(printed(recorded(samples_mv))).heart_rate_bpm == 60


@pytest.mark.parametrize("layout", ["digital", "3x4+1", "6x2"])
def test_ectopic_beats_count_for_the_rate_but_are_not_measured(layout):
    own_s = np.arange(0.4, 9.5, 1.25)
    ectopic = beats_at(own_s + 0.48, LEFT_BLOCK, pr_ms=None, qrs_ms=160, qt_ms=420, st_mv={"V2": 0.4})
    found = analyze_beats(LAYOUTS[layout](recorded(beats_at(own_s, qt_ms=360) + ectopic)))
    assert found.heart_rate_bpm == pytest.approx(97, abs=4)
    assert found.qrs_ms < 110
    assert found.waves["V2"].st_j_mv == pytest.approx(0, abs=0.04)
    dominant_s = [beat.qrs_onset_s for beat in beat_marks(found, 10) if beat.dominant]
    assert dominant_s == pytest.approx(own_s, abs=0.015)


def test_wander_and_hum_do_not_move_the_st_level():
    recording = ecg(st_mv={"V3": 0.2})
    disturbance = 0.5 * np.sin(2 * np.pi * 0.2 * TIME_S) + 0.1 * np.sin(2 * np.pi * 50 * TIME_S)
    found = measure(printed(replace(recording, samples_mv=recording.samples_mv + disturbance)))
    assert (found.st_j_mv["V3"], found.st_j_mv["V5"]) == pytest.approx((0.2, 0), abs=0.03)


def test_no_p_wave_means_no_pr():
    times_s = np.cumsum(np.random.default_rng(1).uniform(0.55, 1.1, 11))
    found = measure(recorded(beats_at(times_s, pr_ms=None)))
    assert (found.pr_ms, found.p_axis_deg) == (None, None)
    assert found.heart_rate_bpm == pytest.approx(60 / np.diff(times_s[times_s < 9.9]).mean(), abs=1)


def test_a_missing_lead_is_not_measured():
    found = measure(without(ecg(), "V4"))
    assert found.st_j_mv["V4"] is None
    assert found.r_mv["V5"] == pytest.approx(1.4, abs=0.04)


def test_an_unnamed_strip_gives_only_a_rate():
    found = measure(Recording(np.full((12, 5000), np.nan, np.float32), (ecg(84).lead("II"),)))
    assert (found.heart_rate_bpm, found.qrs_ms) == (84, None)


def test_columns_that_do_not_match_the_strip_leave_its_rate_alone():
    recording = printed(ecg(60), out_of_line_ms=300)
    found = measure(recording)
    assert found.heart_rate_bpm == 60
    assert found.r_mv["V5"] == pytest.approx(1.4, abs=0.04)


@pytest.mark.parametrize(
    ("areas", "degrees"),
    [
        ({"I": 10, "aVF": 0}, 0),
        ({"I": 5, "II": 10, "III": 5}, 60),
        ({"II": 0, "aVL": 9}, -30),
        ({"I": 4}, None),
    ],
)
def test_axis(areas, degrees):
    assert axis_deg(areas) == degrees


def test_the_strip_tells_which_of_a_columns_two_beats_a_movement_has_lifted():
    times_s = np.arange(0.52, 10, 1.2)
    lifted = beats_at(times_s[2:3], st_mv={"II": 0.4}) - beats_at(times_s[2:3])
    found = analyze_beats(printed(recorded(beats_at(times_s) + lifted)))
    assert found.waves["aVF"].st_j_mv == pytest.approx(0, abs=0.03)
    always = analyze_beats(printed(recorded(beats_at(times_s, st_mv={"II": 0.4}))))
    assert always.waves["aVF"].st_j_mv == pytest.approx(0.4, abs=0.04)
