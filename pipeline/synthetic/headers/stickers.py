"""Ward stickers: printed, given a place on the page, and stuck on."""

from dataclasses import dataclass
from datetime import datetime
from random import Random

import cv2
import numpy as np
from reportlab.graphics.barcode.code128 import Code128

from pipeline.page import Image, Points
from pipeline.synthetic.headers.columns import (
    FIXED_TEXT,
    Band,
    Lettering,
    piece_boxes,
    plain_text,
    set_bands,
)
from pipeline.synthetic.headers.content import Identity, StickerTruth
from pipeline.synthetic.headers.styles import random_lettering_font
from pipeline.synthetic.headers.values import decoy_values, identity_values, shown_identity
from pipeline.synthetic.headers.wording import random_wording
from pipeline.synthetic.pages.drawing import Bar, Box, Drawing, Text
from pipeline.synthetic.pages.render import Stationery, print_window

_TEMPLATES = (
    ("{name}", "<patient_id> {patient_id}", "<birth_date> {birth_date}   {sex}"),
    ("{name}", "{birth_date}  {sex}  {age_years}", "{patient_id}", "{ward}"),
    ("{patient_id}   {sex}", "{family_name}", "{given_name}", "{birth_date}"),
    (
        "{name}",
        "<birth_date> {birth_date}  {age_years}  {sex}",
        "<patient_id> {patient_id}  <visit> {visit}",
        "<admitted> {admitted}  {physician}",
    ),
    (
        "{hospital}",
        "<patient_id>\t{patient_id}",
        "<name>\t{name}",
        "<birth_date>\t{birth_date}",
        "<order_number>\t{order_number}",
    ),
)
_CAPITAL_MM = (2.0, 3.0)
_WIDEST_TEXT_MM = 70
_MARGIN_MM = 3
_DOTS_PER_MM = 16
_CLEARANCE_MM = 1
_PLACES_TRIED = 40


@dataclass(frozen=True, eq=False)
class Label:
    """A sticker before it is stuck on."""

    drawing: Drawing
    paper_rgb: tuple[int, int, int]
    truth: StickerTruth

    def outline_mm(self, centre_mm: tuple[float, float] = (0, 0)) -> Points:
        """Its four corners once it is turned, clockwise from its own top left."""
        half = np.array([self.drawing.width_mm, self.drawing.height_mm]) / 2
        corners = half * [[-1, -1], [1, -1], [1, 1], [-1, 1]]
        turn = cv2.getRotationMatrix2D((0, 0), self.truth.turn_deg, 1)[:, :2]
        return (corners @ turn.T + centre_mm).astype(np.float32)

    def covers(self, box_mm: Box, centre_mm: tuple[float, float]) -> bool:
        left, top, right, bottom = box_mm
        box = np.array([[left, top], [right, top], [right, bottom], [left, bottom]], np.float32)
        return cv2.intersectConvexConvex(self.outline_mm(centre_mm), box)[0] > 0


def print_label(identity: Identity, language: str, around: datetime | None, rng: Random) -> Label:
    """In the hospital's language, but with its own printer's font and forms."""
    wording = random_wording(language, rng)
    identity = wording.spelled(identity)
    values = decoy_values(around, wording, rng) | identity_values(identity, wording)
    font = random_lettering_font(("arial", "arial", "vera", "dejavu_mono", "courier"), _CAPITAL_MM, rng)
    band: Band = {0: rng.choice(_TEMPLATES)}
    block = set_bands([band], values, wording, Lettering(font, 1.55, 2, False), _WIDEST_TEXT_MM)
    barcode = identity.patient_id if identity.patient_id and rng.random() < 0.7 else values["visit"]
    bars_height = rng.uniform(4, 8)
    bars_first = rng.random() < 0.3
    bars_top = _MARGIN_MM + (0 if bars_first else block.height_mm)
    bars = _bars(barcode, (_MARGIN_MM + 1, bars_top), bars_height, rng.choice((4, 5, 6)) / _DOTS_PER_MM)
    drawing = Drawing(
        round(max(block.width_mm + _MARGIN_MM, bars[-1].box_mm[2] + 1, 45) + _MARGIN_MM),
        round(block.height_mm + bars_height + 2 * _MARGIN_MM),
        (0, 0, 0, 0),
        bars=bars,
        texts=block.at(_MARGIN_MM, _MARGIN_MM + (bars_height + 1.5 if bars_first else 0)),
    )
    shown = shown_identity(identity, {token for _, token, _ in piece_boxes(block.texts)})
    truth = StickerTruth(
        shown,
        wording.date(shown.birth_date) if shown.birth_date else None,
        barcode,
        turn_deg=rng.choice((0, 0, 0, 0, 0, 0, 90, -90)) + rng.triangular(-6, 6),
        lines=tuple(plain_text(text.pieces) for text in block.texts),
    )
    return Label(drawing, rng.choice(((255, 255, 255), (246, 246, 242), (252, 246, 205))), truth)


