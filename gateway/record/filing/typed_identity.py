"""Where an ECG would go on a person's word, and what speaks against that. Nothing here changes the record."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import BARCODE, PERSON, Claim, from_json
from gateway.identity.demographics import disagreement
from gateway.identity.named_patient import ConflictError
from gateway.identity.printed.evidence import Detail, Suspect, Verdict, weigh
from gateway.identity.printed.filing import SLIP_SIGNS, check_print, may_be_mistyped
from gateway.identity.printed.names import Fit, match_name
from gateway.identity.printed.numbers import differences as signs_between
from gateway.identity.printed.suspects import Register
from gateway.identity.resolve import Resolution, resolve
from gateway.record.errors import Difference, RefusedError
from gateway.record.filing.demographics import first_patient_id
from gateway.record.filing.identify import predates_birth, receipt_of
from gateway.record.filing.proposing import header_of, printed_as
from pipeline.printed_header import PrintedHeader
from storage.records import Ecg
from storage.register import Patient
from storage.routing import site_of
from storage.states import HoldCode

_ACCEPTED = (None, HoldCode.NO_DATE)
"""An archive's page may have its patient, and still wait for its date."""


@dataclass(frozen=True)
class Placement:
    found: Resolution
    claims: list[Claim]
    """The person's, and those of the file that agree with it."""
    agrees: list[Detail]
    """What the print bears out."""
    differences: list[Difference]


def claim_for(patient: Patient) -> Claim:
    """A person's word for a patient whom they picked from the register."""
    return Claim(
        PERSON, patient.identifier, patient.issuer, issuer_oid=patient.issuer_oid, id_type=patient.id_type
    )


def placement_of(
    session: Session, config: Config, ecg: Ecg, typed: Claim, acquired_at: datetime | None = None
) -> Placement:
    """Raises RefusedError where no confirmation could help, as for another patient's order."""
    found, claims = _resolved(session, config, ecg, typed, acquired_at)
    patient = found.patient
    differences = list(_from_known_details(ecg, patient, typed)) if patient else []
    agrees: list[Detail] = []
    register = Register(session, config.identity, site_of(session, ecg.item_id).issuer)
    if config.identity.printed_id != "off":
        agrees, from_print = _from_print(register, config, ecg, patient, claims[0])
        # Whatever its print says against its present patient has been weighed before, unless that changed.
        if patient is None or patient is not ecg.patient or ecg.contradiction:
            differences += from_print
    if patient is None or patient is not ecg.patient:
        differences += _from_barcodes(ecg, register.suspect(patient, claims[0]))
    if predates_birth(config, ecg, found):
        day = (found.dating.acquired_at or ecg.received_at).astimezone(config.zone).date()
        text = f"The ECG is dated {day}, before this patient was born."
        differences.append(Difference(ecg.id, "before_birth", "birth date", text))
    return Placement(found, claims, agrees, differences)


def _resolved(
    session: Session, config: Config, ecg: Ecg, typed: Claim, acquired_at: datetime | None
) -> tuple[Resolution, list[Claim]]:
    """The person's claim decides. The file's name and order are kept as far as they agree with it."""
    receipt = receipt_of(session, config, ecg)
    look_up = partial(
        resolve, session, config, receipt=replace(receipt, set_time=acquired_at or receipt.set_time)
    )
    alone = look_up([typed])
    if alone.hold_code not in _ACCEPTED:
        # Details that are not the patient's are a difference. Once that is confirmed they are dropped.
        bare = replace(typed, family_name="", given_name="", middle_name="", birth_date=None, sex=None)
        by_number = look_up([bare])
        if by_number.hold_code not in _ACCEPTED or by_number.patient is None:
            is_early = alone.hold_code == HoldCode.NO_ORDER
            raise RefusedError("No such order has arrived." if is_early else alone.hold_reason)
        typed = bare
        alone = by_number
    identifier = alone.patient.identifier if alone.patient else typed.patient_id
    # Details that came without an ID are those of the patient whom it first went to.
    fitting = (identifier, "") if first_patient_id(ecg) in (None, identifier) else (identifier,)
    support = [each for each in from_json(ecg.claims) if not each.header and each.patient_id in fitting]
    together = look_up([typed, *support])
    return (together, [typed, *support]) if together.hold_code in _ACCEPTED else (alone, [typed])


def _from_known_details(ecg: Ecg, patient: Patient, typed: Claim) -> Iterator[Difference]:
    name = ", ".join(filter(None, (patient.family_name, patient.given_name)))
    for known, part in (
        (name, Claim(family_name=typed.family_name, given_name=typed.given_name)),
        (patient.birth_date, Claim(birth_date=typed.birth_date)),
        (patient.sex, Claim(sex=typed.sex)),
    ):
        if detail := disagreement(patient, part):
            text = f"The patient with this ID has another {detail}, which stays as it is: {known}."
            yield Difference(ecg.id, _code("known", detail), detail, text)


def _from_print(
    register: Register, config: Config, ecg: Ecg, patient: Patient | None, typed: Claim
) -> tuple[list[Detail], list[Difference]]:
    header = header_of(ecg)
    today = ecg.received_at.astimezone(config.zone).date()
    suspect = register.suspect(patient, typed)
    evidence = weigh(header, suspect, today)
    details = evidence.objections
    is_strict = register.rules.printed_id == "strict" and "ID" not in evidence.agreeing
    is_foreign = is_strict and evidence.details(Verdict.FOREIGN)
    if "ID" not in details and (is_foreign or may_be_mistyped(header, suspect, evidence)):
        details.insert(0, "ID")
    differences = [
        Difference(ecg.id, _code("printed", detail), detail, _as_printed(header, detail, suspect))
        for detail in details
    ]
    if not differences:
        try:
            check_print(register, header, patient, typed, today)
        except ConflictError as conflict:
            differences.append(Difference(ecg.id, "printed_patient", "print", str(conflict)))
    return [each for each in evidence.agreeing if each not in details], differences


def _from_barcodes(ecg: Ecg, suspect: Suspect) -> list[Difference]:
    """Only what may be a slip of the fingers. A wholly different barcode is often a stray cover sheet."""
    coded = [each.patient_id for each in from_json(ecg.claims) if each.source == BARCODE and each.patient_id]
    signs, nearest = min(
        ((signs_between(text, each), text) for text in coded for each in suspect.numbers), default=(0, "")
    )
    if not 0 < signs <= SLIP_SIGNS:
        return []
    return [Difference(ecg.id, "barcode_id", "ID", f"Its barcode gives another ID: {nearest}.")]


def _as_printed(header: PrintedHeader, detail: Detail, suspect: Suspect) -> str:
    others = (
        text
        for text in printed_as(header, detail)
        if text not in suspect.numbers
        and (detail != "name" or match_name(text, suspect.person).fit < Fit.SAME)
    )
    text = next(others, None)
    return f"The page prints another {detail}: {text}." if text else f"The page prints another {detail}."


def _code(source: str, detail: str) -> str:
    return f"{source}_{detail.lower().replace(' ', '_')}"
