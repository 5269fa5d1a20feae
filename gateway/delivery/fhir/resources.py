"""What the DiagnosticReport and its Observations say. The words and codes are those of the ORU."""

import base64
import re
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from gateway.delivery.hl7.obx import RETRACTED, Observation, coded, observations
from gateway.delivery.outgoing import Outgoing
from gateway.exports.wording import Confirmation, ecg_time
from gateway.hl7.codes import CODES
from gateway.subject import Subject
from pipeline.recording import RATE_HZ, Recording
from pipeline.sources.channels import LEAD_NUMBERS
from pipeline.vocabulary import LOCAL_SCHEME

Resource = dict[str, Any]
REPORT = "DiagnosticReport"
OBSERVATION = "Observation"
OBSERVATION_PATH = re.compile(r"\bObservation/[A-Za-z0-9][A-Za-z0-9.-]{0,63}")
"""Finds the relative address in a server's own, which may be absolute or name a version."""
VOID = "entered-in-error"
_KEPT_WHEN_VOID = ("resourceType", "identifier", "category", "code", "effectiveDateTime", "subject", "issued")
_UCUM = "http://unitsofmeasure.org"
_MDC = "urn:iso:std:iso:11073:10101"
_TERMINOLOGY = "http://terminology.hl7.org/CodeSystem"
_SYSTEMS = {
    "LN": "http://loinc.org",
    "SCT": "http://snomed.info/sct",
    LOCAL_SCHEME: "urn:uuid:7d0c5a0e-3b0f-4c56-9a57-6a1f0c1e9ec6",
}
_ECG_POTENTIAL = 131328
"""MDC_ECG_ELEC_POTL. A lead's code is this plus its number."""
_MICROVOLTS_PER_MV = 1000


def statements_of(outgoing: Outgoing) -> list[Observation]:
    return list(observations(outgoing.result, CODES, outgoing.notes, outgoing.confirmation, outgoing.subject))


def common_part(outgoing: Outgoing) -> Resource:
    """The times, order, facility and visit, which the report and each Observation repeat."""
    subject = outgoing.subject
    zone = outgoing.gateway.config.zone
    recorded_at = ecg_time(outgoing.result, subject)[0] or outgoing.created_at
    part: Resource = {
        "effectiveDateTime": _instant(
            recorded_at.replace(tzinfo=recorded_at.tzinfo or zone).astimezone(zone)
        ),
        "issued": _instant(outgoing.created_at),
    }
    if subject.placer_number:
        placer = _identifier("PLAC", subject.placer_number, subject.placer_namespace)
        part["basedOn"] = [{"type": "ServiceRequest", "identifier": placer}]
    if name := outgoing.facility.partition("^")[0]:
        part["performer"] = [{"type": "Organization", "display": name}]
    if subject.visit_number:
        part["encounter"] = {"type": "Encounter", "identifier": _identifier("VN", subject.visit_number)}
    return part


def report_heading(subject: Subject) -> Resource:
    """What a report has whatever its result."""
    return {
        "identifier": _numbers(subject),
        "category": [_concept("v2-0074", "EC")],
        "code": _from_hl7(CODES["study"]),
    }


def filler_identifier(report: Resource) -> Resource:
    return next(each for each in report["identifier"] if each.get("type") == _concept("v2-0203", "FILL"))


def report_part(outgoing: Outgoing, said: list[Observation], *, with_pdf: bool) -> Resource:
    web = outgoing.gateway.config.web
    confirmation = outgoing.confirmation
    forms = []
    if with_pdf:
        data = base64.b64encode(outgoing.report_pdf()).decode()
        forms.append({"contentType": "application/pdf", "title": "ECG report", "data": data})
    if link := web and web.link(outgoing.message.ecg_id):
        forms.append({"contentType": "text/html", "title": "The ECG in the review console", "url": link})
    part = {
        "resultsInterpreter": [_signer(confirmation)] if confirmation and confirmation.is_final else [],
        "conclusion": "\n".join(each.value[0] for each in said if each.value_type == "TX"),
        "conclusionCode": [_from_hl7(each.value) for each in said if each.value_type == "CE"],
        "presentedForm": forms,
    }
    return {name: value for name, value in part.items() if value}


