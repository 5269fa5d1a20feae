from dataclasses import replace

import numpy as np
import pytest

from pipeline.analyze import analyze_image
from pipeline.digitize.layout.added_names import with_added_names_completed
from pipeline.digitize.layout.cells import Cell
from pipeline.digitize.layout.spelling import added_name
from pipeline.digitize.stages import digitize
from pipeline.digitize.two_page_join import join_halves
from pipeline.layouts import Layout
from pipeline.recording import CHEST_LEADS, LIMB_LEADS, POSTERIOR_LEADS
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.triage import interpret
from tests.pipeline.digitize.printing import printed, signal, size_ratio


def fifteen_leads(**how):
    rows = tuple((*row, lead) for row, lead in zip(PageFormat().layout.rows, POSTERIOR_LEADS, strict=True))
    return PageFormat(Layout(rows), **how)


def with_posterior_leads(elevation_mv):
    shift = np.zeros_like(signal().lead("V6"))
    for beat in interpret(signal(), trusted=True).beats:
        start = round(500 * beat.qrs_offset_s) - 10
        dome = elevation_mv * np.interp(np.arange(150), (0, 8, 100, 150), (0, 1, 1, 0))
        shift[start : start + 150] = dome[: len(shift) - start]
    return replace(signal(), added_mv=dict.fromkeys(POSTERIOR_LEADS, 0.5 * signal().lead("V6") + shift))


def test_posterior_leads_on_paper_are_kept_at_the_chest_gain_and_judged():
    recording = with_posterior_leads(0.2)
    result = analyze_image(printed(fifteen_leads(gains_mm_mv=(10, 5)), recording).image)
    read = result.reading.recording
    assert (result.reading.trusted, tuple(read.added_mv)) == (True, POSTERIOR_LEADS)
    assert np.nanstd(read.lead("V8")) == pytest.approx(recording.lead("V8")[4000:5000].std(), rel=0.1)
    assert size_ratio(result.reading, "V6") == pytest.approx(1, abs=0.1)
    assert result.interpretation.findings["stemi"].state == "present"
    assert "V8" in result.interpretation.findings["stemi"].evidence


def test_a_further_lead_whose_name_is_not_read_is_stated_and_never_routine(monkeypatch):
    monkeypatch.setattr("pipeline.digitize.layout.spelling.spelt", lambda *_: ("", 0))
    reading = digitize(printed(fifteen_leads(), with_posterior_leads(0)))
    assert (reading.status, reading.trusted, reading.leads_left_out) == ("ok", False, 3)
    assert any("left out" in each for each in set(reading.assumptions) - set(reading.harmless_assumptions))


@pytest.mark.parametrize(
    ("word", "lead"),
    [("V4R", "V4R"), ("VAR", "V4R"), ("C8", "V8"), ("V4", None), ("AVR", None), ("VB", None), ("", None)],
)
def test_only_the_names_of_added_leads_are_taken(word, lead):
    assert added_name(word) == lead


@pytest.mark.parametrize(
    ("spelt", "named"),
    [
        ("V7 extra extra", "V7 V8 V9"),
        ("V3R extra V5R", "V3R V4R V5R"),
        ("extra V8 V9", "extra V8 V9"),
        ("V8 V7 extra extra", "V8 V7 extra extra"),
        ("V4R V4R V7", "extra extra V7"),
    ],
)
def test_the_order_names_a_lead_only_if_it_leaves_no_choice(spelt, named):
    cells = [Cell(lead, None, 0, 400, 0, 2000) for lead in spelt.split()]
    assert [cell.lead for cell in with_added_names_completed(cells)] == named.split()


def test_added_leads_survive_the_join_of_two_pages():
    recording = with_posterior_leads(0)
    limb, chest = (
        digitize(printed(PageFormat(Layout(tuple((lead,) for lead in leads)), ()), recording))
        for leads in (LIMB_LEADS, CHEST_LEADS + POSTERIOR_LEADS)
    )
    whole = join_halves(limb, chest)
    assert (whole.status, tuple(whole.recording.added_mv)) == ("ok", POSTERIOR_LEADS)
    np.testing.assert_array_equal(whole.recording.lead("V9"), chest.recording.lead("V9"))
