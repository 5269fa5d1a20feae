"""Turns a line of text into ink."""

from functools import cache, lru_cache

import cv2
import numpy as np
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from pipeline.page import Image
from pipeline.synthetic.pages.drawing import Font, Text

GLYPH_PX = 48
SMALL = "_"
"""Before a character, makes it a subscript or a small capital."""
BY_HAND = "^"
"""Before a character, has it written by hand."""
STRUCK_OUT = "\N{BALLOT X}"
"""Scribbles over all that stands before it."""


def set_text(text: Text, px_per_mm: float) -> tuple[Image, list[float]]:
    """The text's ink, two capitals high, and where each piece starts and the last ends, in mm."""
    placed = []
    edges = [4.0]
    cursor = 0.0
    mark = ""
    for characters, _ in text.pieces:
        for character in characters:
            if character in (SMALL, BY_HAND):
                mark = character
            elif character == STRUCK_OUT:
                placed.append(
                    (0, _scribble(int(cursor), np.random.default_rng(abs(int(text.left_mm * 1e4)))))
                )
            else:
                glyph, advance = _marked_glyph(text.font, character, mark)
                placed.append((int(cursor), glyph))
                cursor += max(advance + text.font.spacing * GLYPH_PX, 4)
                mark = ""
        edges.append(cursor + 4)
    line = np.zeros((2 * GLYPH_PX, int(cursor) + 2 * GLYPH_PX), np.uint8)
    for left, glyph in placed:
        target = line[:, left : left + glyph.shape[1]]
        np.maximum(target, glyph[:, : target.shape[1]], out=target)
    mm_per_px = text.font.height_mm / GLYPH_PX
    zoom = mm_per_px * px_per_mm
    ink = cv2.resize(line, None, fx=zoom * text.font.stretch, fy=zoom, interpolation=cv2.INTER_AREA)
    return ink, [edge * mm_per_px * text.font.stretch for edge in edges]


def text_width_mm(characters: str, font: Font) -> float:
    """How far `set_text` advances over characters without marks."""
    width_px = sum(_glyph(font.path, each)[1] + font.spacing * GLYPH_PX for each in characters)
    return width_px * font.height_mm / GLYPH_PX * font.stretch


def _marked_glyph(font: Font, character: str, mark: str) -> tuple[Image, float]:
    glyph, advance = _glyph((mark == BY_HAND and font.hand_path) or font.path, character)
    if not mark:
        return glyph, advance
    size = 0.72 if mark == SMALL else 1.05
    lowered_px = (1.5 * (1 - size) + font.subscript_drop) * GLYPH_PX
    moved = np.array([[size, 0, 2], [0, size, lowered_px]])
    return cv2.warpAffine(glyph, moved, glyph.shape[::-1]), advance * size + 2


def _scribble(width_px: int, rng: np.random.Generator) -> Image:
    count = int(rng.integers(5, 12))
    along = np.linspace(0, 1, count)
    across = np.arange(count) % 2
    points = np.column_stack([along, across] if rng.random() < 0.5 else [across, along])
    points = (points + rng.normal(0, 0.16, points.shape)) * (width_px, 1.1 * GLYPH_PX) + (4, 0.45 * GLYPH_PX)
    canvas = np.zeros((2 * GLYPH_PX, width_px + 20), np.uint8)
    return cv2.polylines(canvas, [points.astype(np.int32)], False, 255, int(rng.integers(4, 11)))


@lru_cache(maxsize=40000)
def _glyph(path: str, character: str) -> tuple[Image, float]:
    """The character on a canvas two capitals high with the baseline at three quarters, and its advance."""
    face = _face(path)
    canvas = Picture.new("L", (2 * GLYPH_PX, 2 * GLYPH_PX))
    ImageDraw.Draw(canvas).text((4, 1.5 * GLYPH_PX), character, 255, face, anchor="ls")
    advance = face.getlength(character)
    return np.asarray(canvas)[:, : int(advance) + 20].copy(), advance


@cache
def _face(path: str) -> ImageFont.FreeTypeFont:
    """At the size that makes an H as high as GLYPH_PX. The basic layout needs no library of the machine."""
    face = ImageFont.truetype(path, 100, layout_engine=ImageFont.Layout.BASIC)
    capital_px = -face.getbbox("H", anchor="ls")[1]
    return face.font_variant(size=100 * GLYPH_PX / capital_px)
