import cv2
import numpy as np
import pytest

from pipeline.analyze import analyze_file
from pipeline.digitize.rectify.grid_mesh import _without_slips
from pipeline.digitize.rectify.grid_phase import phases_of
from pipeline.digitize.rectify.grid_slips import slipped_share
from pipeline.digitize.signal.ruling import fitted_to_ruling
from pipeline.digitize.signal.same_seconds import beats_coincide, log_odds_by_strip
from pipeline.digitize.signal.scale import decide_scale
from pipeline.digitize.stages import analyze_page, find_cells
from pipeline.options import Hints
from pipeline.stopwatch import Stopwatch
from tests.pipeline.digitize.printing import printed
from tests.support import shared


@pytest.fixture(scope="module")
def page():
    analysis = analyze_page(printed(), Hints(), Stopwatch())
    cells = find_cells(analysis, Hints())[0]
    return analysis, cells, decide_scale(analysis.pulses, analysis.text, cells, True, Hints(), {})


def ruled(analysis, line_px, square_px):
    from_line_px = (np.arange(analysis.lit.shape[1]) - line_px + square_px / 2) % square_px - square_px / 2
    profile = (250 - 120 * np.exp(-(from_line_px**2) / 2)).astype(np.uint8)
    return np.broadcast_to(profile[None, :, None], analysis.lit.shape)


@pytest.mark.parametrize(("line_px", "moved_px"), [(0.75, 0.4), (-0.25, -0.4), (7, 0)])
def test_only_a_row_that_starts_at_a_heavy_line_is_moved_onto_it(page, line_px, moved_px):
    analysis, cells, scale = page
    lit = ruled(analysis, cells[0].left_px + line_px, 40)
    fitted, _ = fitted_to_ruling(cells, scale, lit, analysis.ink)
    assert fitted[0].left_px - cells[0].left_px == pytest.approx(moved_px, abs=0.05)


def test_the_seconds_are_as_long_as_the_grid_says(page):
    analysis, cells, scale = page
    fitted, rescaled = fitted_to_ruling(cells, scale, ruled(analysis, 7, 40.012), analysis.ink)
    assert rescaled.x_px_per_mm == pytest.approx(40.012 / 5, abs=0.0004)
    assert fitted[0].row_px == pytest.approx(2000.6, abs=0.1)


def humps(times, length=2500):
    return np.exp(-(((np.arange(length)[:, None] - times) / 15) ** 2)).sum(1)


UNEVEN = np.array([150, 510, 885, 1240, 1610, 1965, 2335])
DIVIDING = np.arange(180, 2500, 500)
STEADY = np.arange(180, 2500, 430)


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (UNEVEN, UNEVEN + 15, True),
        (STEADY, STEADY + 12, True),
        (DIVIDING, DIVIDING + 12, False),
        (UNEVEN, UNEVEN + np.array([5, -12, 9, 14, -8, 3, 0]), False),
        (UNEVEN, UNEVEN + 34, False),
        (UNEVEN, UNEVEN[::2], False),
        (np.sort([*STEADY, *STEADY[:-1] + 150]), STEADY + 140, False),
    ],
    ids=[
        "uneven",
        "steady",
        "a pace that divides the column",
        "other beats",
        "out of line",
        "lacking beats",
        "T waves",
    ],
)
def test_columns_show_the_same_seconds_only_if_chance_does_not_explain_their_beats(first, second, same):
    assert beats_coincide([humps(first), humps(second)], [0, 2500]) == same


@pytest.mark.parametrize(("drift", "same"), [(0, True), (-20, False)])
def test_two_slow_beats_in_each_of_four_columns_settle_it(drift, same):
    """At 49 a minute, two beats take 40 ms less than a column."""
    columns = [humps(np.array([220, 835]) + drift * column, 1250) for column in range(4)]
    assert beats_coincide(columns, [0, 1250, 2500, 3750]) == same


def test_small_beats_beside_an_ectopic_one_are_still_beats():
    small = 0.25 * humps(UNEVEN) + humps(UNEVEN[3:4])
    assert beats_coincide([humps(UNEVEN), small], [0, 2500])


@pytest.mark.parametrize("same", [True, False])
def test_a_strip_settles_a_pace_that_nearly_divides_the_column(same):
    strip = humps(np.arange(180, 5000, 500) + np.array([0, 6, -5, 4, -6, 3, -7, 6, -3, 5]), 5000)
    second = strip[:2500] if same else strip[2500:]
    log_odds = log_odds_by_strip(strip, [strip[:2500], np.roll(second, 6)], [0, 2500])
    assert log_odds > 3 if same else log_odds < -3


def test_a_mesh_that_slipped_a_millimetre_goes_back_onto_the_heavy_lines():
    lines = np.zeros((800, 1600), np.uint8)
    for step, darkness in ((8, 60), (40, 160)):
        lines[::step] = darkness
        lines[:, ::step] = darkness
    lines = cv2.GaussianBlur(lines, (0, 0), 1)
    true = np.dstack(np.meshgrid(np.arange(60, 1560, 40), np.arange(60, 760, 40))).astype(np.float32)
    slipped = true.copy()
    slipped[..., 0] += np.interp(true[..., 0], (900, 1200), (0, 8))
    everywhere = np.ones(true.shape[:2], bool)
    assert slipped_share(phases_of(lines, true), everywhere) == 0
    assert slipped_share(phases_of(lines, slipped), everywhere) > 0.2
    mended, _ = _without_slips(slipped, everywhere, lines)
    assert np.ptp((mended - true)[..., 0]) < 1.5


@pytest.mark.parametrize("page", ["real/ecg00009.jpeg", "cases/casefac_18.jpg"])
def test_columns_in_turn_stay_so_though_the_pace_divides_them(page):
    recording = analyze_file(shared(f"pages/{page}"))[0].reading.recording
    assert np.isfinite(recording.lead("V6")).argmax() == pytest.approx(3750, abs=100)
