"""Posts transactions to one FHIR server."""

from functools import partial
from http import HTTPStatus
from typing import Literal

from pydantic import BaseModel, Field, ValidationError
from requests import Response

from gateway.config import Config, ConfigError
from gateway.config.fhir import FhirDestination
from gateway.delivery.attempts import Outcome
from gateway.delivery.fhir.bundle import transaction
from gateway.delivery.http import HttpPeer, answered, verdict_of
from gateway.delivery.link import Link
from gateway.delivery.outgoing import Outgoing
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes
from gateway.text import one_line
from storage.outbox import Message

_FHIR_JSON = "application/fhir+json"
_HEADERS = {"Accept": _FHIR_JSON, "Content-Type": f"{_FHIR_JSON}; charset=utf-8", "Prefer": "return=minimal"}


class _Details(BaseModel):
    text: str = ""


class _Issue(BaseModel):
    diagnostics: str = ""
    details: _Details = _Details()


class _OperationOutcome(BaseModel):
    issue: list[_Issue] = []

    @property
    def words(self) -> str | None:
        texts = (text for each in self.issue for text in (each.details.text, each.diagnostics))
        return one_line(" ".join(texts))[:500] or None


class _EntryResponse(BaseModel):
    status: str = Field(pattern=r"^\d{3}")
    outcome: _OperationOutcome = _OperationOutcome()


class _Entry(BaseModel):
    response: _EntryResponse


class _TransactionResponse(BaseModel):
    type: Literal["transaction-response"]
    entry: list[_Entry]


class _Request(BaseModel):
    entry: list[object]


class _Capabilities(BaseModel):
    version: str = Field(alias="fhirVersion", pattern=r"^[\w.-]{1,30}$")


class FhirLink(Link[FhirDestination]):
    def __init__(self, runtime: Runtime, destination: FhirDestination) -> None:
        self._destination, self._peer = destination, HttpPeer(destination)

    @staticmethod
    def check(config: Config, destination: FhirDestination) -> Probes:
        return {f"FHIR destination {destination.name}": partial(_try_metadata, destination)}

    @staticmethod
    def render(outgoing: Outgoing, destination: FhirDestination) -> bytes:
        return transaction(outgoing, destination)

    def open(self) -> None:
        self._peer.reach()

    def send(self, message: Message, payload: bytes) -> Outcome:
        try:
            response = self._peer.post(self._destination.url, data=payload, headers=_HEADERS)
        except (OSError, ConfigError) as error:
            return Outcome("unanswered", describe(error))
        return answered(_outcome(response, len(_Request.model_validate_json(payload).entry)), response)

    def close(self) -> None:
        self._peer.close()


def _outcome(response: Response, entries: int) -> Outcome:
    """Status 200 alone proves nothing: a proxy's sign-in page has it, and some servers apply only a part."""
    status = response.status_code
    if status >= HTTPStatus.MULTIPLE_CHOICES:
        try:
            words = _OperationOutcome.model_validate_json(response.content).words
        except ValidationError:
            words = None
        return Outcome(verdict_of(status), f"HTTP status {status}", words)
    try:
        answers = [each.response for each in _TransactionResponse.model_validate_json(response.content).entry]
    except ValidationError:
        return Outcome("rejected", f"HTTP status {status} came without a transaction response")
    for answer in answers:
        if (status := int(answer.status[:3])) >= HTTPStatus.MULTIPLE_CHOICES:
            return Outcome(verdict_of(status), f"an entry got status {status}", answer.outcome.words)
    if len(answers) != entries:
        return Outcome("rejected", f"{len(answers)} of {entries} entries were answered")
    return Outcome("delivered")


def _try_metadata(destination: FhirDestination) -> str:
    with HttpPeer(destination) as peer:
        response = peer.get(f"{destination.url}/metadata", headers={"Accept": _FHIR_JSON})
    if response.status_code != HTTPStatus.OK:
        raise OSError(0, f"its metadata got HTTP status {response.status_code}")
    try:
        version = _Capabilities.model_validate_json(response.content).version
    except ValidationError:
        raise OSError(0, "its metadata is no CapabilityStatement") from None
    if not version.startswith("4."):
        raise OSError(0, f"it speaks FHIR {version}, not R4")
    return f"{destination.url} speaks FHIR {version}"
