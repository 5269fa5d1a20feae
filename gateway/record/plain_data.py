"""The record as plain data, for the command line."""

from dataclasses import asdict
from typing import Any

from sqlalchemy import or_, select
from sqlalchemy.orm import selectinload

from gateway.identity.printed.describe import fields_read
from gateway.record.filing.proposing import header_of, proposals_for
from gateway.record.outbox.holdings import holdings_of
from gateway.record.outbox.messages import messages_of
from gateway.record.results.dating import recorded_at
from gateway.record.results.priors import changes_in
from gateway.record.results.versions import correction_failure, get_ecg, pending_job
from gateway.runtime.installation import Gateway
from storage.journal import AuditEvent, audit
from storage.outbox import Message
from storage.records import Ecg, has_priority
from storage.register import Patient
from storage.states import UNDELIVERED, WORST_FIRST, EcgState, MessageState

FILTERS = {
    "held": Ecg.state == EcgState.HELD,
    "contradicted": Ecg.contradiction > "",
    "critical": has_priority("critical"),
    "needs-review": has_priority("needs_review"),
    "unreadable": Ecg.status == "unreadable",
    "undelivered": Ecg.id.in_(select(Message.ecg_id).where(Message.state.in_(UNDELIVERED))),
    "parked": Ecg.id.in_(select(Message.ecg_id).where(Message.state == MessageState.PARKED)),
}


def list_ecgs(
    gateway: Gateway, filters: list[str], patient_id: str | None, limit: int, *, actor: str
) -> list[dict[str, Any]]:
    """Newest first."""
    query = select(Ecg).where(*(FILTERS[name] for name in filters)).order_by(Ecg.id.desc()).limit(limit)
    if patient_id is not None:
        known = Ecg.patient_id.in_(select(Patient.id).where(Patient.identifier == patient_id))
        query = query.where(known | (Ecg.claimed_patient_id == patient_id))
    with gateway.database.reading() as session:
        rows = []
        for ecg in session.scalars(query.options(selectinload(Ecg.patient))).all():
            states = set(session.scalars(select(Message.state).where(Message.ecg_id == ecg.id)))
            rows.append(
                _summary(ecg) | {"delivery": next((each for each in WORST_FIRST if each in states), None)}
            )
    _audit_view(gateway, actor, "listed", None)
    return rows


def describe_ecg(gateway: Gateway, ecg_id: int, *, actor: str) -> dict[str, Any]:
    with gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        result = ecg.current
        patient = ecg.patient
        messages = messages_of(session, ecg)
        about = or_(
            AuditEvent.ecg_id == ecg.id, (AuditEvent.item_id == ecg.item_id) & AuditEvent.ecg_id.is_(None)
        )
        events = session.scalars(select(AuditEvent).where(about).order_by(AuditEvent.id))
        document = _summary(ecg) | _pick(
            ecg, "pages cautions accession placer_number report_number study_uid"
        )
        document |= {
            "claims": [claim for claim in ecg.claims if "header" not in claim],
            "printed": [
                {"field": field} | _pick(each, "text confidence")
                for field, each in fields_read(header_of(ecg))
            ],
            "proposals": [
                _pick(each.patient, "identifier issuer family_name given_name birth_date")
                | _pick(each, "reasons")
                for each in proposals_for(session, gateway.config, ecg)
            ],
            "being_read_again": pending_job(session, ecg) is not None,
            "correction_failure": correction_failure(session, ecg),
            "patient": patient
            and _pick(patient, "identifier issuer issuer_oid id_type family_name given_name birth_date sex"),
            "item": _pick(ecg.item, "id channel origin file_name size_bytes backlog"),
            "original": ecg.item.file_key and str(gateway.files.path(ecg.item.file_key)),
            "result": _pick(
                result,
                "reason layout method assumptions heart_rate_bpm pr_ms qrs_ms qt_ms qtc_ms qrs_axis_deg",
            ),
            "recorded_at": recorded_at(ecg),
            "recheck": ecg.recheck,
            "overread": result.overread
            and _pick(result.overread, "signer provider_id signed_at statement priority measurements"),
            "prior_id": ecg.prior_id,
            "changes": [_pick(each, "code text priority evidence") for each in changes_in(result)],
            "findings": [_pick(each, "name state evidence") for each in result.findings],
            "statements": [_pick(each, "code text priority evidence") for each in result.statements],
            "versions": [
                _pick(each, "version created_at created_by change report_status comment")
                for each in ecg.results
            ],
            "holdings": [asdict(each) for each in holdings_of(session, gateway.config, ecg)],
            "messages": [
                _pick(each, "destination kind message_id state attempts last_error peer_text")
                for each in messages
            ],
            "audit": [_pick(each, "at actor action") for each in events],
        }
    _audit_view(gateway, actor, "viewed", ecg_id)
    return document


def _summary(ecg: Ecg) -> dict[str, Any]:
    summary = _pick(
        ecg,
        "id received_at state status priority version report_status hold_reason duplicate_of_id",
    )
    return summary | {
        "contradiction": ecg.contradiction,
        "patient_id": ecg.patient and ecg.patient.identifier,
    }


def _pick(row: object, names: str) -> dict[str, Any]:
    return {name: getattr(row, name) for name in names.split()}


def _audit_view(gateway: Gateway, actor: str, action: str, ecg_id: int | None) -> None:
    with gateway.database.bookkeeping() as session:
        audit(session, actor, action, ecg_id=ecg_id)
