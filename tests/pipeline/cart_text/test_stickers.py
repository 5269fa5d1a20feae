"""A sticker may name another patient than the cart does, so none may be passed over."""

import cv2
import numpy as np
import PIL.Image
import pytest
from PIL import ImageDraw

from gateway.exports.png import font
from pipeline.cart_text.page_header import read_header
from pipeline.cart_text.wording import wording_with
from pipeline.page import Page

pytestmark = pytest.mark.slow

LINES = ("MUSTER, Erika", "DOB 12/03/1961  Female", "MRN 5550123")


def sticker(lines=LINES, blur_px=0):
    label = PIL.Image.new("RGB", (440, 230), "white")
    for row, text in enumerate(lines):
        ImageDraw.Draw(label).text((16, 16 + 40 * row), text, "black", font(4))
    pixels = np.array(label)
    if blur_px:
        pixels = cv2.GaussianBlur(pixels, (0, 0), sigmaX=blur_px, sigmaY=1)
    is_bar = np.repeat(np.random.default_rng(1).random(130) < 0.5, 3)
    pixels[145:190, 16:406][:, is_bar] = 0
    return PIL.Image.fromarray(pixels)


def header_with(label, turn_deg=0, *, framed=False):
    page = PIL.Image.new("RGB", (2376, 640), "white")
    draw = ImageDraw.Draw(page)
    draw.text((60, 60), "ID: 4417252   SAMPLE, BORIS", "black", font(4))
    if framed:
        draw.rectangle((20, 20, 2356, 620), outline="grey", width=16)
    page.paste(label.rotate(turn_deg, PIL.Image.Resampling.BICUBIC, True, fillcolor="white"), (1900, 90))
    return read_header(Page(np.asarray(page)), None, wording_with())


@pytest.mark.parametrize("turn_deg", [88, 181, 273])
def test_a_turned_sticker_with_a_barcode_is_read_within_the_shadow_of_the_papers_edge(turn_deg):
    header = header_with(sticker(), turn_deg, framed=True)
    assert sorted(each.text for each in header.ids if each.label == "own") == ["4417252", "5550123"]
    assert [each.text for each in header.names if "," in each.text] == ["SAMPLE, BORIS", "MUSTER, Erika"]
    assert not header.unread_stickers


@pytest.mark.parametrize("turn_deg", [0, 90])
def test_a_smeared_sticker_is_noticed(turn_deg):
    header = header_with(sticker(blur_px=7), turn_deg)
    assert "5550123" not in [each.text for each in header.ids]
    assert header.unread_stickers[0].left_mm > 200


@pytest.mark.parametrize("lines", [(), ("", "", "REF 2009828-061")])
def test_the_barcode_of_the_papers_maker_is_no_unread_sticker(lines):
    assert not header_with(sticker(lines)).unread_stickers
