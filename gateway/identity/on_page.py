"""What the page says about its patient: barcodes, which identify, and the printed ID, which only checks."""

import logging
import os
import re
import shutil
import subprocess
from datetime import tzinfo

import cv2
import zxingcpp

from gateway.identity.claim import BARCODE, PRINTED, Claim, claim_from_pattern
from pipeline.page import Image
from pipeline.result import Sheet

log = logging.getLogger(__name__)
_LABELLED_ID = re.compile(
    r"(?i)(?:\b(?P<before>[a-z]+)[ .-]?)??\b(?:(?:patient|pat\.?) ?-?(?:id|no\.?|number)|mrn|id) ?[:#] ?"
    r"(?!\d\d?-\w{1,3}-\d{4}\b|\d{4}-\d\d-\d\d\b)(?P<id>[a-z-]*\d[a-z\d-]*)(?![a-z\d-]*[/:.]\d)"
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
_NOT_THE_PATIENT |= {"exam", "test", "physician", "doctor", "secondary", "account", "location", "ecg", "room"}
_SHORTEST_ID = 4
_OCR_PX_PER_MM = 8
_OCR_TIMEOUT_S = 20


def barcode_claims(image: Image, pattern: str | None, zone: tzinfo | None) -> list[Claim]:
    """Paper stock and labels carry other barcodes too, so only those that fit the site's pattern count."""
    if not pattern:
        return []
    # The brightest channel drops a coloured grid from under a label.
    red, green, blue = cv2.split(image)
    texts = {barcode.text for barcode in zxingcpp.read_barcodes(cv2.max(cv2.max(red, green), blue))}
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


def printed_in_picture(sheet: Sheet) -> list[Claim]:
    """Reads the header, above the traces. Finds nothing if Tesseract is not installed."""
    tesseract = shutil.which("tesseract")
    height = int(sheet.image.shape[0] * min(0.4, min(trace.box.top for trace in sheet.traces) + 0.03))
    if not tesseract or height < 2 * _OCR_PX_PER_MM:
        return []
    header = sheet.image[:height].max(axis=2)
    scale = min(2, _OCR_PX_PER_MM / (sheet.px_per_mm or _OCR_PX_PER_MM))
    header = cv2.resize(
        header, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
    )
    command = [tesseract, "stdin", "stdout", "--psm", "11", "-c", "tessedit_do_invert=0"]
    try:
        done = subprocess.run(
            command,
            input=cv2.imencode(".pgm", header)[1].tobytes(),
            capture_output=True,
            timeout=_OCR_TIMEOUT_S,
            check=True,
            env={**os.environ, "OMP_THREAD_LIMIT": "1"},
        )
    except (OSError, subprocess.SubprocessError) as error:
        log.warning("the printed ID was not checked: tesseract gave %s", type(error).__name__)
        return []
    return printed_in_text(" ".join(done.stdout.decode(errors="replace").split()))
