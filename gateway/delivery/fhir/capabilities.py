"""For `check`: whether a server's CapabilityStatement offers what the gateway needs."""

from collections.abc import Iterator
from http import HTTPStatus

from pydantic import BaseModel, Field, ValidationError

from gateway.config.fhir import FhirDestination
from gateway.delivery.fhir.answers import FHIR_JSON
from gateway.delivery.fhir.resources import OBSERVATION, REPORT
from gateway.delivery.http import HttpPeer


class _Interaction(BaseModel):
    code: str


class _Offer(BaseModel):
    interaction: list[_Interaction] = []

    def offers(self, code: str) -> bool:
        return any(each.code == code for each in self.interaction)


class _ResourceType(_Offer):
    type: str
    conditional_update: bool = Field(True, alias="conditionalUpdate")
    """Servers that have it may leave it unsaid."""


class _Rest(_Offer):
    mode: str = "server"
    resource: list[_ResourceType] = []


class _CapabilityStatement(BaseModel):
    version: str = Field(alias="fhirVersion", pattern=r"^[\w.-]{1,30}$")
    rest: list[_Rest] = []


def try_capabilities(destination: FhirDestination) -> str:
    with HttpPeer(destination) as peer:
        response = peer.get(f"{destination.url}/metadata", headers={"Accept": FHIR_JSON})
    if response.status_code != HTTPStatus.OK:
        raise OSError(0, f"its metadata got HTTP status {response.status_code}")
    try:
        statement = _CapabilityStatement.model_validate_json(response.content)
    except ValidationError:
        raise OSError(0, "its metadata is no CapabilityStatement") from None
    if not statement.version.startswith("4."):
        raise OSError(0, f"it speaks FHIR {statement.version}, not R4")
    server = next((each for each in statement.rest if each.mode == "server"), _Rest())
    if lacking := ", ".join(_lacking(server)):
        raise OSError(0, f"its CapabilityStatement offers {lacking}; send to this system by HL7 v2 instead")
    return f"{destination.url} speaks FHIR {statement.version}, and takes reports as transactions"


def _lacking(server: _Rest) -> Iterator[str]:
    if not server.offers("transaction"):
        yield "no transactions"
    types = {each.type: each for each in server.resource}
    for name in (REPORT, OBSERVATION):
        if name not in types or not types[name].offers("update"):
            yield f"no update of {name}"
        elif not types[name].conditional_update:
            yield f"no conditional update of {name}"
