"""What the page says about its patient: barcodes, which identify, and the printed ID, which only checks."""

import re
from collections.abc import Sequence
from datetime import tzinfo
from itertools import pairwise

import cv2
import zxingcpp

from gateway.identity.claim import BARCODE, PRINTED, Claim, claim_from_pattern
from gateway.identity.tesseract import Tesseract
from pipeline.page import Image, Word
from pipeline.result import Sheet

_LABELLED_ID = re.compile(
    r"(?i)(?:\b(?P<before>[a-z]+)[ .-]?)??\b(?:(?:patient|pat\.?) ?-?(?:id|no\.?|number)|mrn|id)"
    r"(?:\s*[:#]\s*| )(?!\d\d?-\w{1,3}-\d{4}\b|\d{4}-\d\d-\d\d\b)"
    r"(?P<id>[a-z-]*\d[a-z\d-]*)(?![a-z\d-]*[/:.]\d)"
)
_NOT_THE_PATIENT = {
    "order",
    "device",
    "cart",
    "site",
    "operator",
    "tech",
    "technician",
    "visit",
    "user",
    "study",
}
_NOT_THE_PATIENT |= {"exam", "test", "physician", "doctor", "secondary", "account", "location", "room"}
_SHORTEST_ID = 4
_OCR_PX_PER_MM = 8


def barcode_claims(image: Image, pattern: str | None, zone: tzinfo | None) -> list[Claim]:
    """Paper stock and labels carry other barcodes too, so only those that fit the site's pattern count."""
    if not pattern:
        return []
    texts = {barcode.text for barcode in zxingcpp.read_barcodes(_without_grid(image))}
    claims = (claim_from_pattern(BARCODE, pattern, text, zone=zone) for text in sorted(texts))
    return [claim for claim in claims if claim]


def printed_in_text(text: str) -> list[Claim]:
    matches = (
        match
        for match in _LABELLED_ID.finditer(text)
        if (match["before"] or "").lower() not in _NOT_THE_PATIENT
    )
    identifiers = dict.fromkeys(match["id"] for match in matches if len(match["id"]) >= _SHORTEST_ID)
    claims = (Claim(PRINTED, patient_id=identifier).cleaned() for identifier in identifiers)
    return [claim for claim in claims if claim.patient_id]


def printed_in_words(words: Sequence[Word]) -> list[Claim]:
    """For a PDF's own text. Words that stand apart go on separate lines, as OCR gives them."""
    text = words[0].text
    for before, word in pairwise(words):
        _, top, right, bottom = before.box_px
        is_near = (
            abs(word.box_px[0] - right) < bottom - top and word.box_px[1] < bottom and word.box_px[3] > top
        )
        text += (" " if is_near else "\n") + word.text
    return printed_in_text(text)


def printed_in_picture(sheet: Sheet, tesseract: Tesseract) -> list[Claim]:
    """Reads the header, above the traces."""
    height = int(sheet.image.shape[0] * min(0.4, min(trace.box.top for trace in sheet.traces) + 0.03))
    if height < 2 * _OCR_PX_PER_MM:
        return []
    header = _without_grid(sheet.image[:height])
    scale = min(2, _OCR_PX_PER_MM / (sheet.px_per_mm or _OCR_PX_PER_MM))
    return printed_in_text(
        tesseract.read(cv2.resize(header, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA))
    )


def _without_grid(image: Image) -> Image:
    """In the brightest channel a coloured grid is as light as the paper."""
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)
