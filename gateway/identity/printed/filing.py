"""Finds the one patient whom a page's print names by two identifiers, and checks other sources against it."""

from dataclasses import dataclass, replace
from datetime import date

from sqlalchemy import select

from gateway.identity.claims.claim import PRINTED, Claim
from gateway.identity.named_patient import ConflictError
from gateway.identity.patient_lookup import charts, survivor
from gateway.identity.printed.evidence import Evidence, Suspect, Verdict, best_name_match, weigh
from gateway.identity.printed.names import Fit, NameMatch, match_name
from gateway.identity.printed.numbers import numbers_on, one_sign_away, spellings
from gateway.identity.printed.suspects import Register, order_numbers
from pipeline.printed_header import LEGIBLE, PrintedHeader, PrintedId
from storage.register import Patient
from storage.states import OrderState

NOTHING_SAYS = "Nothing that came with this ECG says whose it is."
SLIP_SIGNS = 2
"""Two digits that have changed places."""
_FOREIGN_ID = "The ID printed on the page does not seem to be this patient's ID. Check the page."
_LOOKALIKE = "The print on the page fits a twin or a namesake at least as well as the patient with its ID."


class NotIdentifiedError(Exception):
    """Why the print alone does not settle whose the page is. It holds no patient data."""


@dataclass(frozen=True)
class Candidate:
    """A patient whose ID, or whose order's number, is on the page."""

    named: Patient
    """The row, which may be retired."""
    number: PrintedId
    is_by_order: bool
    evidence: Evidence

    @property
    def chart(self) -> Patient:
        return survivor(self.named)


def claim_from_print(register: Register, header: PrintedHeader, today: date) -> Claim:
    """Raises ConflictError if the print names several people, and NotIdentifiedError if it falls short."""
    found = candidates(register, header, today)
    fitting = [each for each in found if each.evidence.has_two_identifiers]
    if len({each.chart for each in fitting}) > 1:
        raise ConflictError("The print on the page names different patients.")
    if not fitting:
        raise NotIdentifiedError(_shortfall(header, found))
    chosen = fitting[0]
    if differing := chosen.evidence.details(Verdict.DIFFERS):
        raise ConflictError(f"The {differing[0]} printed on the page does not go with the rest of its print.")
    if doubted := chosen.evidence.objections:
        raise NotIdentifiedError(f"The {doubted[0]} printed on the page may be somebody else's.")
    if header.unread_stickers:
        raise NotIdentifiedError("A sticker on the page could not be read, and may name somebody else.")
    if not chosen.is_by_order and len(register.charts_with_id(chosen.number)) > 1:
        raise NotIdentifiedError("Several patients have the ID that is printed on the page.")
    if _has_lookalike(register, header, chosen):
        raise NotIdentifiedError(_LOOKALIKE)
    return _claim_of(chosen)


def candidates(register: Register, header: PrintedHeader, today: date) -> list[Candidate]:
    """Those named by an ID come first. Only the hospital's own systems can vouch for a patient."""
    numbers = [number for number in numbers_on(header) if number.confidence >= LEGIBLE]
    named = [
        (row, number, False)
        for number in numbers
        if number in header.ids
        for rows in register.rows_with_id(number).values()
        for row in rows
    ]
    named += [
        (order.named_patient or order.patient, number, True)
        for number in numbers
        for order in register.orders_with_number(number)
    ]
    found: dict[Patient, Candidate] = {}
    for row, number, is_by_order in named:
        chart = survivor(row)
        if chart.registered and chart not in found:
            found[chart] = Candidate(row, number, is_by_order, weigh(header, register.suspect(chart), today))
    return list(found.values())


def check_print(
    register: Register, header: PrintedHeader, chart: Patient | None, claim: Claim, today: date
) -> Evidence:
    """Raises ConflictError if the print shows the page to be somebody else's than the claim's patient's."""
    evidence = weigh(header, register.suspect(chart, claim), today)
    differing = evidence.details(Verdict.DIFFERS)
    if register.rules.printed_id == "strict" and "ID" not in evidence.agreeing:
        differing += evidence.details(Verdict.FOREIGN)
    if evidence.points_elsewhere:
        differing += evidence.details(Verdict.SECOND_PERSON)
    if differing:
        raise ConflictError(f"The {differing[0]} printed on the page is not this patient's.")
    if any(_is_somebody_else(each, evidence, chart) for each in candidates(register, header, today)):
        raise ConflictError("The print on the page names another patient.")
    if chart and any(_fits_better(header, twin, evidence) for twin in _twins(register, chart)):
        raise ConflictError("The name printed on the page is that of this patient's twin.")
    return evidence


def may_be_mistyped(header: PrintedHeader, suspect: Suspect, evidence: Evidence) -> bool:
    """A printed ID that is nearly the patient's passes for a misreading, unless a person typed the latter."""
    is_borne_out = isinstance(suspect.person, Patient) and {"name", "birth date"} & {*evidence.agreeing}
    if is_borne_out or "ID" in evidence.agreeing:
        return False
    return any(
        0 < suspect.signs_from_nearest(number) <= SLIP_SIGNS
        for number in header.ids
        if number.confidence >= LEGIBLE and number.label in ("own", "none")
    )


