"""Pages printed from the real ECG that ships with pydicom, which no network was trained on."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from pydicom.data import get_testdata_file

from pipeline.layouts import LAYOUTS
from pipeline.options import Limits
from pipeline.recording import LEADS
from pipeline.snr import page_snr_db
from pipeline.sources import read_source
from pipeline.synthetic.pages import print_page
from pipeline.synthetic.pages.compose import PageFormat, printed_samples
from pipeline.synthetic.pages.drawing import Font
from pipeline.synthetic.pages.fonts import PLAIN_FONT
from pipeline.synthetic.pages.habits import Habits


@cache
def signal():
    return next(read_source(Path(get_testdata_file("waveform_ecg.dcm")), Limits()))


def layout(shape, first_lead="I"):
    return next(each for each in LAYOUTS if each.shape == shape and each.rows[0][0] == first_lead)


def printed(page=None, recording=None, **how):
    return print_page(recording or signal(), page or PageFormat(), **how)


def with_image(page, image):
    return replace(page, image=image.copy())


def snr_db(reading, page=None, recording=None):
    truth = printed_samples(recording or signal(), page or PageFormat())
    return page_snr_db(truth.samples_mv, reading.recording.samples_mv)


def habits(**changes):
    return Habits(**{"row_pitch_mm": 35, "font": Font(PLAIN_FONT, 2.6), **changes})


def with_leads(**leads):
    samples = signal().samples_mv.copy()
    for lead, values in leads.items():
        samples[LEADS.index(lead)] = values
    return replace(signal(), samples_mv=samples)


def size_ratio(reading, lead):
    """Of the lead as read, to the same seconds of the signal that was printed."""
    read = reading.recording.lead(lead)[:5000]
    return np.nanstd(read) / np.std(signal().lead(lead)[: len(read)][np.isfinite(read)])


def kinds(reading):
    return {doubt.kind for doubt in reading.doubts}
