"""One version of a report as a transaction.

Every entry is a conditional update by an identifier that stays the same from version to version, so a
transaction that is repeated changes nothing, and a later one replaces the earlier.
"""

import json
from collections.abc import Iterable

from gateway.config.fhir import FhirDestination
from gateway.delivery.fhir.identifiers import (
    condition,
    identifier,
    is_from_1_1,
    key_for,
    key_of,
    placeholder,
)
from gateway.delivery.fhir.patient import patient_reference
from gateway.delivery.fhir.resources import (
    OBSERVATION,
    REPORT,
    VOID,
    Resource,
    common_part,
    observation_category,
    observation_parts,
    report_heading,
    report_part,
    statements_of,
    voided,
)
from gateway.delivery.link import stored_payload
from gateway.delivery.outgoing import Outgoing
from storage.states import MessageKind, ReportStatus

_STATUSES = {
    ReportStatus.PRELIMINARY: "preliminary",
    ReportStatus.FINAL: "final",
    ReportStatus.CORRECTED: "amended",
}


def transaction(outgoing: Outgoing, destination: FhirDestination) -> bytes:
    patient = patient_reference(outgoing.subject.patient, destination, outgoing.gateway.config.identity)
    issued = outgoing.created_at.isoformat(timespec="seconds")
    sent, is_all_known = _sent_before(outgoing)
    # What an earlier version said and this one does not would otherwise stay in the chart.
    resources = {key_of(each): voided(each) for each in sent}
    if outgoing.message.kind == MessageKind.RETRACTION:
        report = _report(outgoing)
        resources.setdefault(key_of(report), voided(report))
    else:
        resources |= {key_of(each): each for each in _resources(outgoing, destination)}
    or_1_1 = not is_all_known or any(map(is_from_1_1, sent))
    addressed = (each | {"subject": patient, "issued": issued} for each in resources.values())
    return bundle_bytes([_entry(each, or_1_1=or_1_1) for each in addressed])


def bundle_bytes(entries: list[Resource]) -> bytes:
    bundle = {"resourceType": "Bundle", "type": "transaction", "entry": entries}
    return json.dumps(bundle, separators=(",", ":"), allow_nan=False).encode()


def stored_entries(payload: bytes) -> list[Resource]:
    """The entries of a transaction in the outbox. One that release 1.1 queued gets today's identifiers."""
    entries = json.loads(payload)["entry"]
    if not is_from_1_1(entries[0]["resource"]):
        return entries
    resources = (each["resource"] for each in entries)
    return [_entry(_renewed(each), or_1_1=True) for each in resources]


def _renewed(resource: Resource) -> Resource:
    if resource["status"] == VOID:
        return voided(resource)
    if resource["resourceType"] == OBSERVATION:
        return resource | {"category": observation_category(resource["code"])}
    keys = (each["reference"].removeprefix("urn:uuid:") for each in resource["result"])
    return resource | {"result": _references(keys)}


def _entry(resource: Resource, *, or_1_1: bool) -> Resource:
    key = key_of(resource)
    assert key
    return {
        "fullUrl": placeholder(key),
        "resource": resource | {"identifier": [identifier(key), *resource["identifier"][1:]]},
        "request": {"method": "PUT", "url": condition(resource["resourceType"], key, or_1_1=or_1_1)},
    }


def _resources(outgoing: Outgoing, destination: FhirDestination) -> list[Resource]:
    said = statements_of(outgoing)
    common = {"status": _STATUSES[outgoing.message.result.report_status], **common_part(outgoing)}
    recording = outgoing.result.reading.recording if destination.send_waveforms else None
    parts = {key_for(outgoing, name): part for name, part in observation_parts(said, recording)}
    observations = [
        {"resourceType": OBSERVATION, "identifier": [identifier(key)], **common, **part}
        for key, part in parts.items()
    ]
    report = _report(outgoing) | common | report_part(outgoing, said, with_pdf=destination.send_report)
    return [report | {"result": _references(parts)}, *observations]


def _report(outgoing: Outgoing) -> Resource:
    heading = report_heading(outgoing.subject)
    identifiers = [identifier(key_for(outgoing, "report")), *heading["identifier"]]
    return {"resourceType": REPORT, **heading, "identifier": identifiers}


def _references(keys: Iterable[str]) -> list[Resource]:
    return [{"reference": placeholder(key)} for key in keys]


def _sent_before(outgoing: Outgoing) -> tuple[list[Resource], bool]:
    """The resources of the earlier versions, and whether the bytes of all of those are still stored."""
    payloads = [stored_payload(outgoing, each) for each in outgoing.earlier]
    entries = (entry for payload in payloads if payload for entry in json.loads(payload)["entry"])
    return [each["resource"] for each in entries], all(payloads)
