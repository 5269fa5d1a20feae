"""The `[fhir]` table."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gateway.config.http import HttpDestination
from gateway.config.values import Table
from storage.states import MessageKind


def _uri(value: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9+.-]*:\S+", value):
        raise ValueError('give a URI, such as "urn:oid:2.999.1" or "https://example.org/mrn"')
    return value


Uri = Annotated[str, AfterValidator(_uri)]


class FhirDestination(HttpDestination):
    protocol = "fhir"

    patient_system: Uri | None = None
    """The identifier system of IDs that have no issuer, or `identity.issuer`."""
    patient_systems: dict[str, Uri] = Field(default_factory=dict)
    """Those of other issuers, such as `{ SOUTH = "urn:oid:2.999.2" }`; `"SOUTH^PI"` for a type other than
    MR.
    """
    patient_reference: Literal["conditional", "logical"] = "conditional"
    """`logical` sends the identifier alone."""
    send_waveforms: bool = True
    """The samples."""
    send_report: bool = True
    """The PDF."""

    @property
    def takes(self) -> tuple[MessageKind, ...]:
        return (MessageKind.DIAGNOSTIC_REPORT,)

    @property
    def retracts_with(self) -> MessageKind:
        return MessageKind.RETRACTION


class Fhir(Table):
    destinations: tuple[FhirDestination, ...] = ()
