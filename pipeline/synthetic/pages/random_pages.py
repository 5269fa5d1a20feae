"""Whole pages of twelve leads in random formats, with what they were printed from."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.page import Image
from pipeline.recording import LEADS, Recording, Samples
from pipeline.synthetic.pages import MM_PER_INCH, print_page
from pipeline.synthetic.pages.capture import handle
from pipeline.synthetic.pages.compose import PageFormat, printed_samples, random_format
from pipeline.synthetic.pages.habits import random_habits
from pipeline.synthetic.pages.render import random_stationery

DPI = 200


@dataclass(frozen=True, eq=False)
class RandomPage:
    image: Image
    format: PageFormat
    truth_mv: Samples
    """NaN where the page does not show the lead."""


def random_page(recording: Recording, capture: str, rng: np.random.Generator) -> RandomPage:
    page = random_format(rng)
    while not {lead.lstrip("-") for row in page.layout.rows for lead in row} >= set(LEADS):
        page = random_format(rng)
    # A pulse in each column hides some of the signal, which the truth would still hold.
    habits = replace(random_habits(len(page.rows), rng), pulse_columns="first", column_gap_mm=0)
    stationery = replace(random_stationery(rng), major="lines")
    if capture == "bilevel":
        stationery = replace(stationery, ink_strength=1, pen_mm=max(stationery.pen_mm, 0.2))
    seed = int(rng.integers(2**31))
    image = print_page(
        recording, page, kind=capture, dpi=DPI, stationery=stationery, habits=habits, seed=seed
    ).image
    if capture in ("scan", "photo"):
        image = handle(image, DPI / MM_PER_INCH, rng)
    return RandomPage(image, page, printed_samples(recording, page).samples_mv)
