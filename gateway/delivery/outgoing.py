"""An outbox message with all that its bytes are written from."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from sqlalchemy import select

from gateway.exports.pdf.report import report_pdf
from gateway.exports.wording import Confirmation
from gateway.identity.identifiers import Components
from gateway.record.outbox.entries import repeats_danger
from gateway.record.outbox.messages import DICOM_OBJECTS
from gateway.record.results.reports import confirmation_of, load_report, subject_of
from gateway.runtime.installation import Gateway
from gateway.subject import Subject
from pipeline.result import EcgResult
from storage.outbox import Message
from storage.records import Item
from storage.routing import site_of

_SCAN_TIME = "The time given is that of the scan or its receipt; the ECG may have been recorded earlier."
_OTHER_PRIOR = "The last version of this report was compared with another ECG. Disregard that comparison."


@dataclass(frozen=True)
class Outgoing:
    """As of the version that the message speaks of, whatever has happened to the ECG since."""

    gateway: Gateway
    message: Message
    item: Item
    subject: Subject
    earlier: list[Message]
    """The messages of the same report that this destination may hold already, oldest first."""
    confirmation: Confirmation | None = None
    facility: str = ""
    """That of the folder or caller that the ECG came from."""
    replaces_comparison: bool = False
    repeats_danger: bool = False
    """It is critical only for what this chart has been told already, and so is not STAT."""

    @cached_property
    def result(self) -> EcgResult:
        return load_report(self.gateway, self.message.result, with_sheet=False)

    @property
    def created_at(self) -> datetime:
        return self.message.result.created_at.astimezone(self.gateway.config.zone)

    @property
    def order(self) -> dict[str, Components]:
        """Fields of the patient, the visit and the order that are given back as they came."""
        return self.message.sent_to.details

    @property
    def first_study_uid(self) -> str:
        """The study that this destination first had the report in. A new date brings a new study."""
        return self.earlier[0].sent_to.study_uid if self.earlier else self.subject.study_uid

    @property
    def notes(self) -> list[str]:
        """Doubts about the time and the identity."""
        cautions = list(self.message.sent_to.cautions)
        notes = [_SCAN_TIME, *cautions] if self.subject.is_scan_time else cautions
        return [*notes, _OTHER_PRIOR] if self.replaces_comparison else notes

    def report_pdf(self, *, with_paper: bool = True) -> bytes:
        result = self.result
        if with_paper and result.pages:
            result = load_report(self.gateway, self.message.result)
        return report_pdf(result, self.subject, confirmation=self.confirmation)


def load_outgoing(gateway: Gateway, message_row: int) -> Outgoing:
    with gateway.database.reading() as session:
        message = session.get_one(Message, message_row)
        sent = select(Message).where(
            Message.ecg_id == message.ecg_id,
            Message.destination == message.destination,
            Message.id < message.id,
            Message.payload_key.is_not(None),
        )
        sent_before = session.scalars(sent.order_by(Message.id)).all()
        earlier = [each for each in sent_before if _is_same_report(each, message)]
        row = message.result
        told_priors = [each.result.prior_id for each in earlier if each.kind == message.kind]
        return Outgoing(
            gateway,
            message,
            message.ecg.item,
            subject_of(gateway, row, message.sent_to),
            earlier,
            confirmation_of(gateway, row),
            site_of(session, message.ecg.item_id).facility,
            replaces_comparison=bool(told_priors) and told_priors[-1] not in (None, row.prior_id),
            repeats_danger=repeats_danger(message, sent_before),
        )


def _is_same_report(earlier: Message, message: Message) -> bool:
    """For an archive, a report that has got another study is a new one."""
    if earlier.result.report_number != message.result.report_number:
        return False
    return earlier.kind not in DICOM_OBJECTS or earlier.sent_to.study_uid == message.sent_to.study_uid
