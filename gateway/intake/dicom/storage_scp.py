"""The DICOM listener: C-ECHO, C-STORE and Storage Commitment reports."""

import logging
import threading
import time
from functools import partial
from typing import Any

from pydicom import Dataset, uid
from pynetdicom import AE, evt
from sqlalchemy import select

from gateway.config.dicom import Dicom
from gateway.delivery.dicom.commitment import on_report
from gateway.exports.dicom.common import item
from gateway.identity.claims.dicom_tags import BadDicomError, read_tags
from gateway.intake.admission import HANDSHAKE_S, Admission
from gateway.intake.dicom.server import Server
from gateway.record.errors import TooLargeError
from gateway.record.message_log import log_refused_file
from gateway.record.receive import Arrival, receive
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.dicom_association import MAX_PDU_BYTES, STORAGE_COMMITMENT, VERIFICATION
from gateway.runtime.installation import STORAGE_TROUBLE, Gateway
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.runtime.refusals import Reason
from storage.outbox import Message
from storage.states import Channel

log = logging.getLogger(__name__)
ACCEPTED_CLASSES = (
    uid.SecondaryCaptureImageStorage,
    uid.MultiFrameSingleBitSecondaryCaptureImageStorage,
    uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
    uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
    uid.EncapsulatedPDFStorage,
    uid.VLPhotographicImageStorage,
    uid.TwelveLeadECGWaveformStorage,
    uid.GeneralECGWaveformStorage,
)
ACCEPTED_SYNTAXES = (
    uid.ExplicitVRLittleEndian,
    uid.ImplicitVRLittleEndian,
    uid.DeflatedExplicitVRLittleEndian,
    uid.ExplicitVRBigEndian,
    uid.RLELossless,
    uid.JPEGLosslessSV1,
    uid.JPEGLossless,
    uid.JPEGLSLossless,
    uid.JPEG2000Lossless,
    uid.JPEGBaseline8Bit,
    uid.JPEGExtended12Bit,
    uid.UID("1.2.840.10008.1.2.4.55"),
    uid.JPEGLSNearLossless,
    uid.JPEG2000,
)
_OUT_OF_RESOURCES = 0xA700
_CANNOT_UNDERSTAND = 0xC000
_TOO_LARGE = 0xC001
_REJECTED_BY_US = 1
"""The source of an A-ASSOCIATE-RJ that is about a title (PS3.8, 9.3.4)."""
_UNKNOWN_CALLING_TITLE = 3
_DRAIN_S = 5
_STORE_S = 15
"""Half of the 30 s after which senders commonly give up on an answer."""
_SLOW_DISK_BYTES_PER_S = 10e6
_SPARE_PLACES = 8
"""Connections beyond the limit that are let in far enough to be told to come back later."""


