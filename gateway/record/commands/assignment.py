"""How a person decides whose an ECG is. The arguments are those of the functions in `review`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, Claim, to_json
from gateway.identity.dating import dating_of
from gateway.identity.order_lookup import orders_by_number, rivals
from gateway.identity.resolve import Resolution
from gateway.record import permissions
from gateway.record.contents import check_not_joined
from gateway.record.errors import Difference, DifferenceError, RefusedError, StaleError
from gateway.record.filing.dates import checked_time, note_redating, set_date
from gateway.record.filing.identify import end_report, hold, identify, receipt_of, retract
from gateway.record.filing.reconcile import changing
from gateway.record.filing.typed_identity import claim_for, placement_of
from gateway.record.outbox.messages import charts_reached
from gateway.record.results import critical_results
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version, get_ecg, pending_job
from gateway.runtime.installation import Gateway
from pipeline.priority import Priority
from storage.journal import audit
from storage.records import Ecg
from storage.states import Change, EcgState, HoldCode, OrderState


@dataclass(frozen=True)
class Choice:
    """One ECG of an assignment."""

    ecg_id: int
    expected_version: int | None
    confirmed: Collection[str] = ()
    """The codes of the differences that the person has seen."""
    acquired_at: datetime | None = None
    """When it was recorded, if the person gives that as well."""


def assign(
    gateway: Gateway,
    ecg_id: int,
    patient: Claim,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
    confirmed: Collection[str] = (),
    acquired_at: datetime | None = None,
) -> int:
    """Releases a held ECG, or moves a released one and retracts what was sent. Returns the new version.

    `patient` needs a patient ID, or the number of a known order. Its details are those of a new patient,
    and never change a known one's. Raises DifferenceError for the differences that are not `confirmed`.
    """
    choice = Choice(ecg_id, expected_version, confirmed, acquired_at)
    return assign_together(gateway, [choice], patient, actor=actor, role=role, comment=comment)[0]


def assign_together(
    gateway: Gateway,
    choices: Sequence[Choice],
    patient: Claim,
    *,
    actor: str,
    role: str | None = None,
    comment: str = "",
    patient_key: int | None = None,
) -> list[int]:
    """As `assign`, for all of them or none. `patient_key` is the chart that the person picked, if any."""
    permissions.permit("assign", actor, role)
    comment = permissions.checked_comment(comment)
    claim = replace(patient, source=PERSON).cleaned()
    if not claim.identifies:
        raise RefusedError(claim.problem or "Give a patient ID, an accession number or an order number.")
    with changing(gateway) as session:
        ecgs = [get_ecg(session, each.ecg_id, each.expected_version) for each in choices]
        if len({*ecgs}) < len(ecgs):
            raise RefusedError("An ECG is named twice.")
        unconfirmed: list[Difference] = []
        for ecg, choice in zip(ecgs, choices, strict=True):
            # A filed ECG may be chosen with held ones, to say that they are of the same patient.
            if len(ecgs) > 1 and ecg.state == EcgState.RELEASED and ecg.patient_id == patient_key:
                continue
            differences = _assign(session, gateway.config, ecg, choice, claim, actor, comment)
            unconfirmed += [each for each in differences if each.code not in choice.confirmed]
        if unconfirmed:
            raise DifferenceError(unconfirmed)
        if patient_key and any(ecg.patient is None or ecg.patient.id != patient_key for ecg in ecgs):
            raise StaleError("That ID leads to another patient now. Search again.")
    return [ecg.version for ecg in ecgs]


def _assign(
    session: Session, config: Config, ecg: Ecg, choice: Choice, claim: Claim, actor: str, comment: str
) -> list[Difference]:
    """Changes nothing unless all the differences that it returns are confirmed."""
    check_not_joined(ecg)
    acquired_at = choice.acquired_at and checked_time(config, ecg, choice.acquired_at)
    placement = placement_of(session, config, ecg, claim, acquired_at)
    codes = [each.code for each in placement.differences]
    if not {*codes} <= {*choice.confirmed}:
        return placement.differences
    found = placement.found
    names_other_order = (claim.accession or claim.order_number) and (
        found.order is not ecg.order or (not found.order and claim.accession != ecg.accession)
    )
    stays = ecg.state == EcgState.RELEASED and found.patient is ecg.patient and not names_other_order
    if stays and not ecg.contradiction:
        raise RefusedError(
            f"ECG {ecg.id} is already assigned to this patient. Its date and the patient's details"
            " are each corrected by themselves."
        )
    if acquired_at:
        note_redating(session, ecg, acquired_at, actor)
    if stays:
        _keep(session, config, ecg, actor, comment)
        if acquired_at:
            set_date(session, config, ecg, acquired_at, actor)
    else:
        if ecg.state == EcgState.RELEASED:
            retract(session, ecg, actor, comment)
        identify(session, config, ecg, found, actor)
        ecg.assigned_claims = to_json(placement.claims)
    add_version(session, ecg, repeated(ecg.current), actor, Change.ASSIGNED, comment)
    if codes:
        audit(session, actor, "difference_confirmed", ecg_id=ecg.id, version=ecg.version, differences=codes)
    audit(session, actor, "assigned", ecg_id=ecg.id, version=ecg.version, patient_row=ecg.patient_id)
    return placement.differences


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
    decision = claim_for(chart)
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
        check_not_joined(ecg)
        if discard:
            _permit_discarding(session, gateway.config, ecg, actor, role)
        if ecg.state == EcgState.RELEASED:
            retract(session, ecg, actor, comment)
        hold(session, ecg, HoldCode.WITHDRAWN, "A person took this ECG back.", actor)
        if discard:
            ecg.state = EcgState.DISCARDED
            ecg.hold_code = ecg.hold_reason = None
            audit(session, actor, "discarded", ecg_id=ecg.id)
        add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment)
    return ecg.version


def _permit_discarding(session: Session, config: Config, ecg: Ecg, actor: str, role: str | None) -> None:
    """Discarding ends the escalation, which goes on even after the machine has recanted."""
    if ecg.priority == Priority.CRITICAL or critical_results.is_waiting(session, ecg):
        permissions.permit_clinician(config, "discard a critical ECG", actor, role)
    # Nobody would be told of what that reading finds.
    if pending_job(session, ecg):
        permissions.permit_clinician(config, "discard an ECG while it is being read", actor, role)
