from dataclasses import replace

import numpy as np
import pytest

from gateway.exports.bundle import pack, unpack
from pipeline.analyze import analyze_file
from pipeline.digitize import stages
from pipeline.digitize.signal.confidence import doubtful_columns
from pipeline.digitize.signal.lead_likeness import unlike_other_leads_mm
from pipeline.digitize.signal.lost_waves import has_lost_its_waves, runs_off_the_paper
from pipeline.digitize.signal.quality import check_quality
from pipeline.digitize.signal.sampling import Segment
from pipeline.digitize.trace.crossings import with_crossings_followed
from pipeline.digitize.trace.drawn_back import covered, invented_px, is_clear_trace
from pipeline.digitize.trace.loose_ends import with_loose_ends_followed
from pipeline.digitize.trace.row_path import Row
from pipeline.file_parts import unreadable_result
from pipeline.options import Hints
from pipeline.overlay import DOUBTFUL_BAND_RGB, draw_overlay
from pipeline.stopwatch import Stopwatch
from tests.pipeline.digitize.printing import printed, signal, with_leads
from tests.support import shared

STRETCH = slice(1300, 1360)
"""Pixel columns in the third column of leads."""


@pytest.fixture(scope="module")
def analysis():
    return stages.analyze_page(printed(), Hints(), Stopwatch())


def with_heights(analysis, columns, y_px):
    """The second row, with other heights there."""
    rows = list(analysis.rows)
    changed = rows[1].y_px.copy()
    changed[columns] = y_px
    rows[1] = replace(rows[1], y_px=changed)
    return rows


def test_a_trace_that_leaves_its_ink_shows_when_drawn_back(analysis):
    ink = analysis.ink
    right = analysis.rows[1].y_px
    wrong = with_heights(analysis, STRETCH, right[STRETCH] - 60)[1].y_px
    assert invented_px(ink, right)[STRETCH].sum() < 5
    assert (invented_px(ink, wrong)[STRETCH] > 0).mean() > 0.9
    assert (is_clear_trace(ink) & covered(ink, right) & ~covered(ink, wrong)).sum() > 100


@pytest.mark.parametrize("slip", ["gap", "leap"])
def test_a_row_is_followed_on_along_ink_that_no_row_took(analysis, slip):
    rows = with_heights(analysis, STRETCH, np.nan if slip == "gap" else analysis.rows[2].y_px[STRETCH])
    mended = with_loose_ends_followed(analysis.ink, rows)
    np.testing.assert_allclose(mended[1].y_px[STRETCH], analysis.rows[1].y_px[STRETCH], atol=1)


def test_a_stretch_on_another_row_is_left_out_and_marked(analysis, monkeypatch):
    rows = with_heights(analysis, STRETCH, analysis.rows[2].y_px[STRETCH])
    rows[1] = replace(rows[1], first_y_px=analysis.rows[1].y_px)
    monkeypatch.setattr(stages, "resolve_overlaps", lambda *_: rows)
    reading = stages.read_page(analysis, Hints(), None, Stopwatch())
    trace = next(each for each in reading.sheet.traces if each.box.lead == "V2")
    wrong = (trace.points_px[:, 0] > STRETCH.start) & (trace.points_px[:, 0] < STRETCH.stop - 1)
    samples = reading.recording.lead("V2")[round(500 * trace.start_s) :][: len(wrong)]
    assert np.isnan(samples[wrong]).all()
    assert np.isfinite(samples[~wrong]).mean() > 0.9
    assert np.isfinite(trace.doubtful_px[wrong, 1]).all()
    assert (draw_overlay(reading.sheet)[:, STRETCH, 1:] == DOUBTFUL_BAND_RGB[1:]).all(2).any()
    stored = unpack(pack(replace(unreadable_result("page", ""), reading=reading))).reading.sheet
    assert sum(each.doubtful_px is not None for each in stored.traces) >= 1
    assert (reading.status, "V2" in reading.recording.doubtful_leads) == ("partial", True)


def test_what_follows_a_doubt_near_a_leads_end_is_left_out_too():
    chances = np.zeros(500)
    chances[[250, 470]] = 0.35
    assert np.flatnonzero(doubtful_columns(chances)).tolist() == list(range(470, 500))
    assert np.flatnonzero(doubtful_columns(chances[::-1])).tolist() == list(range(30))


