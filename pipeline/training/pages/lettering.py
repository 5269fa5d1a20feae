"""The words that carts print, and the fonts they print them in."""

import string
from functools import cache, lru_cache
from pathlib import Path

import cv2
import numpy as np
import reportlab
from PIL import Image as Picture
from PIL import ImageDraw, ImageFont

from pipeline.digitize.detect.label_network import GAIN_TOKENS, SPEED_TOKENS
from pipeline.layouts import EXTRA_LEAD, INVERTED_AVR
from pipeline.page import Image
from pipeline.training.pages.drawing import Font, Text, log_uniform, pick

Pieces = tuple[tuple[str, str], ...]
GLYPH_PX = 48
BUNDLED_FONTS = Path(reportlab.__file__).parent / "fonts"
PLAIN_FONT = str(BUNDLED_FONTS / "Vera.ttf")
UNSUITABLE_FONTS = ("D050000L", "Symbol", "Math", "unifont_", "Z003", "Thin")
REPORT_TEXT = (
    "Sinus rhythm|Vent. rate|BPM|PR interval|QRS duration|QT/QTc|P-R-T axes|ms|Abnormal ECG|Name:|ID:|"
    "Male|Female|yr|Unconfirmed|Technician|Referred by|Room|Page 1 of 1|Filter|Lead Off|Inferior infarct|"
    "RV5/SV1|mV|mmHg|cm|kg|Diagnosis Information|HR|Left axis deviation|Herzfrequenz|Seite|AC50|"
    "0.05-150 Hz|50 Hz|25 Hz|0.5~25Hz|100Hz|60~|40 Hz|10 s|4*2.5s+1r|2 x 5 s|12SL|1mV|20 ms|5 s|CID:|EID|"
    "Version|V1.25|LVH|Interpretation|Date:"
)
REPORT_WORDS = REPORT_TEXT.split("|")


