"""STOW-RS in: takes the objects of one request, and says what became of each."""

import logging
from dataclasses import dataclass

from pydicom import Dataset
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError

from gateway.exports.dicom.common import item
from gateway.identity.claims.dicom_tags import BadDicomError, read_tags, valid_uid
from gateway.intake.dicom.storage_scp import ACCEPTED_CLASSES, ACCEPTED_SYNTAXES, is_our_own
from gateway.record.errors import RefusedError, TooLargeError
from gateway.record.message_log import log_refused_file
from gateway.record.receive import Arrival, receive
from gateway.runtime.node import Runtime
from gateway.runtime.refusals import Peer
from pipeline.sources.dicom import open_dataset
from pipeline.sources.dicom_tags import tag_text
from storage.states import Channel

log = logging.getLogger(__name__)
_CANNOT_UNDERSTAND = 0xC000
_CLASS_REFUSED = 0x0122
_SYNTAX_REFUSED = 0xC122
_OTHER_STUDY = 0xA900


@dataclass(frozen=True)
class Sender:
    user: str
    actor: str
    address: str

    @property
    def peer(self) -> Peer:
        return Peer("dicomweb", self.address, self.user)


def parts_of(body: bytes, boundary: bytes, most: int) -> list[bytes]:
    """Raises RefusedError, also for a body that was cut off."""
    parts: list[bytearray] = []
    ended: list[bool] = []

    def begin() -> None:
        if len(parts) == most:
            raise TooLargeError(f"The request has more than {most} parts.")
        parts.append(bytearray())

    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": begin,
                "on_part_data": lambda data, start, end: parts[-1].extend(memoryview(data)[start:end]),
                "on_end": lambda: ended.append(True),
            },
        )
        # MIME allows a preamble, which the parser does not.
        parser.write(body[max(0, body.find(b"--" + boundary)) :])
    except FormParserError:
        ended.clear()
    if not (ended and parts):
        raise RefusedError("The body is not a whole multipart message with the boundary that it names.")
    return [bytes(each) for each in parts]


def store_instances(runtime: Runtime, parts: list[bytes], sender: Sender, study_uid: str | None) -> Dataset:
    """The Store Instances Response. An object is listed as stored once its job is committed."""
    answers = [_store(runtime, each, sender, study_uid) for each in parts]
    sequences = {
        "ReferencedSOPSequence": [each for each in answers if "FailureReason" not in each],
        "FailedSOPSequence": [each for each in answers if "FailureReason" in each],
    }
    return item(RetrieveURL=None, **{name: items for name, items in sequences.items() if items})


def _store(runtime: Runtime, data: bytes, sender: Sender, study_uid: str | None) -> Dataset:
    gateway = runtime.gateway
    answer = item(ReferencedSOPClassUID="", ReferencedSOPInstanceUID="")

    def failed(reason: int, why: str) -> Dataset:
        answer.FailureReason = reason
        log.warning("an object by STOW-RS was refused: %s", why)
        runtime.refusals.note(sender.peer, "content", why)
        log_refused_file(
            gateway,
            Channel.DICOMWEB,
            sender.user,
            message_id=str(answer.ReferencedSOPInstanceUID),
            problem=why,
            answer=f"Failure reason {reason:04X}",
        )
        return answer

    try:
        claim = read_tags(data, gateway.config)
    except BadDicomError as error:
        return failed(_CANNOT_UNDERSTAND, str(error))
    header = open_dataset(data, gateway.config.limits.for_pipeline(), header_only=True)
    answer.ReferencedSOPClassUID = valid_uid(tag_text(header, "SOPClassUID"))
    instance_uid = valid_uid(tag_text(header, "SOPInstanceUID"))
    answer.ReferencedSOPInstanceUID = instance_uid
    if not (instance_uid and answer.ReferencedSOPClassUID):
        return failed(_CANNOT_UNDERSTAND, "it is no DICOM object with valid UIDs")
    if answer.ReferencedSOPClassUID not in ACCEPTED_CLASSES:
        return failed(_CLASS_REFUSED, "its SOP class is not accepted")
    if header.file_meta.get("TransferSyntaxUID") not in ACCEPTED_SYNTAXES:
        return failed(_SYNTAX_REFUSED, "its transfer syntax is not accepted")
    if study_uid not in (None, claim.study_uid):
        return failed(_OTHER_STUDY, "it is of another study than the address names")
    if not is_our_own(gateway, instance_uid):
        arrival = Arrival(
            Channel.DICOMWEB, sender.user, claims=[claim], actor=sender.actor, instance_uid=instance_uid
        )
        log.info("item %d came by STOW-RS", receive(gateway, data, arrival))
    return answer
