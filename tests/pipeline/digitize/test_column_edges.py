from dataclasses import replace

import numpy as np
import pytest

from pipeline.analyze import analyze_file
from pipeline.digitize.layout.limb_columns import limb_misfit
from pipeline.digitize.signal.hidden_ends import with_ends_checked
from pipeline.digitize.stages import analyze_page, digitize, find_cells
from pipeline.options import Hints
from pipeline.stopwatch import Stopwatch
from pipeline.synthetic.pages.compose import PageFormat
from tests.pipeline.digitize.printing import habits, kinds, printed, signal, with_image
from tests.support import shared

UNMARKED = habits(separator="none", column_gap_mm=None)


def test_the_limb_sums_speak_against_columns_that_hold_a_neighbours_beat():
    analysis = analyze_page(printed(habits=UNMARKED), Hints(), Stopwatch())
    start = find_cells(analysis, Hints())[0][0].left_px
    origins, pitch = start + np.array([[-200, -4, 0, 4, 200]]), np.array([[500]])
    layout, rows = analysis.arrangement.layout, analysis.rows[:3]
    (misfits,) = limb_misfit(layout, rows, origins, pitch)
    assert misfits[1:4].tolist() == [0, 0, 0]
    assert misfits[[0, 4]].min() > 1
    assert not limb_misfit(layout, [rows[1], rows[0], rows[2]], origins, pitch).any()


def test_swapped_rows_fail_a_page_without_marked_edges_too():
    swapped = replace(signal(), samples_mv=signal().samples_mv[[1, 0, *range(2, 12)]])
    assert "limb_sum" in kinds(digitize(printed(PageFormat(strips=()), swapped, habits=UNMARKED)))


def test_a_page_that_is_cropped_at_the_right_keeps_its_columns():
    page = printed(habits=UNMARKED)
    whole, cropped = digitize(page), digitize(with_image(page, page.image[:, :2070]))
    seen = np.isfinite(cropped.recording.lead("V1"))
    assert np.abs(cropped.recording.lead("V1") - whole.recording.lead("V1"))[seen][20:-20].mean() < 0.03


@pytest.mark.parametrize(
    ("name", "second_edge_px"),
    [("real/ecg00025.jpg", 562), ("cases/casefac_28.jpg", 575), ("cases/ikless_07.jpg", 583)],
)
def test_real_pages_that_end_early(name, second_edge_px):
    reading = analyze_file(shared("pages") / name)[0].reading
    (trace,) = [each for each in reading.sheet.traces if each.box.lead == "aVR"]
    assert reading.status == "ok"
    assert trace.points_px[0, 0] == pytest.approx(second_edge_px, abs=8)


def beats_px(count):
    """A tall complex every 400 samples, with its peak at 200."""
    return 100 - 90 * np.exp(-(((np.arange(count) % 400 - 200) / 8) ** 2))


@pytest.mark.parametrize("way", [1, -1])
def test_a_step_onto_the_next_lead_is_not_part_of_this_one(way):
    read = beats_px(1300)
    read[-4:] = 160
    np.testing.assert_allclose(
        with_ends_checked(read[::way], read[::way], 0.4)[::way], beats_px(1300), atol=1
    )


def test_a_complex_that_the_edge_cuts_keeps_its_last_stroke():
    truth = beats_px(1408)
    trimmed = np.append(truth[:-3], [truth[-4]] * 3)
    np.testing.assert_allclose(with_ends_checked(trimmed, truth, 0.4), truth)


def test_a_calm_end_and_a_beat_like_no_other_stay_as_read():
    held = np.append(beats_px(1400), [10.0] * 5)
    odd = np.append(beats_px(1260), 100 + 60 * np.sin(np.arange(40) / 3))
    for read in (held, odd):
        np.testing.assert_array_equal(with_ends_checked(read, read, 0.4), read)
