"""What a page itself says about its patient: its barcodes and its print."""

from dataclasses import replace
from datetime import tzinfo

import cv2
import zxingcpp

from gateway.identity.claims.claim import BARCODE, PRINTED, Claim, claim_from_pattern
from pipeline.page import Image
from pipeline.result import EcgResult


def barcode_claims(image: Image, pattern: str | None, zone: tzinfo | None) -> list[Claim]:
    """Paper stock and labels carry other barcodes too, so only those that fit the site's pattern count."""
    if not pattern:
        return []
    texts = {barcode.text for barcode in zxingcpp.read_barcodes(_without_grid(image))}
    claims = (claim_from_pattern(BARCODE, pattern, text, zone=zone) for text in sorted(texts))
    return [claim for claim in claims if claim]


def print_claims(result: EcgResult) -> list[Claim]:
    """The part of the printed header that is about the patient and the time. Empty if there is none."""
    if result.header is None:
        return []
    header = replace(result.header, measurements={}, settings={}, statements=())
    if not any(vars(header).values()):
        return []
    return [Claim(PRINTED, header=header, is_ecg=result.reading.sheet is not None)]


def _without_grid(image: Image) -> Image:
    """In the brightest channel a coloured grid is as light as the paper."""
    red, green, blue = cv2.split(image)
    return cv2.max(cv2.max(red, green), blue)