def test_a_wave_that_a_row_takes_from_another_on_every_beat_shows_beside_the_other_leads(analysis):
    cells = stages.find_cells(analysis, Hints())[0]
    v2 = next(cell for cell in cells if cell.lead == "V2")
    deepest = v2.row.y_px > np.percentile(v2.row.y_px[v2.columns], 98)
    wrong = replace(v2, row=replace(v2.row, y_px=v2.row.y_px - 240 * deepest))
    others = [cell for cell in cells if cell is not v2]
    right_mm, wrong_mm = (unlike_other_leads_mm(each, others)[:, deepest[v2.columns]] for each in (v2, wrong))
    assert (wrong_mm.mean(1) > right_mm.mean(1) + 5).all()


def test_a_good_short_lead_does_not_vouch_for_a_wrong_strip(analysis):
    segments = stages.traced_segments(analysis)
    strip = segments.pop()
    assert (strip.lead, strip.cell.is_strip) == ("II", True)
    chances = np.zeros(len(strip.x_px))
    assert not check_quality([*segments, replace(strip, error_chances=chances)], len(analysis.lit)).doubts
    chances[3000:3200] = 0.3
    (doubt,) = check_quality([*segments, replace(strip, error_chances=chances)], len(analysis.lit)).doubts
    assert (doubt.kind, doubt.leads) == ("poor_trace", ("II",))


@pytest.mark.parametrize(("start", "is_lost"), [(600, True), (1210, False)])
def test_a_tall_wave_that_is_left_out_spoils_a_lead_unless_its_end_cuts_it(start, is_lost):
    samples_mv = np.zeros(1250, np.float32)
    samples_mv[start : start + 40] = 3
    segment = Segment(None, "V1", samples_mv, 0, np.arange(1250) * 0.4, samples_mv, 80, None, samples_mv > 0)
    assert has_lost_its_waves(segment) == is_lost


def test_columns_fill_a_row_that_has_a_pulse_at_each_end():
    """Its names are pasted closer together than its columns are."""
    reading = analyze_file(shared("pages/cases/aes_01.png"))[0].reading
    assert reading.status == "ok"
    assert np.nanmin(reading.recording.lead("V6")) > -0.8, "it has a beat of V3"


def test_the_tall_st_segments_of_an_infarct_keep_to_their_row():
    result = analyze_file(shared("faults/row_jump.png"))[0]
    v3 = result.reading.recording.lead("V3")[1260:2490]
    assert result.reading.status == "ok"
    assert np.isfinite(v3).mean() > 0.98
    assert np.nanmax(np.abs(np.diff(v3))) < 0.3
    assert result.interpretation.findings["stemi"].state == "present"


def test_a_lead_that_the_paper_clips_for_a_time_is_doubted():
    drift_mv = -3 * np.exp(-(((np.arange(len(signal().lead("V6"))) - 4400) / 260) ** 2))
    reading = stages.digitize(printed(recording=with_leads(V6=(signal().lead("V6") + drift_mv).clip(-1.2))))
    assert (reading.status, reading.recording.doubtful_leads) == ("partial", ("V6",))


@pytest.mark.parametrize(
    ("before_px", "during_px", "samples", "is_off"),
    [(5, np.nan, 150, True), (5, np.nan, 40, False), (300, np.nan, 150, False), (200, 200, 150, True)],
    ids=["out of the picture", "a clipped peak", "under a sticker", "along the edge"],
)
def test_only_a_lasting_absence_counts_as_running_off(before_px, during_px, samples, is_off):
    y_px = 300 + np.sin(np.arange(1250.0))
    y_px[499 : 501 + samples] = before_px
    y_px[500 : 500 + samples] = during_px
    segment = Segment(None, "V1", y_px, 0, np.arange(1250) * 0.4, y_px, 80)
    assert runs_off_the_paper(segment, (0, 500), 1000) == is_off


@pytest.mark.parametrize("height_px", [100, 60], ids=["crossing", "touching"])
def test_broad_waves_that_cross_keep_to_their_own_rows(height_px):
    wave = np.pad(height_px * np.sin(np.linspace(0, np.pi, 80)), 100).astype(np.float32)
    upper = 100 + wave
    lower = 222 - wave
    rows = [
        Row(y_px, np.full_like(wave, level_px), 0 * wave, 0 * wave)
        for y_px, level_px in ((np.minimum(upper, lower), 100), (np.maximum(upper, lower), 222))
    ]
    followed = with_crossings_followed(rows)
    assert np.abs(followed[0].y_px - upper).max() < 8
    assert np.abs(followed[1].y_px - lower).max() < 8
