"""Compares what each destination should hold with what it was sent, and queues, replaces or retracts."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.outbox.entries import entry_of
from gateway.record.outbox.messages import (
    CRITICAL_RANK,
    DICOM_OBJECTS,
    RESULTS,
    chart_of,
    is_standing,
    is_superseded,
    messages_of,
    new_message_id,
    rank_of,
    retraction_of,
)
from gateway.record.outbox.routing import Share, forget_unrouted, is_unrouted, shares_of
from gateway.record.results.addressee import addressee_of, for_patient
from gateway.record.results.priors import rests_on_a_prior
from storage.addressee import Addressee
from storage.outbox import Message
from storage.records import Ecg, Result
from storage.register import Patient
from storage.routing import Unrouted
from storage.states import SIGNED, TAKING_BACK, UNDELIVERED, EcgState, MessageKind, MessageState, Removal


def reconcile_outbox(session: Session, config: Config, ecg: Ecg, *, is_ready: bool) -> None:
    """Brings the ECG's messages in step with it. A version that is not ready, as before triage, waits."""
    outbox = _Outbox(session, config, ecg)
    outbox.take_back_former_reports()
    if ecg.state != EcgState.RELEASED:
        forget_unrouted(session, ecg)
        ecg.awaits_sending = False
    else:
        outbox.stop_lost_comparisons()
        if ecg.awaits_sending and is_ready:
            outbox.send_newest_version()
            ecg.awaits_sending = False
    outbox.readdress()