def observation_parts(said: list[Observation], recording: Recording | None) -> Iterator[tuple[str, Resource]]:
    """Each with the name that it keeps from one version of the report to the next."""
    headline = said[0]
    yield "impression", _observation(headline, valueString=headline.value[0])
    for each in said:
        if each.value_type == "CE":
            yield f"finding {each.value[0]}", _observation(each, valueCodeableConcept=_from_hl7(each.value))
        elif each.value_type == "NM":
            quantity = _quantity(float(each.value[0]), coded(CODES[each.unit])[0])
            yield each.code, _observation(each, valueQuantity=quantity)
    if recording and recording.leads_read:
        yield "waveforms", _waveforms(recording)


def observation_category(code: Resource) -> list[Resource]:
    """R4 holds every heart rate to its vital signs profile."""
    is_heart_rate = code["coding"][0]["code"] == coded(CODES["heart_rate_bpm"])[0]
    names = ("vital-signs", "procedure") if is_heart_rate else ("procedure",)
    return [_concept("observation-category", name) for name in names]


def voided(resource: Resource) -> Resource:
    """Marks it as entered in error, and drops its values for viewers that overlook the status."""
    kept = {name: resource[name] for name in _KEPT_WHEN_VOID if name in resource} | {"status": VOID}
    if resource["resourceType"] == REPORT:
        return kept | {"conclusion": RETRACTED}
    return kept | {
        "category": observation_category(resource["code"]),
        "dataAbsentReason": _concept("data-absent-reason", "error"),
    }


def _signer(signed: Confirmation) -> Resource:
    known = {"type": "Practitioner", "identifier": _identifier("PRN", signed.provider_id)}
    return (known if signed.provider_id else {}) | {"display": signed.by}


def _observation(said: Observation, **value: Any) -> Resource:
    flag = {"interpretation": [_concept("v3-ObservationInterpretation", said.flag)]} if said.flag else {}
    code = _from_hl7(CODES[said.code])
    return {"category": observation_category(code), "code": code, **value, **flag}


def _waveforms(recording: Recording) -> Resource:
    components = []
    for lead in (*recording.leads_read, *recording.added_mv):
        microvolts = np.rint(recording.lead(lead) * _MICROVOLTS_PER_MV)
        sampled = {
            "origin": _quantity(0, "mV"),
            "period": 1000 / RATE_HZ,
            "factor": 1 / _MICROVOLTS_PER_MV,
            "dimensions": 1,
            # E is SampledData's mark for a point without a valid measurement.
            "data": " ".join(str(int(each)) if np.isfinite(each) else "E" for each in microvolts),
        }
        code = _mdc(_ECG_POTENTIAL + LEAD_NUMBERS[lead], f"MDC_ECG_ELEC_POTL_{lead.upper()}")
        components.append({"code": code | {"text": lead}, "valueSampledData": sampled})
    code = _mdc(_ECG_POTENTIAL, "MDC_ECG_ELEC_POTL")
    return {"category": observation_category(code), "code": code, "component": components}


def _numbers(subject: Subject) -> list[Resource]:
    numbers = [_identifier("FILL", subject.filler_number, subject.filler_namespace)]
    if subject.accession:
        numbers.append(_identifier("ACSN", subject.accession))
    return numbers


def _identifier(kind: str, value: str, assigner: str = "") -> Resource:
    issued = {"assigner": {"display": assigner}} if assigner else {}
    return {"type": _concept("v2-0203", kind), "value": value, **issued}


def _from_hl7(code: str | tuple[str, ...]) -> Resource:
    """A code and its alternate, whose wording is the more exact."""
    parts = coded(code) if isinstance(code, str) else code
    codings = [
        {"system": _SYSTEMS[scheme], "code": value, "display": meaning}
        for value, meaning, scheme in zip(parts[::3], parts[1::3], parts[2::3], strict=True)
    ]
    return {"coding": codings, "text": codings[-1]["display"]}


def _concept(table: str, code: str) -> Resource:
    return {"coding": [{"system": f"{_TERMINOLOGY}/{table}", "code": code}]}


def _mdc(code: int, name: str) -> Resource:
    return {"coding": [{"system": _MDC, "code": str(code), "display": name}]}


def _quantity(value: float, unit: str) -> Resource:
    number = int(value) if value == int(value) else value
    return {"value": number, "unit": unit, "system": _UCUM, "code": unit}


def _instant(moment: datetime) -> str:
    return moment.isoformat(timespec="seconds")
