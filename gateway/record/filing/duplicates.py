"""Finds the ECGs that another one repeats."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.resolve import Resolution
from gateway.record.results.overreads import critical_codes
from gateway.record.results.rescans import is_same_paper
from gateway.record.results.rows import interpretation_of
from storage.records import Ecg, Result
from storage.states import SIGNED, EcgState

_SAME_FAILED_SCAN = timedelta(hours=1)
"""Blank pages are all alike, so one repeats another only for so long."""


def with_same_content(session: Session, ecg: Ecg) -> list[Ecg]:
    """The released ECGs, of any patient, that have the very same pages or samples."""
    same = session.scalars(select(Ecg).where(Ecg.content_hash == ecg.content_hash, Ecg.id != ecg.id))
    released = [each for each in same if each.state == EcgState.RELEASED]
    if ecg.status == "unreadable":
        return [each for each in released if abs(each.received_at - ecg.received_at) < _SAME_FAILED_SCAN]
    return [each for each in released if each.status != "unreadable"]


def signed_original(session: Session, ecg: Ecg, row: Result, found: Resolution) -> Ecg | None:
    """The patient's signed ECG of which this is another scan, unless it shows a danger new to the signer."""
    if found.patient is None:
        return None
    dangers = {*critical_codes(interpretation_of(row))}
    names_an_order = found.order and (found.claim.accession or found.claim.order_number)
    # The sum keeps the planner to the index on the patient.
    signed = select(Ecg).where(Ecg.patient_id == found.patient.id, (Ecg.report_status + "").in_(SIGNED))
    for other in session.scalars(signed.order_by(Ecg.received_at.desc())):
        overread = other.current.overread
        if other.state != EcgState.RELEASED or (names_an_order and found.order is not other.order):
            continue
        if overread and dangers <= {*overread.seen} and is_same_paper(other, ecg, row):
            return other
    return None


def copies_of(session: Session, ecg: Ecg) -> list[Ecg]:
    """The ECGs that were kept back as duplicates of this one."""
    alike = select(Ecg).where((Ecg.content_hash == ecg.content_hash) | (Ecg.patient_id == ecg.patient_id))
    return [each for each in session.scalars(alike) if each.duplicate_of_id == ecg.id]