class _Outbox:
    """One ECG's messages, locked."""

    def __init__(self, session: Session, config: Config, ecg: Ecg) -> None:
        self._session = session
        self._config = config
        self._ecg = ecg
        self._messages = messages_of(session, ecg, lock=True)

    def take_back_former_reports(self) -> None:
        """Stops what has not left, and retracts what may have arrived, even under a name that is gone."""
        former = [each for each in self._messages if each.kind not in TAKING_BACK and not is_standing(each)]
        for message in former:
            if message.state in UNDELIVERED:
                message.state = MessageState.CANCELLED
        arrived = [each for each in former if each.payload_key]
        self._retract([each for each in arrived if each.kind in RESULTS])
        self._reject([each for each in arrived if each.kind in DICOM_OBJECTS and not each.removal])

    def stop_lost_comparisons(self) -> None:
        """A report that tells of a prior which is not one any more is stopped, or else corrected."""
        standing = [each for each in self._standing() if each.kind != MessageKind.SOURCE]
        last = {(each.destination, each.kind): each for each in standing}
        if any(map(self._has_lost_its_prior, last.values())):
            self._ecg.awaits_sending = True
        for message in standing:
            if message.state in UNDELIVERED and self._has_lost_its_prior(message):
                message.state = MessageState.CANCELLED
                self._ecg.awaits_sending = True

    def send_newest_version(self) -> None:
        row = self._ecg.current
        # A message that was stopped here counts too, since the newest version takes its place.
        told = [each for each in self._messages if is_standing(each)]
        told = [each for each in told if _counts(each) or self._has_lost_its_prior(each)]
        shares = shares_of(self._config, row, told)
        for share in shares:
            self._bring_up_to_date(share)
        if is_unrouted(self._config, row, shares):
            self._session.merge(Unrouted(ecg_id=self._ecg.id))
        else:
            forget_unrouted(self._session, self._ecg)

    def readdress(self) -> None:
        """Replaces the undelivered messages whose patient, order or visit is out of date.

        One that may have arrived keeps its bytes, unless it was refused or has the wrong patient ID.
        """
        for message in [each for each in self._messages if each.state in UNDELIVERED]:
            if message.kind == MessageKind.RETRACTION and message.patient:
                patient: Patient | None = message.patient
                wanted: Addressee | None = for_patient(message.sent_to, chart_of(message))
            elif is_standing(message):
                patient = self._ecg.patient
                wanted = addressee_of(self._ecg)
            else:
                continue
            assert wanted
            may_change = message.state == MessageState.PARKED or not message.payload_key
            if wanted.patient.has_other_id(message.sent_to.patient) or (
                may_change and wanted != message.sent_to
            ):
                if not is_superseded(message, self._messages):
                    new = self._queue(message.result, message.destination, message.kind, patient, wanted)
                    new.created_at = message.created_at
                message.state = MessageState.CANCELLED

    def _standing(self) -> list[Message]:
        return [each for each in self._messages if is_standing(each) and _counts(each)]

    def _bring_up_to_date(self, share: Share) -> None:
        own = [
            each
            for each in self._messages
            if (each.destination, each.kind) == (share.destination, share.kind) and is_standing(each)
        ]
        # The scan itself never changes.
        if self._holds_newest(own, share) or (own and share.kind == MessageKind.SOURCE):
            return
        replaced = [each for each in own if self._is_replaceable(each)]
        for message in replaced:
            message.state = MessageState.CANCELLED
        if not self._holds_newest(own, share):
            new = self._queue(self._ecg.current, share.destination, share.kind, self._ecg.patient)
            # The alarms go by how long the destination has been kept waiting.
            new.created_at = min(each.created_at for each in (new, *replaced))

    def _holds_newest(self, own: Sequence[Message], share: Share) -> bool:
        """Whether the destination has, or is about to get, the same report as the newest version."""
        last = next(filter(_counts, reversed(own)), None)
        if last is None or last.state == MessageState.CANCELLED or self._has_lost_its_prior(last):
            return False
        held = entry_of(last.result, last.sent_to)
        return held.is_same(share.entry, with_signature=share.with_signature)

    def _is_replaceable(self, message: Message) -> bool:
        """Whether a waiting message gives way to a newer version, rather than going ahead of it."""
        if message.state != MessageState.PENDING:
            return message.state == MessageState.PARKED
        if message.result.acquired_at != self._ecg.acquired_at:
            return True
        # A correction names what it replaces: a signed report, or one that may have arrived unanswered.
        may_be_there = message.payload_key and not message.rejections
        return not (may_be_there or message.result.report_status in SIGNED)

    def _has_lost_its_prior(self, message: Message) -> bool:
        row = message.result
        return row is not self._ecg.current and not rests_on_a_prior(self._session, self._ecg, row)

    def _retract(self, arrived: Sequence[Message]) -> None:
        done = {(each.destination, each.result) for each in self._messages if each.kind in TAKING_BACK}
        # A merge that was undone can have left one report in two charts.
        copies = {(each.destination, retraction_of(each), chart_of(each)): each for each in arrived}
        for (destination, row, chart), sent in copies.items():
            assert row and row.addressee
            if (destination, row) not in done:
                # An EHR has moved the result with any merge since.
                addressee = for_patient(row.addressee, chart)
                self._queue(row, destination, MessageKind.RETRACTION, sent.patient, addressee)

    def _reject(self, objects: Sequence[Message]) -> None:
        """DICOM cannot delete, and many archives only file a rejection note. So a person is asked as well."""
        for message in objects:
            message.removal = Removal.ASKED
        spared = {each.name for each in self._config.destinations if each.retracts_with is None}
        studies = {(each.destination, each.sent_to.study_uid, chart_of(each)): each for each in objects}
        for sent in studies.values():
            if sent.destination not in spared:
                row = retraction_of(sent) or sent.result
                self._queue(row, sent.destination, MessageKind.REJECTION_NOTE, sent.patient, sent.sent_to)

    def _queue(
        self,
        row: Result,
        destination: str,
        kind: MessageKind,
        patient: Patient | None,
        addressee: Addressee | None = None,
    ) -> Message:
        rank = CRITICAL_RANK if kind in TAKING_BACK else rank_of(row)
        # Messages about one ECG leave in order, so an urgent one lends its rank to those ahead of it.
        for ahead in self._messages:
            if ahead.state == MessageState.PENDING and ahead.destination == destination:
                ahead.rank = min(ahead.rank, rank)
        message = Message(
            ecg=self._ecg,
            result=row,
            prior_id=row.prior_id,
            patient=patient,
            addressee=addressee,
            destination=destination,
            kind=kind,
            message_id=new_message_id(kind),
            rank=rank,
        )
        self._session.add(message)
        self._session.flush()
        self._messages.append(message)
        return message


def _counts(message: Message) -> bool:
    """Whether it has arrived, may have, or is still to."""
    return message.state != MessageState.CANCELLED or bool(message.payload_key)
