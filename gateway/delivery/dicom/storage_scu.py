"""Sends objects to one DICOM destination by C-STORE."""

import io
import time
from dataclasses import replace
from functools import partial

from pydicom import Dataset, dcmread, uid
from pynetdicom import Association, evt

from gateway.config import Config
from gateway.config.dicom import DicomDestination
from gateway.delivery.attempts import Outcome
from gateway.delivery.dicom.commitment import RESOURCE_LIMITATION, on_report, request_commitment
from gateway.delivery.dicom.objects import object_bytes
from gateway.delivery.link import Link
from gateway.delivery.outgoing import Outgoing
from gateway.runtime.dicom_association import (
    STORAGE_COMMITMENT,
    NoContextError,
    associate,
)
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes, try_echo
from gateway.text import one_line
from storage.outbox import Message

SENT_CLASSES = (
    uid.TwelveLeadECGWaveformStorage,
    uid.GeneralECGWaveformStorage,
    uid.SecondaryCaptureImageStorage,
    uid.EncapsulatedPDFStorage,
    uid.KeyObjectSelectionDocumentStorage,
)
_KEEP_OPEN_S = 2
_GENERAL_WARNINGS = (0x0001, 0x0107, 0x0116)


class DicomLink(Link[DicomDestination]):
    def __init__(self, runtime: Runtime, destination: DicomDestination) -> None:
        self._runtime, self._destination = runtime, destination
        self._association: Association | None = None
        self._used_at = 0.0
        self.needs_transaction_uid = destination.storage_commitment

    @staticmethod
    def check(config: Config, destination: DicomDestination) -> Probes:
        return {f"DICOM destination {destination.name}": partial(try_echo, config, destination)}

    @staticmethod
    def render(outgoing: Outgoing, destination: DicomDestination) -> bytes | None:
        return object_bytes(outgoing, destination)

    def open(self) -> None:
        if self._association and self._association.is_established:
            return
        classes = (
            [*SENT_CLASSES, STORAGE_COMMITMENT] if self._destination.storage_commitment else SENT_CLASSES
        )
        handlers = [(evt.EVT_N_EVENT_REPORT, on_report, [self._runtime])]
        try:
            self._association = associate(self._runtime.config, self._destination, classes, handlers)
        except NoContextError:
            self._association = None

    def send(self, message: Message, payload: bytes) -> Outcome:
        dataset, association = dcmread(io.BytesIO(payload)), self._association
        if not association or not any(
            each.abstract_syntax == dataset.SOPClassUID for each in association.accepted_contexts
        ):
            return Outcome("parked", f"the peer does not accept {dataset.SOPClassUID.name}")
        try:
            response = association.send_c_store(dataset)
            outcome = store_outcome(response)
            if outcome.verdict == "delivered" and self._destination.storage_commitment:
                outcome = request_commitment(association, dataset, message.transaction_uid or "")
            if "Status" in response:
                words = f"Status {response.Status:04X} {response.get('ErrorComment') or ''}"
                outcome = replace(outcome, answer=words.strip())
        except RuntimeError:
            outcome = Outcome("unanswered", "the peer ended the association")
        self._used_at = time.monotonic()
        if outcome.verdict == "unanswered":
            self.close()
        return outcome

    def idle(self) -> None:
        if time.monotonic() - self._used_at > _KEEP_OPEN_S:
            self.close()

    def close(self) -> None:
        association, self._association = self._association, None
        if association and association.is_established:
            association.acse_timeout = _KEEP_OPEN_S
            association.release()


def store_outcome(response: Dataset) -> Outcome:
    if "Status" not in response:
        return Outcome("unanswered", "no answer to the C-STORE")
    status, comment = response.Status, one_line(str(response.get("ErrorComment") or "")) or None
    if status == 0:
        return Outcome("delivered")
    if status >> 12 == 0xB or status in _GENERAL_WARNINGS:
        return Outcome("delivered", f"stored with warning {status:04X}", comment)
    if status >> 8 == 0xA7 or status == RESOURCE_LIMITATION:
        return Outcome("unanswered", f"the peer is out of resources (status {status:04X})", comment)
    return Outcome("parked", f"refused with status {status:04X}", comment)
