"""The patients whom some ECGs may belong to, each with what assigning them would do."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.console.auth.sessions import Caller
from gateway.console.queries.worklist import Text, patient_of
from gateway.console.schemas import desk, responses
from gateway.identity.identifiers import text_at
from gateway.identity.order_lookup import open_orders
from gateway.identity.visit_lookup import current_visit, visits_of
from gateway.record.errors import RefusedError
from gateway.record.filing.dates import checked_time
from gateway.record.filing.proposing import Suggestion, suggestions_for
from gateway.record.filing.typed_identity import Placement, claim_for, placement_of
from gateway.record.register.search import search_register
from gateway.record.results.versions import get_ecg
from storage.records import Ecg
from storage.register import Order, Patient
from storage.states import DATED, HoldCode

_MOST_SUGGESTED = 7
_MOST_FOUND = 30
_IDENTIFIERS = {"ID", "order number", "name", "birth date"}


class Search(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    ecg: Annotated[list[int], Field(min_length=1, max_length=1000)]
    """The ECGs that are to go to one patient."""
    search: Text = ""
    """Any of an ID, the beginnings of names, a birth date or year, a ward and an order's number."""
    ordered: bool = False
    """Only patients with an open ECG order. With neither this nor `search`, the answer is the proposals."""
    acquired_at: datetime | None = None
    """The time that will be given with the patient."""


def find_candidates(who: Caller, wanted: Search) -> desk.Candidates:
    config = who.gateway.config
    is_search = bool(wanted.search or wanted.ordered)
    with who.gateway.database.reading() as session:
        ecgs = [get_ecg(session, ecg_id) for ecg_id in dict.fromkeys(wanted.ecg)]
        acquired_at = wanted.acquired_at and checked_time(config, ecgs[0], wanted.acquired_at)
        if is_search:
            found = search_register(session, wanted.search, has_order=wanted.ordered, limit=_MOST_FOUND + 1)
            suggestions = dict.fromkeys(found, Suggestion())
        else:
            suggestions = suggestions_for(session, config, ecgs)
        shown = list(suggestions.items())[: _MOST_FOUND if is_search else _MOST_SUGGESTED]
        candidates = []
        for patient, suggestion in shown:
            candidate = _candidate(session, config, ecgs, patient, suggestion.why, acquired_at)
            if not (suggestion.is_neighbour and candidate.differences):
                candidates.append(candidate)
        is_favoured = not is_search and _is_first_favoured(candidates, ecgs)
    patient_ids = [each.patient.patient_id for each in candidates]
    if is_search or candidates:
        who.audit("patient_looked_up", search=wanted.search, patient_ids=patient_ids)
    return desk.Candidates(
        candidates=candidates, is_first_favoured=is_favoured, more=is_search and len(suggestions) > len(shown)
    )


def _candidate(
    session: Session,
    config: Config,
    ecgs: Sequence[Ecg],
    patient: Patient,
    why: str,
    acquired_at: datetime | None,
) -> desk.Candidate:
    visit = current_visit(config.identity, visits_of(session, patient))
    candidate = desk.Candidate(
        patient=patient_of(patient),
        ward=text_at(visit.details.get("location")) if visit else "",
        why=why,
        agrees=[],
        differences=[],
        refusal=None,
        recorded_at=None,
        order=None,
        open_orders=[],
    )
    try:
        placements = [placement_of(session, config, ecg, claim_for(patient), acquired_at) for ecg in ecgs]
    except RefusedError as error:
        candidate.refusal = str(error)
    else:
        _add_outcome(session, config, candidate, ecgs[0], placements)
    return candidate


def _add_outcome(
    session: Session, config: Config, candidate: desk.Candidate, first: Ecg, placements: Sequence[Placement]
) -> None:
    differences = [each for placement in placements for each in placement.differences]
    agrees = dict.fromkeys(each for placement in placements for each in placement.agrees)
    candidate.differences = list(map(responses.Difference.model_validate, differences))
    candidate.agrees = [each for each in agrees if all(each != other.detail for other in differences)]
    found = placements[0].found
    if found.dating.basis in DATED:
        candidate.recorded_at = found.dating.acquired_at
    if found.order:
        candidate.order = _order(found.order)
    elif found.patient and len(placements) == 1:
        at = found.dating.acquired_at or first.received_at
        candidate.open_orders = list(map(_order, open_orders(session, config, found.patient, at)))


def _order(order: Order) -> desk.OpenOrder:
    number = order.placer_number or order.filler_number
    return desk.OpenOrder(order_number=number, accession=order.accession, ordered_at=order.ordered_at)


def _is_first_favoured(candidates: Sequence[desk.Candidate], ecgs: Sequence[Ecg]) -> bool:
    """One key must never file a page on a mere guess, nor put it back where a person took it from."""
    if not candidates or candidates[0].refusal or any(ecg.hold_code == HoldCode.WITHDRAWN for ecg in ecgs):
        return False
    first, *others = candidates
    if any(ecg.contradiction for ecg in ecgs):
        return False
    if all(ecg.patient_id == first.patient.key for ecg in ecgs):
        return True
    named_by = _IDENTIFIERS & {*first.agrees}
    return bool(named_by) and not any(
        named_by <= {*each.agrees} and len(each.differences) <= len(first.differences) for each in others
    )
