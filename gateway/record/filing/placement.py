"""Gives a patient's ECG its report number, order, visit and study."""

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import from_json
from gateway.identity.identifiers import text_at
from gateway.identity.patient_lookup import survivor
from gateway.identity.visit_lookup import Encounter, encounter_for
from gateway.record.outbox.messages import new_number, new_uid
from gateway.record.register.orders import note_answers, take_filler_number
from gateway.record.results.dating import is_undated, recorded_at
from storage.records import Ecg
from storage.register import Order, Study
from storage.states import EcgState, ReportStatus


def release(session: Session, config: Config, ecg: Ecg, order: Order | None) -> None:
    """Begins a report in the chart of the ECG's patient. `ecg.visit` is the visit that its claims name."""
    # A page that was not read leaves the order's own number and study to the scan that will follow it.
    answered = order if ecg.status != "unreadable" else None
    ecg.report_number = (answered and take_filler_number(session, answered)) or new_number()
    ecg.study_uid = study_for(session, ecg, answered)
    set_visit(ecg, visit_for(session, config, ecg, order, ecg.visit))
    ecg.state = EcgState.RELEASED
    if order:
        answer_order(session, ecg, order)


def answer_order(session: Session, ecg: Ecg, order: Order) -> None:
    ecg.order = order
    ecg.accession = order.accession or ecg.accession
    ecg.placer_number = order.placer_number
    note_answers(session, order)


def visit_for(session: Session, config: Config, ecg: Ecg, order: Order | None, named: str) -> Encounter:
    """The order's visit, else the one that the ECG names, else the one that was going on at its date."""
    assert ecg.patient
    live_at = None if ecg.item.backlog or is_undated(ecg) else recorded_at(ecg)
    return encounter_for(session, config.identity, ecg.patient, order, named, live_at)


def set_visit(ecg: Ecg, encounter: Encounter) -> None:
    ecg.encounter = encounter
    ecg.visit = text_at(encounter.get("visit"))


def study_for(session: Session, ecg: Ecg, order: Order | None) -> str:
    """The source's study, else the order's, else a new one. Never one that lies under another patient."""
    patient = ecg.patient
    assert patient
    candidates = [order.study_uid] if order else []
    # The source's study has the patient and the date that the ECG came with.
    if not (ecg.is_redated or any(row.report_status == ReportStatus.RETRACTED for row in ecg.results)):
        own = [each.study_uid for each in from_json(ecg.claims) if each.patient_id == patient.identifier]
        candidates = own + candidates
    for uid in filter(None, candidates):
        study = session.get(Study, uid)
        if study is None:
            session.add(Study(uid=uid, patient=patient))
        if study is None or survivor(study.patient) is patient:
            return uid
    return new_uid()