def _is_somebody_else(candidate: Candidate, evidence: Evidence, chart: Patient | None) -> bool:
    """A second chart of the same person is nobody else."""
    other = candidate.chart
    is_namesake = match_name(f"{other.family_name} {other.given_name}", evidence.person).fit == Fit.SAME
    return candidate.evidence.has_two_identifiers and other is not chart and not is_namesake


def cautions_from(evidence: Evidence) -> list[str]:
    """For a page that is sent under another source's word."""
    slight = () if evidence.has_two_identifiers else (Verdict.DOUBTFUL,)
    cautions = [
        f"The {detail} printed on the page may not be this patient's. Check the page."
        for detail in evidence.details(Verdict.SECOND_PERSON, *slight)
    ]
    is_foreign = evidence.details(Verdict.FOREIGN) and not {"ID", "name", "birth date"} & {*evidence.agreeing}
    return [*cautions, _FOREIGN_ID] if is_foreign else cautions


def with_printed_order(register: Register, header: PrintedHeader, chart: Patient, claim: Claim) -> Claim:
    """Adds the number of the patient's open order that the page prints. A cart may still hold an old one."""
    printed = {
        order: text
        for number in numbers_on(header)
        for order in register.orders_with_number(number)
        for text in spellings(number)
        if order.patient is chart and order.state == OrderState.OPEN and text in order_numbers(order)
    }
    if len(printed) != 1:
        return claim
    order, text = printed.popitem()
    return replace(claim, accession=text) if text == order.accession else replace(claim, order_number=text)


def _shortfall(header: PrintedHeader, found: list[Candidate]) -> str:
    if any(each.evidence.objections for each in found if each.number.label == "own"):
        return "The ID printed on the page is a known patient's, but the rest of its print does not fit them."
    if any(each.number.label == "own" for each in found):
        return "The page prints a known patient's ID, but no name or birth date that bears it out."
    if any(each.label == "own" for each in header.ids):
        return "The ID printed on the page is not that of a patient whom the hospital's systems have named."
    return NOTHING_SAYS


def _claim_of(chosen: Candidate) -> Claim:
    """The name and birth date are the register's, in so far as the print bears them out."""
    row = chosen.named
    chart = chosen.chart
    claim = Claim(PRINTED, row.identifier, row.issuer, issuer_oid=row.issuer_oid, id_type=row.id_type)
    if "name" in chosen.evidence.agreeing:
        claim = replace(claim, family_name=chart.family_name, given_name=chart.given_name)
    if "birth date" in chosen.evidence.agreeing:
        claim = replace(claim, birth_date=chart.birth_date)
    return claim


def _has_lookalike(register: Register, header: PrintedHeader, chosen: Candidate) -> bool:
    """Whether only the number tells the patient from one whom it could have been mistaken for."""
    chart = chosen.chart
    twins = _twins(register, chart)
    if any(_fits_better(header, twin, chosen.evidence) for twin in twins):
        return True
    rivals = list(twins)
    if not chosen.number.is_sure or chosen.evidence.name < NameMatch(Fit.SAME):
        near = select(Patient).where(Patient.identifier.in_(one_sign_away(chosen.named.identifier)))
        rivals += [each for each in charts(register.session.scalars(near)) if each is not chart]
    return any(_fits_as_well(header, rival, chosen.evidence) for rival in rivals)


def _twins(register: Register, chart: Patient) -> list[Patient]:
    """Those with the same birth date and family name, but for a second chart of the same person."""
    if chart.birth_date is None or not chart.family_name:
        return []
    born_alike = charts(
        register.session.scalars(select(Patient).where(Patient.birth_date == chart.birth_date))
    )
    return [
        other
        for other in born_alike
        if other.name_key != chart.name_key
        and match_name(chart.family_name, other).fit >= Fit.FAMILY_NAME_ONLY
    ]


def _fits_better(header: PrintedHeader, twin: Patient, evidence: Evidence) -> bool:
    """Whether one of the printed names is letter for letter the twin's, or nearer to it."""
    return any(
        (theirs := match_name(name.text, twin)).fit >= Fit.SIMILAR
        and theirs > match_name(name.text, evidence.person)
        for name in header.names
        if name.is_sure
    )


def _fits_as_well(header: PrintedHeader, rival: Patient, evidence: Evidence) -> bool:
    if "name" in evidence.agreeing and best_name_match(header, rival) < evidence.name:
        return False
    born = rival.birth_date
    if "birth date" in evidence.agreeing and not (
        born and any(each.can_be(born) for each in header.birth_dates)
    ):
        return False
    return not any(each.is_sure and rival.sex not in (None, each.sex) for each in header.sexes)