class DicomListener:
    def __init__(self, runtime: Runtime) -> None:
        settings = runtime.config.dicom
        limits = runtime.config.limits
        self._runtime = runtime
        self._admission = Admission(runtime, "dicom", settings, _SPARE_PLACES)
        entity = AE(settings.ae_title)
        entity.require_called_aet = True
        entity.require_calling_aet = list(settings.allowed_ae_titles)
        entity.maximum_associations = limits.max_connections
        entity.maximum_pdu_size = MAX_PDU_BYTES
        entity.acse_timeout = min(HANDSHAKE_S, limits.idle_s)
        entity.dimse_timeout = limits.idle_s
        entity.network_timeout = limits.idle_s
        entity.add_supported_context(VERIFICATION)
        entity.add_supported_context(STORAGE_COMMITMENT, scu_role=False, scp_role=True)
        for sop_class in ACCEPTED_CLASSES:
            entity.add_supported_context(sop_class, list(ACCEPTED_SYNTAXES))
        handlers: list = [
            (evt.EVT_REQUESTED, _choose_contexts, [settings]),
            (evt.EVT_REJECTED, self._on_rejected),
            (evt.EVT_ACCEPTED, self._on_accepted),
            (evt.EVT_C_STORE, self._on_store),
            (evt.EVT_N_EVENT_REPORT, on_report, [runtime]),
        ]
        self._server = entity.make_server(
            (settings.host, settings.port),
            evt_handlers=handlers,
            server_class=Server,
            admission=self._admission,
            max_bytes=limits.max_file_bytes,
        )
        self.thread = threading.Thread(
            target=self._server.serve_forever, args=(0.1,), name="dicom listener", daemon=True
        )

    def stop(self) -> None:
        server = self._server
        server.shutdown()
        deadline = time.monotonic() + _DRAIN_S
        for association in server.active_associations:
            if association.is_established:
                association.join(max(0, deadline - time.monotonic()))
        for association in server.active_associations:
            if association.dul.socket:
                association.dul.socket.close()
            association.kill()

    def _on_rejected(self, event: evt.Event) -> None:
        request: Any = event.assoc.requestor.primitive
        answer: Any = event.assoc.acceptor.primitive
        reason: Reason
        if answer.result_source != _REJECTED_BY_US:
            reason = "connections"
            why = "limits.max_connections is reached"
        elif answer.diagnostic == _UNKNOWN_CALLING_TITLE:
            reason = "calling_title"
            why = f"the title {request.calling_ae_title} is not in allowed_ae_titles"
        else:
            reason = "called_title"
            why = (
                f"{request.calling_ae_title} calls the AE title {request.called_ae_title},"
                f" and ours is {self._runtime.config.dicom.ae_title}"
            )
        self._admission.refuse(event.assoc.requestor.address, reason, why, request.calling_ae_title)

    def _on_accepted(self, event: evt.Event) -> None:
        requestor = event.assoc.requestor
        if event.assoc.accepted_contexts:
            self._admission.note_admitted(requestor.address, requestor.ae_title)
        else:
            why = "it offers no SOP class and transfer syntax that we accept"
            self._admission.refuse(requestor.address, "sop_class", why, requestor.ae_title)

    def _on_store(self, event: evt.Event) -> int | Dataset:
        """Success means that the object is on disk and its job committed. Nothing is decoded here."""
        runtime = self._runtime
        caller = event.assoc.requestor.ae_title
        try:
            data = event.encoded_dataset()
            instance_uid = str(event.file_meta.MediaStorageSOPInstanceUID)
            if runtime.health.is_hung("database", "database"):
                raise OverdueError
            patience_s = _STORE_S + len(data) / _SLOW_DISK_BYTES_PER_S
            item_id = within(patience_s, partial(self._store, data, instance_uid, caller))
        except OverdueError:
            return self._put_off(event, "storage", "storage does not answer; try again later")
        except BadDicomError as error:
            return self._refuse(event, _CANNOT_UNDERSTAND, "content", str(error))
        except TooLargeError:
            return self._refuse(
                event, _TOO_LARGE, "size", f"over the limit of {runtime.config.limits.max_file_mb:g} MB"
            )
        except STORAGE_TROUBLE as error:
            runtime.storage_failed(error)
            return self._put_off(event, "storage", "storage is full or unavailable; try again later")
        except Exception as error:
            log.error("dicom: storing met an unexpected fault", exc_info=error)
            return self._put_off(event, "fault", describe(error))
        if item_id is not None:
            runtime.metrics.received.labels("dicom").inc()
            log.info("item %d came from %s by C-STORE", item_id, caller)
        return 0

    def _store(self, data: bytes, instance_uid: str, caller: str) -> int | None:
        if is_our_own(self._runtime.gateway, instance_uid):
            return None
        arrival = Arrival(
            Channel.DICOM, caller, claims=[read_tags(data, self._runtime.config)], instance_uid=instance_uid
        )
        return receive(self._runtime.gateway, data, arrival)

    def _refuse(self, event: evt.Event, status: int, reason: Reason, why: str) -> Dataset:
        requestor = event.assoc.requestor
        self._admission.refuse(requestor.address, reason, why, requestor.ae_title)
        log_refused_file(
            self._runtime.gateway,
            Channel.DICOM,
            requestor.ae_title,
            message_id=str(event.file_meta.MediaStorageSOPInstanceUID),
            problem=why,
            answer=f"Status {status:04X}",
        )
        return item(Status=status, ErrorComment=why[:64])

    def _put_off(self, event: evt.Event, reason: str, why: str) -> Dataset:
        """For a fault of ours, after which the sender should try again."""
        self._admission.count_refusal(event.assoc.requestor.address, reason, why)
        return item(Status=_OUT_OF_RESOURCES, ErrorComment=why[:64])


def is_our_own(gateway: Gateway, instance_uid: str) -> bool:
    """An archive that forwards every ECG to us would otherwise start a loop."""
    with gateway.database.reading() as session:
        return session.scalar(select(Message.id).where(Message.message_id == instance_uid)) is not None


def _choose_contexts(event: evt.Event, settings: Dicom) -> None:
    if not _may_report_commitment(event, settings):
        acceptor = event.assoc.acceptor
        acceptor.supported_contexts = [
            each for each in acceptor.supported_contexts if each.abstract_syntax != STORAGE_COMMITMENT
        ]
    _prefer_what_is_sent(event)


def _may_report_commitment(event: evt.Event, settings: Dicom) -> bool:
    """We hear an archive's reports, but commit to nothing, and a scanner must learn that before it asks.

    An archive should propose the SCP role. One that does not is known by its title.
    """
    requestor = event.assoc.requestor
    role = requestor.role_selection.get(uid.UID(STORAGE_COMMITMENT))
    titles = {each.ae_title for each in settings.destinations if each.storage_commitment}
    is_archive = requestor.primitive.calling_ae_title in titles  # type: ignore[union-attr]
    return is_archive or bool(role and role.scp_role and not role.scu_role)


def _prefer_what_is_sent(event: evt.Event) -> None:
    """A sender lists first the syntax that its file is in, and often cannot convert to the others."""
    offered: dict[str, list] = {}
    for context in event.assoc.requestor.requested_contexts:
        offered.setdefault(context.abstract_syntax or "", []).extend(context.transfer_syntax)
    for context in event.assoc.acceptor.supported_contexts:
        theirs = offered.get(context.abstract_syntax or "", [])
        common: list = [each for each in dict.fromkeys(theirs) if each in context.transfer_syntax]
        if common:
            context.transfer_syntax = common
