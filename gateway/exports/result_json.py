"""result.json."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from pipeline.interpretation import DISCLAIMER, Measurements
from pipeline.recording import LEADS
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS

SCHEMA = 1


def result_document(result: EcgResult) -> dict[str, Any]:
    """Plain JSON values only; what could not be measured is None."""
    reading, interpretation, recording = result.reading, result.interpretation, result.reading.recording
    findings = {name: interpretation.findings[name] for name in FINDINGS}
    return {
        "schema": SCHEMA,
        "source": printable(result.source),
        "status": reading.status,
        "reason": reading.reason,
        "layout": reading.layout,
        "speed_mm_s": _number(reading.speed_mm_s, 2),
        "gain_mm_mv": {
            "limb": _number(reading.limb_gain_mm_mv, 2),
            "chest": _number(reading.chest_gain_mm_mv, 2),
        },
        "leads": {name: {"quality": value} for name, value in _per_lead(reading.lead_quality).items()},
        "measurements": _measurements(interpretation.measurements),
        "findings": {
            name: {
                "state": finding.state,
                "score": _number(finding.score, 3),
                "evidence": finding.evidence,
                "leads": list(finding.leads),
            }
            for name, finding in findings.items()
        },
        "priority": interpretation.priority,
        "alarms": [
            {"code": alarm.code, "priority": alarm.priority, "evidence": alarm.evidence}
            for alarm in interpretation.alarms
        ],
        "statements": [
            {
                "code": each.code,
                "text": each.text,
                "priority": each.priority,
                "evidence": each.evidence,
                "leads": list(each.leads),
            }
            for each in interpretation.statements
        ],
        "cart": {
            "statements": list(recording.cart_statements) if recording else [],
            "heart_rate_bpm": _number(recording.cart_rate_bpm, 0) if recording else None,
        },
        "assumptions": list(reading.assumptions),
        "age_years": _number(recording.age_years, 1) if recording else None,
        "sex": recording.sex if recording else None,
        "pages": list(result.pages),
        "skipped_pages": result.skipped_pages,
        "method": result.method,
        **({"method_results": dict(reading.method_results)} if reading.method_results else {}),
        "disclaimer": DISCLAIMER,
    }


def result_json(result: EcgResult) -> bytes:
    return json.dumps(result_document(result), indent=2, allow_nan=False).encode() + b"\n"


def printable(file_name: str) -> str:
    """A name that is not valid UTF-8 reaches Python with lone surrogates, which no output can hold."""
    return file_name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _measurements(measurements: Measurements) -> dict[str, Any]:
    values = {field.name: getattr(measurements, field.name) for field in fields(measurements)}
    return {
        name: _per_lead(value) if isinstance(value, Mapping) else _number(value, 0)
        for name, value in values.items()
    }


def _per_lead(values: Mapping[str, float | None]) -> dict[str, float | None]:
    return {name: _number(values[name], 3) for name in LEADS if name in values}


def _number(value: float | None, decimals: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    rounded = round(float(value), decimals)
    return int(rounded) if rounded.is_integer() else rounded
