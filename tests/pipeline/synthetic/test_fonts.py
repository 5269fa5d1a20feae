"""The generator's fonts do not depend on the machine."""

from importlib.metadata import files
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageFont

import pipeline.synthetic
from pipeline.synthetic.pages.fonts import HANDWRITING_FONT, TYPEFACES
from pipeline.synthetic.pages.lettering import random_font

DECLARED = [path for typeface in TYPEFACES.values() for path in vars(typeface).values()]


def test_random_fonts_are_the_declared_ones_and_all_come_with_our_dependencies():
    rng = np.random.default_rng(0)
    fonts = [random_font(rng) for _ in range(1500)]
    used = {font.path for font in fonts} | {font.hand_path for font in fonts if font.hand_path}
    shipped = {str(file.locate()) for package in ("reportlab", "matplotlib") for file in files(package)}
    assert used == {*DECLARED, HANDWRITING_FONT}
    assert used <= shipped


def test_a_seed_gives_the_same_fonts_on_every_machine():
    names = [Path(random_font(np.random.default_rng(seed)).path).name for seed in range(4)]
    assert names == ["DejaVuSerif-Bold.ttf", "_eb_____.pfb", "DejaVuSerif-Italic.ttf", "cob_____.pfb"]


@pytest.mark.parametrize("path", DECLARED, ids=lambda path: Path(path).name)
def test_each_font_has_every_letter_of_the_names_and_labels(path):
    text = "".join(
        table.read_text("utf-8") for table in Path(pipeline.synthetic.__file__).parent.rglob("*.toml")
    )
    letters = {letter for letter in text + text.upper() if not letter.isspace()}
    font = ImageFont.truetype(path, 20, layout_engine=ImageFont.Layout.BASIC)
    missing_sign = bytes(font.getmask("\U0010fffd"))
    assert set("ßñçãœÉò") <= letters
    assert {letter for letter in letters if bytes(font.getmask(letter)) == missing_sign} == set()
