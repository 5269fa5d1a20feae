"""Text on a PDF page, in any script.

Western text is set in Helvetica, which needs no embedding. Other text is drawn with an installed font by
Pillow, which also shapes and orders it, and goes in as a small picture that can still be searched.
"""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from pathlib import Path

import PIL.Image
from PIL import ImageDraw, ImageFont, features
from reportlab.lib.colors import Color
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

from gateway.exports.dicom.common import one_line

FONT_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "/System/Library/Fonts", "/Library/Fonts")
_FONT_FILES = (
    r"DejaVuSans\.ttf",
    r"NotoSans[A-Za-z]*-(Regular|VF)\.\w+",
    r"(Arial Unicode|DroidSansFallback\w*|wqy-\w+|FreeSans|FreeSerif)\.\w+",
    r"unifont\.\w+",
)
_PICTURE_PX = 64
_PLAIN_SIGNS = str.maketrans({"≥": ">=", "≤": "<=", "\N{MINUS SIGN}": "-", "\N{PRIME}": "'"})
_NO_CHARACTER = "\U0010fffd"


def draw_text(
    canvas: Canvas, text: str, x: float, y: float, size: float, colour: Color, *, bold: bool = False
) -> None:
    text, font = _prepared(text)
    canvas.setFillColor(colour)
    if font is None:
        canvas.setFont(_helvetica(bold), size)
        canvas.drawString(x, y, text)
        return
    ascent, descent = font.getmetrics()
    cover = PIL.Image.new("L", (int(font.getlength(text)) + 4, ascent + descent))
    ImageDraw.Draw(cover).text((0, ascent), text, 255, font, anchor="ls", stroke_width=int(bold))
    picture = PIL.Image.new("RGBA", cover.size, colour.bitmap_rgb())
    picture.putalpha(cover)
    scale = size / _PICTURE_PX
    width, height = cover.width * scale, cover.height * scale
    canvas.drawImage(ImageReader(picture), x, y - descent * scale, width, height, mask="auto")
    unseen = canvas.beginText(x, y)
    unseen.setFont(_helvetica(bold), size)
    unseen.setTextRenderMode(3)
    unseen.textOut("x" * len(text))
    canvas.addLiteral(f"q /Span <</ActualText <FEFF{text.encode('utf-16-be').hex()}>>> BDC")
    canvas.drawText(unseen)
    canvas.addLiteral("EMC Q")


def text_width(text: str, size: float, *, bold: bool = False) -> float:
    text, font = _prepared(text)
    return font.getlength(text) * size / _PICTURE_PX if font else stringWidth(text, _helvetica(bold), size)


def wrapped(text: str, size: float, width: float, *, bold: bool = False, between: str = r"\s+") -> list[str]:
    lines = [""]
    for word in _pieces(re.split(between, text.strip()), size, width, bold):
        longer = f"{lines[-1]} {word}".lstrip()
        if lines[-1] and text_width(longer, size, bold=bold) > width:
            lines.append(word)
        else:
            lines[-1] = longer
    return lines


def _pieces(words: list[str], size: float, width: float, bold: bool) -> Iterator[str]:
    """Cuts what no line could hold, such as a sentence in a script without spaces."""
    for word in words:
        parts = 1 if " " in word else math.ceil(text_width(word, size, bold=bold) / width)
        length = len(word) if parts <= 1 else max(1, len(word) // (parts + 1))
        yield from (word[start : start + length] for start in range(0, len(word), length or 1))


def fitted(text: str, size: float, width: float, *, bold: bool = False) -> tuple[str, float]:
    """The text and size for one line of that width: smaller at first, and shortened only after that."""
    text = text[:400]
    size = max(0.6 * size, min(size, size * width / max(text_width(text, size, bold=bold), 1)))
    while (excess := text_width(text, size, bold=bold) / width) > 1.001:
        text = text[: min(len(text) - 2, int(len(text) / excess))] + "…"
    return text, size


def picture_font(text: str, size: int) -> tuple[str, ImageFont.FreeTypeFont | ImageFont.ImageFont]:
    """The text to draw into a picture, and a font for it. Pillow's own has little more than ASCII."""
    text, font = _prepared(text)
    if font is None and not text.isascii():
        font = next(
            (_font(path) for path in _font_paths() if all(_has_letter(path, each) for each in text)), None
        )
    return text, font.font_variant(size=size) if font else ImageFont.load_default(size)


def _helvetica(bold: bool) -> str:
    return "Helvetica-Bold" if bold else "Helvetica"


def _prepared(text: str) -> tuple[str, ImageFont.FreeTypeFont | None]:
    """The text to draw, and the installed font if it needs one.

    Without such a font the letters are given by number: a name with letters left out could be another's.
    """
    text = unicodedata.normalize("NFC", one_line(text)).translate(_PLAIN_SIGNS)
    if all(map(_is_western, text)):
        return text, None
    right_to_left = any(unicodedata.bidirectional(letter) in ("R", "AL") for letter in text)
    if not right_to_left or features.check("raqm"):
        for path in _font_paths():
            if all(_has_letter(path, letter) for letter in set(text)):
                return text, _font(path)
    return "".join(letter if _is_western(letter) else f"[U+{ord(letter):04X}]" for letter in text), None


def _is_western(letter: str) -> bool:
    return letter.isascii() or bool(letter.encode("cp1252", errors="ignore"))


@cache
def _font_paths() -> list[Path]:
    found = sorted(path for folder in FONT_FOLDERS for path in Path(folder).rglob("*.[ot]t[fc]"))
    return [path for pattern in _FONT_FILES for path in found if re.fullmatch(pattern, path.name)]


@lru_cache(maxsize=8)
def _font(path: Path) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(path, _PICTURE_PX)


@lru_cache(maxsize=4096)
def _has_letter(path: Path, letter: str) -> bool:
    """A font draws the same box for every letter that it lacks."""
    font = ImageFont.truetype(path, 16, layout_engine=ImageFont.Layout.BASIC)
    return letter.isspace() or bytes(font.getmask(letter)) != bytes(font.getmask(_NO_CHARACTER))
