"""A page's layout when some of its names are missed or misread."""

from dataclasses import replace
from functools import cache

import numpy as np

from pipeline.digitize.layout.match import arrange
from pipeline.digitize.signal.sampling import sample_cell
from pipeline.digitize.signal.scale import decide_scale
from pipeline.digitize.signal.time_axis import name_strips
from pipeline.digitize.stages import analyze_page, find_cells, read_page
from pipeline.layouts import EXTRA_LEAD
from pipeline.options import Hints
from pipeline.stopwatch import Stopwatch
from pipeline.synthetic.pages.compose import PageFormat
from tests.pipeline.digitize.printing import layout, printed, snr_db

FORMATS = {
    "12x1": PageFormat(layout("12x1"), ()),
    "3x5+1": PageFormat(layout("3x5")),
    "3x4+1": PageFormat(strips=("V1",)),
}


@cache
def analysis_of(page):
    return analyze_page(printed(FORMATS[page]), Hints(), Stopwatch())


def read_with_labels(page, is_read):
    analysis = analysis_of(page)
    labels = tuple(each for each in analysis.text.labels if is_read(each.name))
    analysis = replace(analysis, arrangement=arrange(analysis.rows, labels))
    return read_page(analysis, Hints(), None, Stopwatch())


def test_rows_whose_names_were_not_read_are_leads_where_no_cart_has_so_many_strips():
    reading = read_with_labels("12x1", lambda name: name in ("V1", "V2", "V4", "V6"))
    assert (reading.status, reading.layout) == ("ok", "12x1")
    assert snr_db(reading, FORMATS["12x1"]) > 18


def test_a_fifth_column_whose_names_were_not_read_still_counts():
    reading = read_with_labels("3x5+1", lambda name: name != EXTRA_LEAD)
    assert (reading.status, reading.layout) == ("ok", "3x5+1")


def test_a_rule_above_the_rows_is_no_strip():
    analysis = analysis_of("3x4+1")
    level = np.full_like(analysis.rows[0].y_px, analysis.rows[0].level_px - 200)
    rows = [replace(analysis.rows[0], y_px=level, baseline_px=level), *analysis.rows]
    analysis = replace(analysis, rows=rows, arrangement=arrange(rows, analysis.text.labels))
    assert read_page(analysis, Hints(), None, Stopwatch()).layout == "3x4+1"


def test_a_strip_keeps_its_printed_name_against_a_lead_that_is_only_like_it():
    analysis = analysis_of("3x4+1")
    cells = find_cells(analysis, Hints())[0]
    scale = decide_scale(analysis.pulses, analysis.text, cells, True, Hints(), {})
    segments = {(cell.lead, cell.is_strip): sample_cell(cell, scale) for cell in cells}
    strip, own, other = segments["V1", True], segments["V1", False], segments["V6", False]
    segments["V1", False] = replace(own, samples_mv=0.4 * own.samples_mv)
    for size, name in ((0.8, "V1"), (1, "V6")):
        segments["V6", False] = replace(other, samples_mv=size * strip.samples_mv[other.span])
        assert name_strips(list(segments.values()), scale)[-1].lead == name
