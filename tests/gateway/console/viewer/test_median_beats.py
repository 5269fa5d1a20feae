from dataclasses import replace

import numpy as np
import pytest

from gateway.console.viewer.median_beats import median_beats
from pipeline.interpretation import BeatMarks
from pipeline.recording import LEADS, RATE_HZ, Recording

ONSETS_S = np.arange(0.5, 9.6, 0.9)
# P, a QRS of 90 ms and T, in seconds from the QRS onset.
BEAT = ((-0.16, -0.11, -0.06, 0, 0.045, 0.09, 0.16, 0.28, 0.4), (0, 0.15, 0, 0, 1, 0, 0, 0.3, 0))
SIZES = np.linspace(0.5, 1.6, 12)[:, None]
TIME = np.arange(10 * RATE_HZ) / RATE_HZ
SAMPLES = SIZES * sum(np.interp(TIME - onset, *BEAT) for onset in ONSETS_S)
MARKS = [BeatMarks(at, at + 0.09, at - 0.16, at - 0.06, at + 0.4) for at in ONSETS_S]


def error_mv(samples, marks=MARKS):
    found = median_beats(Recording(samples.astype(np.float32)), marks)
    beats = np.array([found.leads_mv[lead] for lead in LEADS], float)
    seconds = found.start_ms / 1000 + np.arange(beats.shape[1]) / RATE_HZ
    within = (seconds > -0.2) & (seconds < 0.45)
    return np.nanmax(np.abs(beats - SIZES * np.interp(seconds, *BEAT))[:, within]), found


def printed(delays_s):
    """Four columns and a strip of II. A column that is late shows another stretch of time."""
    samples = np.full_like(SAMPLES, np.nan)
    for column, delay_s in enumerate(delays_s):
        place = np.s_[3 * column : 3 * column + 3, 1250 * column : 1250 * (column + 1)]
        samples[place] = np.roll(SAMPLES, round(delay_s * RATE_HZ), axis=1)[place]
    samples[1] = SAMPLES[1]
    return samples


def test_the_median_leaves_out_noise_offsets_and_ectopic_beats_and_has_the_marks():
    samples = SAMPLES + 0.4 + 0.02 * TIME
    samples[:, 1200:1300] += 2
    samples[:, 2050:2250] = -3
    marks = [replace(each, dominant=index != 4) for index, each in enumerate(MARKS)]
    error, found = error_mv(samples, marks)
    assert error < 0.02 and found.beat_counts["V1"] == 10
    assert (found.p_onset_ms, found.p_offset_ms, found.qrs_offset_ms, found.t_offset_ms) == (
        -160,
        -60,
        90,
        400,
    )


@pytest.mark.parametrize("delays_s", [(0, 0, 0, 0), (0, 0.25, 0.5, 0.7)])
def test_each_printed_column_gives_its_own_beats(delays_s):
    error, found = error_mv(printed(delays_s))
    assert error < 0.08 and found.beat_counts["II"] == 11 and found.beat_counts["V2"] <= 3


def test_without_a_whole_beat_there_is_none():
    assert median_beats(Recording(SAMPLES), [replace(MARKS[0], dominant=False)]) is None
    assert median_beats(Recording(np.full_like(SAMPLES, np.nan)), MARKS) is None


def test_an_added_lead_has_a_median_beat_too():
    found = median_beats(Recording(SAMPLES, added_mv={"V8": SAMPLES[6]}), MARKS)
    assert list(found.leads_mv) == [*LEADS, "V8"] and found.leads_mv["V8"] == found.leads_mv["V1"]