@cache
def font_paths() -> tuple[str, ...]:
    """Fonts of this machine, each family equally likely, with reportlab's own as the least there can be."""
    families: dict[str, list[str]] = {}
    for folder in (BUNDLED_FONTS, Path("/usr/share/fonts")):
        for path in sorted(folder.rglob("*.[ot]tf")):
            if not any(word in path.name for word in UNSUITABLE_FONTS) and _capital_px(str(path)) > 30:
                slanted = any(word in path.stem for word in ("Italic", "Oblique", "It", "BI"))
                families.setdefault(path.parent.name, []).extend([str(path)] * (1 if slanted else 8))
    shares = {
        name: 400 if name.startswith(("liberation", "dejavu", "urw", "free")) else 60 for name in families
    }
    return tuple(
        paths[i * len(paths) // shares[name]] for name, paths in families.items() for i in range(shares[name])
    )


def random_font(rng: np.random.Generator) -> Font:
    stretch = log_uniform(rng, 0.65, 1.3) if rng.random() < 0.4 else 1
    spacing = rng.uniform(0, 0.35) if rng.random() < 0.25 else 0
    return Font(pick(rng, *font_paths()), log_uniform(rng, 1.6, 4.2), stretch, spacing)


def lead_name(lead: str, rng: np.random.Generator, spelling: float) -> Pieces:
    """`spelling`, from 0 to 1, picks the same variant for every name on a page."""
    if lead == EXTRA_LEAD:
        return ((pick(rng, "V3R", "V4R", "V4r", "V3r", "V5R", "V6R", "V7", "V8", "V9"), lead),)
    printed = lead
    if spelling < 0.1:
        printed = lead.upper()
    elif spelling < 0.14:
        printed = lead.replace("V", "v") if lead[0] == "V" else lead
    elif spelling < 0.17:
        printed = lead.replace("V", "C") if lead[0] == "V" else lead
    elif spelling < 0.2 and lead[0] == "I":
        printed = f"D{lead}"
    if lead == INVERTED_AVR and rng.random() < 0.15:
        printed = printed.replace("-", "- ")
    return ((printed, lead),)


def scale_statement(speed_mm_s: float, gains_mm_mv: tuple[float, float], rng: np.random.Generator) -> Pieces:
    form = pick(rng, "{:g}", "{:g}", "{:g}", "{:.1f}", "{:.1f}", "{:.2f}")
    point, space, gap = pick(rng, ".", ".", ".", ","), pick(rng, "", " "), " " * int(rng.integers(1, 5))

    def number(value: float, tokens: dict[str, float]) -> tuple[str, str]:
        text = f"{value:g}" if value % 1 else form.format(value)
        return text.replace(".", point), next(token for token in tokens if tokens[token] == value)

    per_s = (space + pick(rng, "mm/s", "mm/s", "mm/s", "mm/sec", "mm/S", "mm/sek"), "mm/s")
    per_mv = (space + pick(rng, "mm/mV", "mm/mV", "mm/mV", "mm/mv"), "mm/mV")
    speed = [(pick(rng, "", "", "", "Speed: ", "Speed:"), "other"), number(speed_mm_s, SPEED_TOKENS), per_s]
    limb, chest = (number(gain, GAIN_TOKENS) for gain in gains_mm_mv)
    if limb != chest and rng.random() < 0.5:
        gain = [limb, (pick(rng, "/", "/", ", "), "other"), chest, per_mv]
    elif limb != chest or rng.random() < 0.15:
        gain = [("Limb: ", "other"), limb, per_mv, (gap + "Chest: ", "other"), chest, per_mv]
    else:
        gain = [(pick(rng, "", "", "", "Voltage: ", "Gain:"), "other"), limb, per_mv]
    first, second = (speed, gain) if rng.random() < 0.7 else (gain, speed)
    between = (pick(rng, "", "", ",", ";") + gap, "other")
    before = [*filler(rng, 1), (gap, "other")] if rng.random() < 0.4 else []
    return (*before, *first, between, *second, (gap, "other"), *filler(rng, int(rng.integers(0, 3))))


def filler(rng: np.random.Generator, words: int) -> Pieces:
    def word() -> str:
        kind = rng.random()
        if kind < 0.4:
            return pick(rng, *REPORT_WORDS)
        if kind < 0.55:
            values = (
                pick(
                    rng,
                    f"{rng.uniform(0, 3):.3f}",
                    f"{rng.integers(1, 100) * 5}",
                    f"{rng.uniform(0, 30):.1f}",
                )
                for _ in range(2)
            )
            return pick(rng, "/", "/", "-", "~", " ").join(values) + pick(
                rng, "", " mV", " mV", "mV", " ms", " mmHg", "Hz"
            )
        if kind < 0.85:
            # Numbers that look like a speed or a gain but for their unit.
            number = pick(
                rng, 5, 10, 20, 25, 50, 100, 250, 500, "2.5", "12.5", "0.25", "5.0", *rng.integers(0, 500, 4)
            )
            unit = pick(rng, "", "s", "s", "Hz", "Hz", "ms", "mV", "mm", "mmHg", "/min", "sec", "yrs", "s+1r")
            return f"{pick(rng, '', '', '', '4*', '2x', '0.5-', 'Rate: ')}{number}{pick(rng, '', ' ')}{unit}"
        letters = pick(rng, string.ascii_lowercase, string.ascii_uppercase, string.digits + "-/:.")
        return "".join(pick(rng, *letters) for _ in range(rng.integers(3, 10)))

    return ((" ".join(word() for _ in range(words)), "other"),)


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
    return ImageFont.truetype(path, 100 * GLYPH_PX / _capital_px(path), layout_engine=ImageFont.Layout.BASIC)


def _capital_px(path: str) -> float:
    """The height of an H at size 100: zero in a font without Latin letters."""
    return -ImageFont.truetype(path, 100).getbbox("H", anchor="ls")[1]


def set_text(text: Text, px_per_mm: float) -> tuple[Image, list[float]]:
    """The text's ink, two capitals high, and where each piece starts and the last ends, in mm."""
    placed, edges, cursor = [], [4.0], 0.0
    for characters, _ in text.pieces:
        for character in characters:
            glyph, advance = _glyph(text.font.path, character)
            placed.append((int(cursor), glyph))
            cursor += advance + text.font.spacing * GLYPH_PX
        edges.append(cursor + 4)
    line = np.zeros((2 * GLYPH_PX, int(cursor) + 2 * GLYPH_PX), np.uint8)
    for left, glyph in placed:
        target = line[:, left : left + glyph.shape[1]]
        np.maximum(target, glyph, out=target)
    mm_per_px = text.font.height_mm / GLYPH_PX
    zoom = mm_per_px * px_per_mm
    ink = cv2.resize(line, None, fx=zoom * text.font.stretch, fy=zoom, interpolation=cv2.INTER_AREA)
    return ink, [edge * mm_per_px * text.font.stretch for edge in edges]
