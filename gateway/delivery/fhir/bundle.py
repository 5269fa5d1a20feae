"""One version of a report as a transaction.

Every entry is a conditional update by an identifier that stays the same from version to version, so a
transaction that is repeated changes nothing, and a later one replaces the earlier.
"""

import json
import uuid

from gateway.config.fhir import FhirDestination
from gateway.delivery.fhir.patient import patient_reference, search_url
from gateway.delivery.fhir.resources import (
    Resource,
    common_part,
    observation_parts,
    report_part,
    statements_of,
)
from gateway.delivery.hl7.obx import RETRACTED
from gateway.delivery.outgoing import Outgoing
from storage.states import MessageKind, ReportStatus

_URI = "urn:ietf:rfc:3986"
_NAMESPACE = uuid.UUID("0b9d3f5c-51d2-4a6e-8f0b-2c7e4d9a6b13")
_STATUSES = {
    ReportStatus.PRELIMINARY: "preliminary",
    ReportStatus.FINAL: "final",
    ReportStatus.CORRECTED: "amended",
}
_VOID = "entered-in-error"
_KEPT_WHEN_VOID = ("resourceType", "identifier", "category", "code", "effectiveDateTime")


def transaction(outgoing: Outgoing, destination: FhirDestination) -> bytes:
    patient = patient_reference(outgoing.subject.patient, destination, outgoing.gateway.config.identity)
    # What an earlier version said and this one does not would otherwise stay in the chart.
    resources = {_urn(each): _voided(each) for each in _sent_before(outgoing)}
    if outgoing.message.kind != MessageKind.RETRACTION:
        resources |= {_urn(each): each for each in _resources(outgoing, destination)}
    issued = outgoing.created_at.isoformat(timespec="seconds")
    entries = [
        {
            "fullUrl": urn,
            "resource": resource | {"subject": patient, "issued": issued},
            "request": {"method": "PUT", "url": search_url(resource["resourceType"], _URI, urn)},
        }
        for urn, resource in resources.items()
    ]
    bundle = {"resourceType": "Bundle", "type": "transaction", "timestamp": issued, "entry": entries}
    return json.dumps(bundle, separators=(",", ":"), allow_nan=False).encode()


def _resources(outgoing: Outgoing, destination: FhirDestination) -> list[Resource]:
    said, status = statements_of(outgoing), _STATUSES[outgoing.message.result.report_status]
    common = {"status": status, **common_part(outgoing)}
    recording = outgoing.result.reading.recording if destination.send_waveforms else None
    observations = {
        name: {"resourceType": "Observation", "identifier": [_key(outgoing, name)], **common, **part}
        for name, part in observation_parts(said, recording)
    }
    part = report_part(outgoing, said, with_pdf=destination.send_report)
    report = {"resourceType": "DiagnosticReport", **common, **part}
    report["identifier"] = [_key(outgoing, "report"), *part["identifier"]]
    report["result"] = [{"reference": _urn(each)} for each in observations.values()]
    return [report, *observations.values()]


def _sent_before(outgoing: Outgoing) -> list[Resource]:
    bundles = (json.loads(outgoing.gateway.files.read(each.payload_key or "")) for each in outgoing.earlier)
    return [entry["resource"] for bundle in bundles for entry in bundle["entry"]]


def _voided(resource: Resource) -> Resource:
    """Without its values, for viewers that overlook the status."""
    kept = {name: resource[name] for name in _KEPT_WHEN_VOID}
    note = {"conclusion": RETRACTED} if resource["resourceType"] == "DiagnosticReport" else {}
    return kept | {"status": _VOID, **note}


def _key(outgoing: Outgoing, name: str) -> Resource:
    """Order numbers recur, and so do ECG numbers after a restore; with the study and the file they cannot."""
    subject = outgoing.subject
    parts = (
        outgoing.item.sha256,
        outgoing.message.ecg_id,
        outgoing.first_study_uid,
        subject.filler_number,
        name,
    )
    return {"system": _URI, "value": uuid.uuid5(_NAMESPACE, json.dumps(parts)).urn}


def _urn(resource: Resource) -> str:
    return resource["identifier"][0]["value"]
