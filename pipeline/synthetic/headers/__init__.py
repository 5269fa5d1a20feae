"""Print-outs with the headers, footers and stickers of real wards, and the truth about what they show."""

from dataclasses import replace
from random import Random
from typing import Literal

import cv2
import numpy as np

from pipeline.layouts import layouts_named
from pipeline.page import Image, Page
from pipeline.recording import Recording
from pipeline.synthetic.headers import stickers
from pipeline.synthetic.headers.columns import Block, plain_text, set_bands
from pipeline.synthetic.headers.content import CartText, PrintOut, Sticker, StickerTruth, Truth
from pipeline.synthetic.headers.styles import Style, random_style
from pipeline.synthetic.headers.values import cart_values, decoy_values, shown_text
from pipeline.synthetic.pages import MM_PER_INCH, misplace
from pipeline.synthetic.pages.capture import CAPTURES, capture
from pipeline.synthetic.pages.compose import PageFormat, compose_rows
from pipeline.synthetic.pages.drawing import Drawing, Text, pick
from pipeline.synthetic.pages.habits import Habits
from pipeline.synthetic.pages.render import Stationery, print_window, random_stationery

FAX_DPI = 8 * MM_PER_INCH
_MARGIN_MM = 9
_TEXT_WIDTH_MM = 262
_FORMATS = (("3x4", ("II",)),) * 4 + (("3x4", ()), ("3x4", ("V1", "II", "V5")), ("6x2", ()), ("6x2", ("II",)))


def print_out(
    recording: Recording,
    seed: int,
    cart: CartText,
    sticker: Sticker | None = None,
    kind: str = "scan",
    *,
    style: Style | None = None,
    dpi: float = FAX_DPI,
) -> PrintOut:
    """A twelve-lead page through one of `CAPTURES`. The seed picks its paper, layout, decoys and style."""
    if kind not in CAPTURES:
        raise ValueError(f"{kind!r} is not one of {', '.join(CAPTURES)}")
    style = style or random_style(seed)
    wording = style.wording
    rng = np.random.default_rng(seed)
    text_rng = Random(f"text {seed}")
    cart = replace(cart, identity=wording.spelled(cart.identity))
    values = decoy_values(cart.recorded_at, wording, text_rng)
    values |= cart_values(_with_defaults(cart, style), wording, text_rng)
    header = set_bands(style.header, values, wording, style.lettering, _TEXT_WIDTH_MM)
    footer = set_bands(style.footer, values, wording, style.lettering, _TEXT_WIDTH_MM)
    drawing, texts = _compose(recording, header, footer, style, rng)

    label = None
    covered: frozenset[str] = frozenset()
    if sticker:
        label = stickers.print_label(sticker.identity, wording.language, cart.recorded_at, text_rng)
        over_header = text_rng.random() < 0.3 if sticker.over_header is None else sticker.over_header
        centre = stickers.find_place(label, drawing, texts, over_header, text_rng)
        covered = stickers.covered_keys(label, centre, texts)
    drawing.texts.extend(texts)

    px_per_mm = dpi / MM_PER_INCH
    window = (0, 0, round(drawing.width_mm), round(drawing.height_mm))
    size_px = (round(window[2] * px_per_mm), round(window[3] * px_per_mm))
    image, _ = print_window(drawing, _stationery(px_per_mm, rng), window, size_px)
    if label:
        stickers.stick_on(image, label, centre, px_per_mm)
    if kind != "clean":
        image = _captured(image, kind, px_per_mm, rng)
    truth = _truth(cart, style, texts, covered, label.truth if label else None)
    return PrintOut(Page(image, dpi=dpi), truth)


def _captured(image: Image, kind: str, px_per_mm: float, rng: np.random.Generator) -> Image:
    """Saves time where the optics' blur or the one bit would hide the difference."""
    if kind == "bilevel":
        image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
    return capture(misplace(image, kind == "photo", rng, cv2.INTER_LINEAR), kind, px_per_mm, rng)


def _with_defaults(cart: CartText, style: Style) -> CartText:
    identity = cart.identity
    if identity.age_years is not None or identity.birth_date or style.default_age_years is None:
        return cart
    identity = replace(identity, age_years=style.default_age_years, sex=identity.sex or "male")
    return replace(cart, identity=identity)


def _compose(
    recording: Recording, header: Block, footer: Block, style: Style, rng: np.random.Generator
) -> tuple[Drawing, list[Text]]:
    """The traces on their grid, and the text that goes above and below them."""
    shape, strips = pick(rng, *_FORMATS)
    page = PageFormat(layouts_named(shape)[0], strips)
    habits = Habits(
        row_pitch_mm=max(125 / len(page.rows), 20),
        font=replace(style.lettering.font, height_mm=2.6),
        pulse_caption=False,
    )
    header_top = rng.uniform(5, 10)
    header_bottom = max(header_top + header.height_mm + 2, rng.uniform(30, 50))
    drawing = compose_rows(recording, page, habits, (_MARGIN_MM, header_bottom), rng)
    footer_top = drawing.height_mm - 10
    drawing.height_mm = footer_top + footer.height_mm + 5
    top, bottom = (2, drawing.height_mm - 2) if style.on_grid else (header_bottom, footer_top - 1.5)
    drawing.grid_mm = (4, top, drawing.width_mm - 4, bottom)
    return drawing, header.at(_MARGIN_MM, header_top) + footer.at(_MARGIN_MM, footer_top)


def _stationery(px_per_mm: float, rng: np.random.Generator) -> Stationery:
    """Ruled paper and ink such as a working cart has. Training also takes the faded and the odd."""
    stationery = random_stationery(rng)
    return replace(
        stationery,
        major="lines",
        major_strength=min(stationery.major_strength, 0.7 if min(stationery.grid_rgb) < 100 else 1),
        minor_strength=min(stationery.minor_strength, 0.45),
        pen_mm=max(stationery.pen_mm, 0.25),
        ink_strength=max(stationery.ink_strength, 0.85),
        nib_mm=0,
        halftone=0,
        jagged=False,
        dots_per_mm=2 * round(px_per_mm),
    )


def _truth(
    cart: CartText, style: Style, texts: list[Text], covered: frozenset[str], sticker: StickerTruth | None
) -> Truth:
    wording = style.wording
    keys = {token for text in texts for _, token in text.pieces} - covered
    shown = shown_text(cart, keys, wording)
    precision: Literal["second", "minute"] = "second" if wording.shows_seconds else "minute"
    shows_default_age = "age_years" in keys and cart.identity.age_years is None
    return Truth(
        style.make,
        wording.language,
        shown,
        time_precision=precision if shown.recorded_at else None,
        recorded_date=wording.date(shown.recorded_at) if shown.recorded_at else None,
        birth_date=wording.date(shown.identity.birth_date) if shown.identity.birth_date else None,
        default_age_years=style.default_age_years if shows_default_age else None,
        covered=covered,
        sticker=sticker,
        lines=tuple(plain_text(text.pieces) for text in texts),
    )
