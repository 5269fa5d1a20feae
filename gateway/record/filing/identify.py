"""Gives an ECG its patient or holds it, and takes it away again. The caller adds the version that says so."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.folders import Folder
from gateway.identity.claims.claim import PERSON, Claim, from_json
from gateway.identity.dating import Dating, Receipt
from gateway.identity.identifiers import Identifier
from gateway.identity.resolve import Resolution, resolve
from gateway.record.filing.duplicates import copies_of, signed_original, with_same_content
from gateway.record.filing.placement import release
from gateway.record.register.orders import note_answers
from gateway.record.register.patients import new_patient, update_patient
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version
from gateway.runtime.installation import SYSTEM
from storage.journal import audit
from storage.records import Ecg, Item, Result
from storage.routing import site_of
from storage.states import FOR_A_PERSON, Change, EcgState, HoldCode


def deciding_claims(ecg: Ecg) -> list[Claim]:
    """What its identity rests on: a person's decision, or else all that came with it."""
    return from_json(ecg.claims if ecg.assigned_claims is None else ecg.assigned_claims)


def resolve_ecg(
    session: Session, config: Config, ecg: Ecg, claims: Sequence[Claim] | None = None
) -> Resolution:
    """Looks the ECG's claims, or these in their place, up in the register."""
    receipt = receipt_of(session, config, ecg)
    return resolve(session, config, receipt.came_with if claims is None else claims, receipt)


def receipt_of(session: Session, config: Config, ecg: Ecg) -> Receipt:
    return replace(
        item_receipt(session, config, ecg.item),
        received_at=ecg.received_at,
        is_paper=bool(ecg.pages),
        set_time=ecg.acquired_at if ecg.is_redated else None,
        came_with=from_json(ecg.claims),
    )


def item_receipt(session: Session, config: Config, item: Item) -> Receipt:
    site = config.site_of(item.channel, item.origin)
    date_order = site.date_order if isinstance(site, Folder) else None
    return Receipt(
        item.received_at, item.backlog, issuer=site_of(session, item.id).issuer, date_order=date_order
    )


def take_dating(ecg: Ecg, dating: Dating) -> None:
    ecg.acquired_at = dating.acquired_at
    ecg.date_basis = dating.basis
    ecg.is_date_in_question = dating.is_old and not ecg.is_redated


def may_be_identified_again(ecg: Ecg) -> bool:
    """Whether more facts can release it without a person."""
    return ecg.state == EcgState.HELD and ecg.hold_code not in FOR_A_PERSON


def predates_birth(config: Config, ecg: Ecg, found: Resolution) -> bool:
    born = (found.patient and found.patient.birth_date) or found.claim.birth_date
    recorded_at = found.dating.acquired_at or ecg.received_at
    return born is not None and recorded_at.astimezone(config.zone).date() < born


def identify(
    session: Session,
    config: Config,
    ecg: Ecg,
    found: Resolution,
    person: str | None = None,
    row: Result | None = None,
) -> None:
    """Releases the ECG, holds it or marks it a duplicate. `row` is a reading that is about to be added."""
    is_assigned = bool(person) or ecg.assigned_claims is not None
    is_typed = is_assigned or any(each["source"] == PERSON for each in ecg.claims)
    if is_typed and not (is_assigned or found.hold_code) and predates_birth(config, ecg, found):
        found = replace(found, named=None, order=None)
        found = found.held(HoldCode.CONFLICT, "The ECG is dated before this patient was born.")
    claim = found.claim
    order = found.order
    actor = person or SYSTEM
    take_dating(ecg, found.dating)
    ecg.cautions = list(found.cautions)
    ecg.accession = (order and order.accession) or claim.accession
    ecg.placer_number = order.placer_number if order else claim.order_number
    ecg.visit = claim.visit
    if found.hold_code:
        hold(session, ecg, found.hold_code, found.hold_reason or "", actor)
        ecg.patient = found.patient
        return
    copies = with_same_content(session, ecg)
    original = next((each for each in copies if each.patient is found.patient), None)
    if copies and not original and not person and ecg.status != "unreadable":
        reason = f"The same ECG has been reported for another patient, as ECG {copies[0].id}."
        hold(session, ecg, HoldCode.CONFLICT, reason, actor)
        audit(session, actor, "claimed_for_another_patient", ecg_id=copies[0].id, by_ecg=ecg.id)
        return
    # Whoever assigns what was taken for a second scan says that it is an ECG of its own.
    if not original and not (person and ecg.state == EcgState.DUPLICATE):
        original = signed_original(session, ecg, row or ecg.current, found)
    patient = found.patient or new_patient(session, config.identity, Identifier.of_claim(claim))
    # Under a mistyped ID, what a person types would become a stranger's name.
    if found.patient is None or not is_typed:
        update_patient(patient, claim, overwrite=False)
    ecg.patient = patient
    ecg.named_patient = found.named or patient
    ecg.hold_code = ecg.hold_reason = None
    ecg.duplicate_of_id = original.id if original else None
    if original:
        ecg.state = EcgState.DUPLICATE
        audit(session, actor, "duplicate", ecg_id=ecg.id, of_ecg=original.id)
        return
    release(session, config, ecg, order)
    audit(session, actor, "released", ecg_id=ecg.id, patient_row=patient.id, order_row=order and order.id)


def hold(session: Session, ecg: Ecg, code: HoldCode, reason: str, actor: str) -> None:
    if ecg.hold_reason != reason:
        audit(session, actor, "held", ecg_id=ecg.id, reason=reason)
    ecg.state = EcgState.HELD
    ecg.hold_code = code
    ecg.hold_reason = reason
    ecg.patient = ecg.named_patient = None


def retract(session: Session, ecg: Ecg, actor: str, comment: str) -> None:
    """Takes a released ECG away from its patient, and holds its duplicates."""
    for copy in copies_of(session, ecg):
        copy.duplicate_of_id = None
        reason = f"It repeats ECG {ecg.id}, which was taken from this patient."
        hold(session, copy, HoldCode.WITHDRAWN, reason, actor)
    end_report(session, ecg, actor, comment)
    ecg.patient = ecg.named_patient = ecg.contradiction = None


def end_report(session: Session, ecg: Ecg, actor: str, comment: str) -> None:
    """Adds the version that retracts the report, and frees its order."""
    add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment, is_retraction=True)
    audit(session, actor, "retracted", ecg_id=ecg.id, patient_row=ecg.patient_id, study_uid=ecg.study_uid)
    order = ecg.order
    ecg.state = EcgState.HELD
    ecg.order = ecg.encounter = None
    ecg.report_number = ecg.study_uid = ecg.accession = ecg.placer_number = ecg.visit = ""
    if order:
        note_answers(session, order)
