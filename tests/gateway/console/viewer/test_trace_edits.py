from dataclasses import replace

import numpy as np
import pytest

from gateway.console.schemas.requests import Stretch
from gateway.console.viewer.trace_edits import retouched
from gateway.record.errors import RefusedError
from pipeline.options import LeadBox
from pipeline.result import LeadTrace, TracedPage
from tests.gateway.exports.results import cart_recording, printed_recording, stemi_result

UNNAMED = (cart_recording().lead("V1"), cart_recording().lead("V5"))
RECORDING = replace(printed_recording(), unnamed_mv=UNNAMED)


def trace(lead, samples, start, count, level_px, px_per_mv=80.0):
    y_px = level_px - samples[start : start + count] * px_per_mv
    points = np.column_stack([0.4 * np.arange(start, start + count), y_px]).astype(np.float32)
    return LeadTrace(LeadBox(lead, 0, 0, 1, 1), points, start / 500, px_per_mv)


TRACES = (
    trace("V2", RECORDING.lead("V2"), 2500, 1250, 200, 40.0),
    trace("-aVR", RECORDING.lead("aVR"), 1250, 1250, 300, -80.0),
    trace("II", RECORDING.lead("II"), 0, 1250, 400),
    trace("II", RECORDING.lead("II"), 0, 5000, 600),
    trace("?", UNNAMED[1], 0, 5000, 800),
    trace("extra", UNNAMED[0], 0, 1250, 900),
)
RESULT = stemi_result(RECORDING, sheet=TracedPage(np.zeros((1000, 2000, 3), np.uint8), 8.0, 0, TRACES))


def raised(index, by_px=20):
    heights = (TRACES[index].points_px[100:103, 1] - by_px).tolist()
    return retouched(RESULT, [Stretch(trace=index, first_sample=100, y_px=heights)]).reading


@pytest.mark.parametrize(
    ("index", "lead", "first", "change_mv"),
    [(0, "V2", 2600, 0.5), (1, "aVR", 1350, -0.25), (2, "II", 100, 0.25)],
)
def test_only_the_moved_samples_change_and_by_that_leads_gain(index, lead, first, change_mv):
    reading = raised(index)
    moved = reading.recording.lead(lead) - RECORDING.lead(lead)
    assert moved[first : first + 3] == pytest.approx([change_mv] * 3, abs=1e-4)
    assert np.count_nonzero(np.nan_to_num(reading.recording.samples_mv - RECORDING.samples_mv)) == 3
    assert reading.assumptions[-1] == f"The trace of {lead} was corrected by hand."


@pytest.mark.parametrize(("index", "twin"), [(2, 3), (3, 2)])
def test_a_lead_that_is_printed_twice_moves_in_both_places(index, twin):
    moved = TRACES[twin].points_px[:, 1] - raised(index).sheet.traces[twin].points_px[:, 1]
    assert moved[99:104] == pytest.approx([0, 20, 20, 20, 0], abs=1e-2)


def test_an_unnamed_trace_changes_its_own_samples():
    other, own = raised(4).recording.unnamed_mv
    assert np.array_equal(other, UNNAMED[0]) and (own - UNNAMED[1])[100] == pytest.approx(0.25, abs=1e-4)


def test_a_stretch_can_be_taken_out_and_drawn_in_again():
    erased = retouched(RESULT, [Stretch(trace=0, first_sample=10, y_px=[None] * 50)])
    assert np.isnan(erased.reading.recording.lead("V2")[2510:2560]).all()
    drawn = retouched(erased, [Stretch(trace=0, first_sample=10, y_px=[160] * 50)])
    assert drawn.reading.recording.lead("V2")[2510:2560] == pytest.approx([1.0] * 50, abs=1e-4)


@pytest.mark.parametrize(
    ("index", "first", "height", "cause"),
    [(6, 0, 1, "no trace 6"), (0, 1250, 1, "only 1250"), (0, 0, 1001, "off the page"), (5, 0, 1, "not kept")],
)
def test_a_point_that_is_not_on_a_kept_trace_is_refused(index, first, height, cause):
    with pytest.raises(RefusedError, match=cause):
        retouched(RESULT, [Stretch(trace=index, first_sample=first, y_px=[height])])
