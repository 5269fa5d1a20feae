"""What the page says about its patient: barcodes, which identify, and the printed ID, which only checks."""

import re
from collections.abc import Sequence
from datetime import tzinfo

import zxingcpp

from gateway.identity.claims.claim import BARCODE, PRINTED, Claim, claim_from_pattern
from pipeline.cart_text.ocr import text_of, without_grid
from pipeline.page import Image, Word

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


def barcode_claims(image: Image, pattern: str | None, zone: tzinfo | None) -> list[Claim]:
    """Paper stock and labels carry other barcodes too, so only those that fit the site's pattern count."""
    if not pattern:
        return []
    texts = {barcode.text for barcode in zxingcpp.read_barcodes(without_grid(image))}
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
    """For a PDF's own text."""
    return printed_in_text(text_of(words))