def find_place(
    label: Label, page: Drawing, margin_texts: list[Text], over_header: bool, rng: Random
) -> tuple[float, float]:
    """A centre that leaves the traces and their names free. The paper grows until there is one."""
    width, height = (np.ceil(np.ptp(label.outline_mm(), axis=0)).astype(int) + 2 * _CLEARANCE_MM).tolist()
    footprint = np.ones((height, width), np.uint8)
    value_boxes = [box for _, token, box in piece_boxes(margin_texts) if token != FIXED_TEXT]
    while True:
        taken = _occupied(page, page.texts if over_header else page.texts + margin_texts)
        blocked = cv2.dilate(taken, footprint, borderValue=(1,))
        free = np.argwhere(blocked == 0)[:, ::-1]
        centres = [(float(x), float(y)) for x, y in rng.choices(free, k=_PLACES_TRIED)] if len(free) else []
        if over_header:
            centres.sort(key=lambda centre: not any(label.covers(box, centre) for box in value_boxes))
        if centres:
            return centres[0]
        if height > width:
            page.width_mm += 6
        else:
            page.height_mm += 6


def covered_keys(label: Label, centre_mm: tuple[float, float], texts: list[Text]) -> frozenset[str]:
    """The values of which the sticker touches some part that is not printed again elsewhere."""
    printed = set()
    in_sight = set()
    for characters, token, box in piece_boxes(texts):
        printed.add((characters, token))
        if not label.covers(box, centre_mm):
            in_sight.add((characters, token))
    return frozenset(token for _, token in printed - in_sight) - {FIXED_TEXT}


def stick_on(image: Image, label: Label, centre_mm: tuple[float, float], px_per_mm: float) -> None:
    drawing = label.drawing
    size = (round(drawing.width_mm * _DOTS_PER_MM), round(drawing.height_mm * _DOTS_PER_MM))
    stationery = Stationery(label.paper_rgb, major="none", minor="none", dots_per_mm=_DOTS_PER_MM)
    printed, _ = print_window(drawing, stationery, (0, 0, drawing.width_mm, drawing.height_mm), size)
    cv2.rectangle(printed, (0, 0), (size[0] - 1, size[1] - 1), (190, 190, 190), 2)  # The edge's shadow.
    printed = cv2.GaussianBlur(printed, (3, 3), 0.6)
    outline = label.outline_mm(centre_mm) * np.float32(px_per_mm)
    left, top, width, height = cv2.boundingRect(outline)
    corners = np.array([[0, 0], [size[0], 0], size], np.float32)
    move = cv2.getAffineTransform(corners, outline[:3] - np.array([left, top], np.float32))
    under = image[top : top + height, left : left + width]
    under[:] = cv2.warpAffine(
        printed, move, under.shape[1::-1], under.copy(), borderMode=cv2.BORDER_TRANSPARENT
    )


def _bars(text: str, corner_mm: tuple[float, float], height_mm: float, module_mm: float) -> list[Bar]:
    code = Code128(text)
    code.validate()
    code.encode()
    left, top = corner_mm
    bars = []
    for letter in code.decompose():  # "A" is a bar of one module, "b" a space of two.
        right = left + (ord(letter.lower()) - ord("a") + 1) * module_mm
        if letter.isupper():
            bars.append(Bar((left, top, right, top + height_mm), False))
        left = right
    return bars


def _occupied(page: Drawing, texts: list[Text]) -> Image:
    """One pixel to the millimetre."""
    taken = np.zeros((int(page.height_mm), int(page.width_mm)), np.uint8)
    for curve in page.curves:
        left, top, width, height = cv2.boundingRect(
            np.column_stack([curve.x_mm, curve.y_mm]).astype(np.int32)
        )
        cv2.rectangle(taken, (left, top), (left + width, top + height), (1,), cv2.FILLED)
    for _, _, box in piece_boxes(texts):
        cv2.rectangle(taken, (int(box[0]), int(box[1])), (int(box[2]) + 1, int(box[3]) + 1), (1,), cv2.FILLED)
    return taken
