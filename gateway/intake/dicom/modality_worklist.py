"""Orders from a Modality Worklist, for sites that have no HL7 order feed."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta

from pydicom import Dataset
from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config, ConfigError
from gateway.config.dicom import Worklist
from gateway.exports.dicom.common import item, set_identifier
from gateway.identity.claims.claim import Claim, from_json
from gateway.identity.claims.dates import parse_time
from gateway.identity.claims.dicom_tags import claim_from_dataset
from gateway.identity.identifiers import Identifier
from gateway.identity.patient_lookup import survivor
from gateway.record.filing.reconsider import reconsider
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.orders import (
    OrderEvent,
    OrderNotice,
    add_order,
    known_orders,
    suspend_unlisted,
    update_order,
)
from gateway.record.register.patients import PatientNotice, register
from gateway.runtime.dicom_association import WORKLIST_FIND, associate
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.text import one_line
from pipeline.printed_header import PrintedHeader
from pipeline.sources.dicom_tags import name_parts, tag_text
from storage.base import now
from storage.records import Ecg
from storage.register import Order
from storage.states import EcgState, HoldCode

_PLACER, _FILLER = "PlacerOrderNumberImagingServiceRequest", "FillerOrderNumberImagingServiceRequest"
_RETURN_KEYS = (
    "PatientID",
    "IssuerOfPatientID",
    "PatientName",
    "PatientBirthDate",
    "PatientSex",
    "AccessionNumber",
)
_RETURN_KEYS += ("AdmissionID", "StudyInstanceUID", "RequestingPhysician", _PLACER, _FILLER)  # type: ignore[assignment]
_PENDING = (0xFF00, 0xFF01)
_MOST_ENTRIES = 200
_MOST_HELD = 100
_MOST_PRINTED = 3
_WAITING = (HoldCode.NO_ORDER, HoldCode.UNKNOWN_PATIENT, HoldCode.NO_IDENTITY)
_ACTOR = "worklist"


def ask_worklist(runtime: Runtime, claims: Sequence[Claim]) -> bool:
    """Keeps the entries that fit the claims. A worklist that is away costs an ECG only its timeout."""
    config, peer = runtime.config, runtime.config.dicom.worklist
    keys = {
        ("AccessionNumber", claim.accession) if claim.accession else ("PatientID", claim.patient_id)
        for claim in claims
        if claim.accession or claim.patient_id
    }
    keys |= {key for claim in claims if claim.header for key in _printed_keys(claim.header)}
    if not peer or not keys:
        return True
    try:
        answers = {key: list(_find(config, peer, *key)) for key in keys}
    except (OSError, ConfigError) as error:
        runtime.health.problem("worklist", peer.ae_title, describe(error))
        return False
    runtime.health.ok("worklist", peer.ae_title)
    runtime.persist(lambda: _keep(runtime, answers))
    return True


def _printed_keys(header: PrintedHeader) -> list[tuple[str, str]]:
    ids = [each for each in header.ids if each.label == "own"] or header.ids
    keys = [("PatientID", text) for each in ids[:_MOST_PRINTED] for text in each.readings]
    return keys + [("AccessionNumber", each.text) for each in header.order_numbers[:_MOST_PRINTED]]


class WorklistWatch:
    """Asks again for the ECGs that are still held for want of an order."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._due = runtime, 0.0

    def step(self) -> None:
        if time.monotonic() < self._due:
            return
        config = self._runtime.config
        recent = Ecg.received_at > now() - timedelta(days=config.identity.order_days)
        waiting = select(Ecg.claims).where(Ecg.state == EcgState.HELD, Ecg.hold_code.in_(_WAITING), recent)
        with self._runtime.database.reading() as session:
            held = session.scalars(waiting.order_by(Ecg.urgency, Ecg.id.desc()).limit(_MOST_HELD)).all()
        for claims in held:
            if self._runtime.stopping.is_set() or not ask_worklist(self._runtime, from_json(claims)):
                break
        self._due = time.monotonic() + config.delivery.retry_max_s


def _find(config: Config, peer: Worklist, keyword: str, value: str) -> Iterator[Dataset]:
    step = item(
        Modality=peer.modality, ScheduledProcedureStepStartDate="", ScheduledProcedureStepStartTime=""
    )
    query = item(**dict.fromkeys(_RETURN_KEYS, ""), ScheduledProcedureStepSequence=[step])
    if not value.isascii():
        query.SpecificCharacterSet = "ISO_IR 192"
    set_identifier(query, keyword, value)
    association = associate(config, peer, [WORKLIST_FIND])
    try:
        for count, (status, entry) in enumerate(association.send_c_find(query, WORKLIST_FIND)):
            code = status.get("Status")
            if code not in (0, *_PENDING) or count >= _MOST_ENTRIES:
                raise ConnectionError(
                    0, "the query got no answer" if code is None else f"the query ended at {code:04X}"
                )
            # The server takes * and ? for wildcards, and may ignore a key altogether.
            if entry is not None and tag_text(entry, keyword) == value:
                yield entry
        association.release()
    except RuntimeError:
        raise ConnectionError(0, "the peer ended the association") from None
    finally:
        if association.is_established:
            association.abort()


def _keep(runtime: Runtime, answers: dict[tuple[str, str], list[Dataset]]) -> None:
    config = runtime.config
    changes = ChangeSet(_ACTOR)
    with runtime.database.writing() as session:
        listed = [
            _keep_entry(session, config, entry, changes) for entries in answers.values() for entry in entries
        ]
        for keyword, value in answers:
            asked = Claim(accession=value) if keyword == "AccessionNumber" else Claim(patient_id=value)
            suspend_unlisted(session, listed, asked, changes)
        reconsider(session, config, changes)


def _keep_entry(session: Session, config: Config, entry: Dataset, changes: ChangeSet) -> Order | None:
    claim = claim_from_dataset(entry, config.zone)
    notice = _notice(config, entry, claim)
    if not (claim.patient_id and notice.numbers):
        return None
    patient = register(session, config.identity, PatientNotice(Identifier.of_claim(claim), claim), changes)
    known = (order for order in known_orders(session, config, notice) if order.patient is survivor(patient))
    order = next(known, None) or add_order(session, patient, notice)
    update_order(session, order, notice, changes)
    return order


def _notice(config: Config, entry: Dataset, claim: Claim) -> OrderNotice:
    step, due_at = (entry.get("ScheduledProcedureStepSequence") or [Dataset()])[0], None
    with suppress(ValueError):
        start = tag_text(step, "ScheduledProcedureStepStartDate") + tag_text(
            step, "ScheduledProcedureStepStartTime"
        )
        due_at = parse_time(start, zone=config.zone)
    modality = config.dicom.worklist.modality if config.dicom.worklist else ""
    provider = [one_line(part) for part in name_parts(entry, "RequestingPhysician")[:3]]
    return OrderNotice(
        OrderEvent.NEW,
        is_ecg=not modality or tag_text(step, "Modality") in ("", modality),
        from_worklist=True,
        placer_number=one_line(tag_text(entry, _PLACER)),
        filler_number=one_line(tag_text(entry, _FILLER)),
        accession=claim.accession,
        visit=claim.visit,
        study_uid=claim.study_uid,
        due_at=due_at,
        details={"ordering_provider": ["", *provider]} if any(provider) else {},
    )
