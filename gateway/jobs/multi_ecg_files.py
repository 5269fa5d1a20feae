"""Which claims stand for which ECG, when one file holds several.

A file is taken to be one patient's, as a document scanner's index means it, until anything in it says
otherwise. From then on it is a mixed stack, and an ECG goes out only under its own or its cover's barcode.
"""

from collections.abc import Sequence
from itertools import combinations

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.identity.lookalike import differences
from gateway.jobs.task_types import FoundEcg

_SOURCE = "file"


def attribute(
    file_claims: Sequence[Claim], found: Sequence[FoundEcg], *, shared_identity: bool
) -> list[list[Claim]]:
    return [
        [
            *file_claims,
            *each.claims,
            *each.cover_claims,
            *_note(file_claims, found, position, shared_identity),
        ]
        for position, each in enumerate(found)
    ]


def _note(
    file_claims: Sequence[Claim], found: Sequence[FoundEcg], position: int, shared_identity: bool
) -> list[Claim]:
    """What must be said of an ECG that has only the identity of the pages around it."""
    ecg = found[position]
    covered = [each for each in found if ecg.cover_claims and each.cover_claims == ecg.cover_claims]
    # A cover sheet vouches for the page behind it. For later pages it is no better than a file name.
    own = ecg.claims + (ecg.cover_claims if covered and covered[0] is ecg else ())
    if len(found) == 1 or any(claim.identifies for claim in own):
        return []
    around = [claim for each in covered or found for claim in each.claims + each.cover_claims]
    place = f"This is ECG {position + 1} of {len(found)} in one file"
    if _names_several([*file_claims, *around]):
        return [Claim(_SOURCE, problem=f"{place}, whose pages name different patients.")]
    if not shared_identity:
        return [Claim(_SOURCE, problem=f"{place}, and nothing on its own page says whose it is.")]
    return [Claim(_SOURCE, caution=f"{place}; its own page does not name the patient.")]


def _names_several(claims: Sequence[Claim]) -> bool:
    stated = {claim.patient_id for claim in claims if claim.source != PRINTED} - {""}
    orders = {claim.accession or claim.order_number for claim in claims} - {""}
    printed = {claim.patient_id for claim in claims if claim.source == PRINTED}
    # One character apart may be OCR's doing.
    return (
        len(stated) > 1 or len(orders) > 1 or any(differences(*pair) > 1 for pair in combinations(printed, 2))
    )
