"""How a person decides whose an ECG is. The arguments are those of the functions in `review`."""

from dataclasses import replace

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, Claim, from_json, to_json
from gateway.identity.dating import dating_of
from gateway.identity.order_lookup import orders_by_number, rivals
from gateway.identity.resolve import Resolution
from gateway.record import permissions
from gateway.record.errors import RefusedError
from gateway.record.filing.demographics import first_patient_id
from gateway.record.filing.identify import end_report, hold, identify, receipt_of, resolve_ecg, retract
from gateway.record.filing.reconcile import changing
from gateway.record.outbox.messages import charts_reached
from gateway.record.register.patients import update_patient
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version, get_ecg
from gateway.runtime.installation import Gateway
from pipeline.priority import Priority
from storage.journal import audit
from storage.records import Ecg
from storage.states import Change, EcgState, HoldCode, OrderState

_ACCEPTED = (None, HoldCode.NO_DATE)
"""An archive's page may have its patient, and still wait for its date."""


def assign(
    gateway: Gateway,
    ecg_id: int,
    patient: Claim,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Releases a held ECG, or moves a released one and retracts what was sent. Returns the new version.

    `patient` needs a patient ID, or the number of a known order.
    """
    permissions.permit("assign", actor, role)
    comment = permissions.checked_comment(comment)
    claim = replace(patient, source=PERSON).cleaned()
    if not claim.identifies:
        raise RefusedError(claim.problem or "Give a patient ID, an accession number or an order number.")
    with changing(gateway) as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        found, claims = _resolve_assignment(session, gateway, ecg, claim)
        names_other_order = (claim.accession or claim.order_number) and (
            found.order is not ecg.order or (not found.order and claim.accession != ecg.accession)
        )
        stays = ecg.state == EcgState.RELEASED and found.patient is ecg.patient and not names_other_order
        if stays and ecg.contradiction:
            _keep(session, gateway.config, ecg, actor, comment)
        elif stays and found.patient:
            update_patient(found.patient, claim, overwrite=not found.patient.registered)
            if not session.is_modified(found.patient):
                raise RefusedError(f"ECG {ecg_id} is already assigned to this patient.")
            ecg.assigned_claims = to_json(claims)
        else:
            if ecg.state == EcgState.RELEASED:
                retract(session, ecg, actor, comment)
            identify(session, gateway.config, ecg, found, actor)
            ecg.assigned_claims = to_json(claims)
        add_version(session, ecg, repeated(ecg.current), actor, Change.ASSIGNED, comment)
        audit(session, actor, "assigned", ecg_id=ecg.id, version=ecg.version, patient_row=ecg.patient_id)
    return ecg.version


def keep(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Decides that a contradicted ECG is in the right chart after all. Returns the new version."""
    permissions.permit("assign", actor, role)
    comment = permissions.checked_reason(comment, role)
    with changing(gateway) as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        if not ecg.contradiction:
            raise RefusedError(f"Nothing contradicts ECG {ecg_id}.")
        _keep(session, gateway.config, ecg, actor, comment)
        add_version(session, ecg, repeated(ecg.current), actor, Change.ASSIGNED, comment)
    return ecg.version


def _keep(session: Session, config: Config, ecg: Ecg, actor: str, comment: str) -> None:
    """What went to another chart as well, or under an order that is not this patient's, is sent anew."""
    chart = ecg.patient
    order = ecg.order
    assert chart
    decision = Claim(
        PERSON, chart.identifier, chart.issuer, issuer_oid=chart.issuer_oid, id_type=chart.id_type
    )
    numbers = Claim(accession=ecg.accession, order_number=ecg.placer_number)
    if order:
        is_misfiled = order.patient is not chart or order.state == OrderState.CANCELLED
    else:
        is_misfiled = bool(rivals(orders_by_number(session, numbers), numbers, chart))
    if is_misfiled or {*charts_reached(session, ecg)} - {chart}:
        end_report(session, ecg, actor, comment)
        dating = dating_of(session, config, (), receipt_of(session, config, ecg), chart)
        found = Resolution(decision, chart, None if is_misfiled else order, dating=dating)
        identify(session, config, ecg, found, actor)
    ecg.named_patient = chart
    ecg.contradiction = None
    ecg.assigned_claims = to_json([decision])
    audit(session, actor, "kept", ecg_id=ecg.id, patient_row=chart.id)


def withdraw(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
    discard: bool = False,
) -> int:
    """Retracts the ECG from its patient and holds it; with `discard`, takes it off the held list as well.

    Nothing is deleted, and `assign` undoes either. Returns the new version.
    """
    permissions.permit("withdraw", actor, role)
    comment = permissions.checked_reason(comment, role)
    with changing(gateway) as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        if discard and ecg.priority == Priority.CRITICAL:
            permissions.permit_clinician(gateway.config, "discard a critical ECG", actor, role)
        if ecg.state == EcgState.RELEASED:
            retract(session, ecg, actor, comment)
        hold(session, ecg, HoldCode.WITHDRAWN, "A person took this ECG back.", actor)
        if discard:
            ecg.state = EcgState.DISCARDED
            ecg.hold_code = ecg.hold_reason = None
            audit(session, actor, "discarded", ecg_id=ecg.id)
        add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment)
    return ecg.version


def _resolve_assignment(
    session: Session, gateway: Gateway, ecg: Ecg, claim: Claim
) -> tuple[Resolution, list[Claim]]:
    """The person's claim decides. The file's name and order are kept as far as they agree with it."""
    alone = resolve_ecg(session, gateway.config, ecg, [claim])
    if alone.hold_code not in _ACCEPTED:
        raise RefusedError(
            "No such order has arrived." if alone.hold_code == HoldCode.NO_ORDER else alone.hold_reason
        )
    identifier = alone.patient.identifier if alone.patient else claim.patient_id
    # Details that came without an ID are those of the patient whom it first went to.
    fitting = (identifier, "") if first_patient_id(ecg) in (None, identifier) else (identifier,)
    support = [each for each in from_json(ecg.claims) if not each.header and each.patient_id in fitting]
    together = resolve_ecg(session, gateway.config, ecg, [claim, *support])
    return (alone, [claim]) if together.hold_code not in _ACCEPTED else (together, [claim, *support])
