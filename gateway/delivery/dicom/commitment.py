"""Storage Commitment: asking an archive to take responsibility for an object, and hearing its verdict."""

from pydicom import Dataset
from pynetdicom import Association, evt
from sqlalchemy import select

from gateway.delivery.attempts import Outcome, Verdict, settle_later
from gateway.exports.dicom.common import SourceReference, item, reference
from gateway.runtime.dicom_association import STORAGE_COMMITMENT
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime
from storage.outbox import Message

RESOURCE_LIMITATION = 0x0213
_WELL_KNOWN_INSTANCE = f"{STORAGE_COMMITMENT}.1"
_REQUEST = 1
_PROCESSING_FAILURE = 0x0110
_FINAL_REASONS = (0x0119, 0x0122)
"""Class conflict and class not supported: sending it again would change nothing."""


def request_commitment(association: Association, stored: Dataset, transaction_uid: str) -> Outcome:
    if not any(each.abstract_syntax == STORAGE_COMMITMENT for each in association.accepted_contexts):
        return Outcome("parked", "it was stored, but the peer does not offer Storage Commitment")
    references = [reference(SourceReference(stored.SOPClassUID, stored.SOPInstanceUID))]
    request = item(TransactionUID=transaction_uid, ReferencedSOPSequence=references)
    status, _ = association.send_n_action(request, _REQUEST, STORAGE_COMMITMENT, _WELL_KNOWN_INSTANCE)
    if "Status" not in status:
        return Outcome("unanswered", "no answer to the Storage Commitment request")
    if status.Status:
        verdict: Verdict = "unanswered" if status.Status == RESOURCE_LIMITATION else "rejected"
        return Outcome(verdict, f"the Storage Commitment request got status {status.Status:04X}")
    return Outcome("awaiting")


def on_report(event: evt.Event, runtime: Runtime) -> tuple[int, None]:
    """Handles the N-EVENT-REPORT, on our own association or on one that the archive opens."""
    report = event.event_information
    verdicts = {
        each.ReferencedSOPInstanceUID: Outcome("delivered")
        for each in report.get("ReferencedSOPSequence", ())
    }
    for each in report.get("FailedSOPSequence", ()):
        reason = each.get("FailureReason") or _PROCESSING_FAILURE
        problem = f"Storage Commitment failed with reason {reason:04X}"
        verdicts[each.ReferencedSOPInstanceUID] = Outcome(
            "parked" if reason in _FINAL_REASONS else "rejected", problem
        )
    try:
        with runtime.database.reading() as session:
            asked = select(Message.message_id).where(Message.transaction_uid == str(report.TransactionUID))
            instances = session.scalars(asked).all()
        for instance in verdicts.keys() & instances:
            settle_later(runtime, str(instance), verdicts[instance])
    except STORAGE_TROUBLE as error:
        runtime.storage_failed(error)
        return _PROCESSING_FAILURE, None
    return 0, None
