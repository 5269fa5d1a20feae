"""The methods behind the digitizer's own stages."""

import json
from dataclasses import replace
from functools import cache
from importlib import import_module

import cv2
import numpy as np
import pytest

from gateway.exports.bundle import pack, unpack
from gateway.exports.result_json import result_json
from pipeline.digitize.signal.scale import Scale
from pipeline.digitize.signal.speed import Speed
from pipeline.digitize.stages import analyze_page, find_cells, read_page
from pipeline.file_parts import unreadable_result
from pipeline.methods.adapter import PublishedMethod
from pipeline.options import METHODS, Hints
from pipeline.stopwatch import Stopwatch
from tests.pipeline.digitize.printing import printed, snr_db
from tests.pipeline.methods.leads import PALE_GRID, picture, repainted

SCALE = Scale(Speed(25), (10, 10), 8, 8, (), (), False)
each_method = pytest.mark.parametrize("method", METHODS[1:])


@cache
def analysis():
    return analyze_page(printed(kind="scan", stationery=PALE_GRID), Hints(), Stopwatch())


def read(method, analysed=None):
    return read_page(analysed or analysis(), Hints(), PublishedMethod(method), Stopwatch())


@each_method
def test_a_scan_is_read_and_the_papers_results_reach_the_document(method):
    reading = read(method)
    assert snr_db(reading) > 10
    result = replace(unreadable_result("page", ""), reading=replace(reading, sheet=None))
    results = json.loads(result_json(unpack(pack(result))))["method_results"]
    assert results == reading.method_results
    if method in ("baydoun", "wang"):
        time_s, mv = results["beats"][1]["r"]
        assert 9 <= len(results["beats"]) <= 11
        assert reading.recording.lead("II")[round(time_s * 500) + np.arange(-5, 6)].max() > 0.6 * mv > 0.3
    elif method == "lewis":
        assert 0.03 < results["image_rmse"] < 0.15
    else:
        assert sum(results["classes"].values()) == pytest.approx(1, abs=0.01)


@each_method
def test_the_default_tracers_heights_are_not_used(method):
    cell = find_cells(analysis(), Hints())[0][0]
    blind = replace(cell, row=replace(cell.row, y_px=cell.row.y_px * np.nan, path_px=np.zeros((9, 2))))
    (seeing,), (found,) = (
        PublishedMethod(method).retrace(analysis().image, [each], SCALE) for each in (cell, blind)
    )
    assert found.row.path_px is None
    assert np.isfinite(found.row.y_px[cell.columns]).mean() > 0.9
    np.testing.assert_array_equal(found.row.y_px, seeing.row.y_px)


@each_method
@pytest.mark.filterwarnings("ignore:.*(All-NaN|empty slice|Degrees of freedom)")
def test_a_page_on_which_the_method_sees_nothing_is_not_ok(method):
    flat = analysis().straightened
    reading = read(
        method, replace(analysis(), straightened=replace(flat, image=np.full_like(flat.image, 250)))
    )
    assert reading.status != "ok"
    json.dumps(reading.method_results, allow_nan=False)


@each_method
def test_a_scribble_across_the_trace_shows_as_missed_ink(method):
    trace, plain = import_module(f"pipeline.methods.{method}").trace, picture()
    scribbled = repainted(plain, cv2.circle(plain.crop.image.copy(), (200, 224), 40, (0, 0, 0), 2))
    assert trace(scribbled.crop).missed_px.sum() > trace(plain.crop).missed_px.sum() + 200


def test_baydoun_takes_the_millivolt_from_the_pulse_unless_it_is_far_off():
    cells = find_cells(analysis(), Hints())[0]

    def px_per_mm(method, given):
        return (
            PublishedMethod(method)
            .rescale(analysis().image, cells, replace(SCALE, y_px_per_mm=given))
            .y_px_per_mm
        )

    assert px_per_mm("baydoun", 8.6) == pytest.approx(8, abs=0.1)
    assert px_per_mm("baydoun", 4) == 4
    assert px_per_mm("wang", 8.6) == 8.6


def test_a_strip_whose_name_was_not_read_is_named_before_the_method_traces_it():
    *short, strip = find_cells(analysis(), Hints())[0]
    assert (
        PublishedMethod("wang").retrace(analysis().image, [*short, replace(strip, lead="?")], SCALE)[-1].lead
        == "II"
    )
