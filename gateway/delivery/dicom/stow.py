"""Sends objects to one DICOMweb destination by STOW-RS."""

import json
import secrets
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any

from defusedxml import ElementTree
from pydicom import Dataset
from requests import Response

from gateway.config import Config, ConfigError
from gateway.config.dicomweb import DicomwebDestination
from gateway.delivery.attempts import Outcome
from gateway.delivery.dicom.objects import object_bytes
from gateway.delivery.dicom.storage_scu import store_outcome
from gateway.delivery.http import HttpPeer, answered, verdict_of
from gateway.delivery.link import Link
from gateway.delivery.outgoing import Outgoing
from gateway.exports.dicom.common import item
from gateway.record.outbox.messages import new_uid
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes
from storage.outbox import Message

_DICOM_JSON = "application/dicom+json"
_FAILED = "00081198"
_OTHER_FAILURES = "0008119A"
_STORED = "00081199"
_INSTANCE_UID = "00081155"
_WARNING_REASON = "00081196"
_FAILURE_REASON = "00081197"
_PROCESSING_FAILURE = 0x0110
_AZURE_ALREADY_STORED = 45070
"""Each object has a UID of its own, so this means that an earlier try arrived and its answer was lost."""
Sequences = dict[str, list[dict[str, Any]]]
"""For the tag of each sequence, its items as the first value of each of their tags."""


class DicomwebLink(Link[DicomwebDestination]):
    def __init__(self, runtime: Runtime, destination: DicomwebDestination) -> None:
        self._peer = HttpPeer(destination)
        self._url = f"{destination.url}/studies"

    @staticmethod
    def check(config: Config, destination: DicomwebDestination) -> Probes:
        return {f"DICOMweb destination {destination.name}": partial(_try_search, destination)}

    @staticmethod
    def render(outgoing: Outgoing, destination: DicomwebDestination) -> bytes | None:
        return object_bytes(outgoing, destination)

    def open(self) -> None:
        self._peer.reach()

    def send(self, message: Message, payload: bytes) -> Outcome:
        boundary = secrets.token_hex()
        content_type = f'multipart/related; type="application/dicom"; boundary={boundary}'
        body = b"%b%b%b" % (
            f"--{boundary}\r\nContent-Type: application/dicom\r\n\r\n".encode(),
            payload,
            f"\r\n--{boundary}--\r\n".encode(),
        )
        headers = {"Accept": _DICOM_JSON, "Content-Type": content_type}
        try:
            response = self._peer.post(self._url, data=body, headers=headers)
        except (OSError, ConfigError) as error:
            return Outcome("unanswered", describe(error))
        return answered(_outcome(response, message.message_id), response)


def _outcome(response: Response, instance_uid: str) -> Outcome:
    status = response.status_code
    answer = _sequences(response.content)
    if answer and (failed := answer.get(_FAILED) or answer.get(_OTHER_FAILURES)):
        reason = _code(failed[0].get(_FAILURE_REASON)) or _PROCESSING_FAILURE
        if reason == _AZURE_ALREADY_STORED:
            return Outcome("delivered", "the archive had it already")
        verdict = store_outcome(item(Status=reason)).verdict
        if verdict == "delivered" or reason == _PROCESSING_FAILURE:
            verdict = "rejected"
        return Outcome(verdict, f"HTTP status {status}, with failure reason {reason:04X}")
    if status >= HTTPStatus.MULTIPLE_CHOICES:
        return Outcome(verdict_of(status), f"HTTP status {status}")
    for each in (answer or {}).get(_STORED, ()):
        if each.get(_INSTANCE_UID) == instance_uid:
            warning = _code(each.get(_WARNING_REASON))
            return Outcome("delivered", f"stored with warning {warning:04X}" if warning else None)
    if status == HTTPStatus.OK and not response.content.strip():
        return Outcome("delivered")
    return Outcome("rejected", f"HTTP status {status}, but the answer does not list the object as stored")


def _code(value: object) -> int:
    return int(str(value)) % 0x10000 if str(value).isdecimal() else 0


def _sequences(content: bytes) -> Sequences | None:
    """From DICOM's JSON or XML, whatever the Content-Type says. None if it is neither."""
    with suppress(ValueError, TypeError, AttributeError, LookupError, RecursionError, ElementTree.ParseError):
        return _from_xml(content) if content.lstrip().startswith(b"<") else _from_json(content)
    return None


def _from_json(content: bytes) -> Sequences:
    document = json.loads(content)
    dataset = Dataset.from_json(document[0] if isinstance(document, list) else document)
    return {
        f"{sequence.tag:08X}": [{f"{each.tag:08X}": each.value for each in entry} for entry in sequence.value]
        for sequence in dataset
        if sequence.VR == "SQ"
    }


def _from_xml(content: bytes) -> Sequences:
    return {
        sequence.get("tag").upper(): [
            {each.get("tag").upper(): each.findtext("{*}Value") for each in entry}
            for entry in sequence.findall("{*}Item")
        ]
        for sequence in ElementTree.fromstring(content)
    }


def _try_search(destination: DicomwebDestination) -> str:
    """Asks for a study that cannot exist. A server that only stores may not offer the search."""
    with HttpPeer(destination) as peer:
        query = {"StudyInstanceUID": new_uid()}
        status = peer.get(
            f"{destination.url}/studies", params=query, headers={"Accept": _DICOM_JSON}
        ).status_code
    if status in (HTTPStatus.OK, HTTPStatus.NO_CONTENT):
        return f"{destination.url} answers a search"
    if status in (HTTPStatus.FORBIDDEN, HTTPStatus.METHOD_NOT_ALLOWED, HTTPStatus.NOT_IMPLEMENTED):
        return (
            f"{destination.url} answers, but allows no search (HTTP status {status}); storing was not tried"
        )
    raise OSError(0, f"a search got HTTP status {status}")
