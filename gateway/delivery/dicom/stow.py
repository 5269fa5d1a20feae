"""Sends objects to one DICOMweb destination by STOW-RS."""

import io
import json
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import Any

from defusedxml import ElementTree
from dicomweb_client import DICOMwebClient
from pydicom import Dataset, dcmread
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
_FAILED, _OTHER_FAILURES, _STORED = "00081198", "0008119A", "00081199"
_INSTANCE_UID, _WARNING_REASON, _FAILURE_REASON = "00081155", "00081196", "00081197"
_PROCESSING_FAILURE = 0x0110
_NEVER_CHUNKED = 2**62
"""Many proxies refuse a request without a length."""
Sequences = dict[str, list[dict[str, Any]]]
"""For the tag of each sequence, its items as the first value of each of their tags."""


class _Peer(HttpPeer):
    """dicomweb-client drops the answer to a refusal and overlooks a partial failure, so it is kept here."""

    answer: Response

    def request(self, method: Any, url: Any, **options: Any) -> Response:  # type: ignore[override]
        # The client's own Host header lacks the port.
        options["headers"] = options.get("headers", {}) | {"Host": None, "Accept": _DICOM_JSON}
        self.answer = super().request(method, url, **options)
        empty = Response()
        empty.status_code, empty.raw = HTTPStatus.OK, io.BytesIO()
        return empty


class DicomwebLink(Link[DicomwebDestination]):
    def __init__(self, runtime: Runtime, destination: DicomwebDestination) -> None:
        self._peer = _Peer(destination)
        self._client = DICOMwebClient(destination.url, self._peer, chunk_size=_NEVER_CHUNKED)
        self._client.set_http_retry_params(retry=False)

    @staticmethod
    def check(config: Config, destination: DicomwebDestination) -> Probes:
        return {f"DICOMweb destination {destination.name}": partial(_try_search, destination)}

    @staticmethod
    def render(outgoing: Outgoing, destination: DicomwebDestination) -> bytes | None:
        return object_bytes(outgoing, destination)

    def open(self) -> None:
        self._peer.reach()

    def send(self, message: Message, payload: bytes) -> Outcome:
        try:
            self._client.store_instances([dcmread(io.BytesIO(payload))])
        except (OSError, ConfigError) as error:
            return Outcome("unanswered", describe(error))
        return answered(_outcome(self._peer.answer, message.message_id), self._peer.answer)

    def close(self) -> None:
        self._peer.close()


def _outcome(response: Response, instance_uid: str) -> Outcome:
    status, answer = response.status_code, _sequences(response.content)
    if answer and (failed := answer.get(_FAILED) or answer.get(_OTHER_FAILURES)):
        reason = _code(failed[0].get(_FAILURE_REASON)) or _PROCESSING_FAILURE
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
