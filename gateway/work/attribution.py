"""Which claims stand for which ECG, when one file holds several.

A file is taken to be one patient's, as a document scanner's index means it, until anything in it says
otherwise. From then on it is a mixed stack, and an ECG goes out only under its own or its cover's barcode.
"""

from collections.abc import Sequence
from itertools import combinations

from gateway.identity.claim import PRINTED, Claim
from gateway.identity.lookalike import differences
from gateway.work.tasks import FoundEcg

_SOURCE = "file"


def attribute(
    file_claims: Sequence[Claim], found: Sequence[FoundEcg], *, shared_identity: bool
) -> list[list[Claim]]:
    own = [[*each.claims, *each.cover_claims] for each in found]
    if len(found) == 1:
        return [[*file_claims, *own[0]]]
    mixed = _names_several([*file_claims, *(claim for claims in own for claim in claims)])
    attributed = []
    for position, (each, claims) in enumerate(zip(found, own, strict=True), 1):
        place = f"This is ECG {position} of {len(found)} in one file"
        # A cover sheet vouches for the page behind it. For later pages it is no better than a file name.
        under_cover = [
            other for other in found if each.cover_claims and other.cover_claims == each.cover_claims
        ]
        is_inherited = bool(under_cover) and under_cover[0] is not each
        if any(claim.identifies for claim in (each.claims if is_inherited else claims)):
            note = []
        elif (
            _names_several([*each.cover_claims, *(c for e in under_cover for c in e.claims)])
            if is_inherited
            else mixed
        ):
            note = [Claim(_SOURCE, problem=f"{place}, whose pages name different patients.")]
        elif not shared_identity:
            note = [Claim(_SOURCE, problem=f"{place}, and nothing on its own page says whose it is.")]
        else:
            note = [Claim(_SOURCE, caution=f"{place}; its own page does not name the patient.")]
        attributed.append([*file_claims, *claims, *note])
    return attributed


def _names_several(claims: Sequence[Claim]) -> bool:
    stated = {claim.patient_id for claim in claims if claim.source != PRINTED} - {""}
    orders = {claim.accession or claim.order_number for claim in claims} - {""}
    printed = {claim.patient_id for claim in claims if claim.source == PRINTED}
    # One character apart may be OCR's doing.
    return (
        len(stated) > 1 or len(orders) > 1 or any(differences(*pair) > 1 for pair in combinations(printed, 2))
    )
