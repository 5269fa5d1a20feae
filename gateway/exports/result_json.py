"""result.json."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

from gateway.exports.wording import Confirmation
from gateway.subject import Comparison, Subject
from pipeline.contents import LeftOut
from pipeline.interpretation import DISCLAIMER, Measurements, Statement
from pipeline.recording import ADDED_LEADS, CART_MEASUREMENTS, LEADS, Filters
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS

SCHEMA = 1


def result_document(
    result: EcgResult, subject: Subject | None = None, confirmation: Confirmation | None = None
) -> dict[str, Any]:
    """Plain JSON values only; what could not be measured is None."""
    reading = result.reading
    interpretation = result.interpretation
    recording = reading.recording
    findings = {name: interpretation.findings[name] for name in FINDINGS}
    by_the_cart = recording.cart_measurements if recording else {}
    return {
        "schema": SCHEMA,
        **({"overread": _overread(confirmation)} if confirmation else {}),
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
                **({"territory": finding.territory} if finding.territory else {}),
            }
            for name, finding in findings.items()
        },
        "priority": interpretation.priority,
        "alarms": [
            {"code": alarm.code, "priority": alarm.priority, "evidence": alarm.evidence}
            for alarm in interpretation.alarms
        ],
        "statements": list(map(statement_json, interpretation.statements)),
        **({"comparison": _comparison(subject.comparison)} if subject and subject.comparison else {}),
        "cart": {
            "statements": list(recording.cart_statements) if recording else [],
            "heart_rate_bpm": _number(recording.cart_rate_bpm, 0) if recording else None,
            **{name: _number(by_the_cart.get(name), 0) for name in CART_MEASUREMENTS},
        },
        "filters": asdict(recording.filters if recording else Filters()),
        "assumptions": list(reading.assumptions),
        **({"hand_edits": list(map(asdict, reading.hand_edits))} if reading.hand_edits else {}),
        "age_years": _number(recording.age_years, 1) if recording else None,
        "sex": recording.sex if recording else None,
        "pages": list(result.pages),
        "skipped_pages": result.skipped_pages,
        **({"left_out": list(map(_left_out, result.left_out))} if result.left_out else {}),
        "method": result.method,
        **({"method_results": dict(reading.method_results)} if reading.method_results else {}),
        "disclaimer": DISCLAIMER,
    }


def result_json(
    result: EcgResult, subject: Subject | None = None, confirmation: Confirmation | None = None
) -> bytes:
    document = result_document(result, subject, confirmation)
    return json.dumps(document, indent=2, allow_nan=False).encode() + b"\n"


def printable(file_name: str) -> str:
    """A name that is not valid UTF-8 reaches Python with lone surrogates, which no output can hold."""
    return file_name.encode(errors="surrogateescape").decode(errors="backslashreplace")


def _left_out(part: LeftOut) -> dict[str, Any]:
    return {"kind": part.kind, "page": part.page, "name": printable(part.name) or None, "reason": part.reason}


def _overread(signed: Confirmation) -> dict[str, Any]:
    return {
        "statement": signed.statement,
        "comment": signed.comment,
        "signer": signed.by,
        "provider_id": signed.provider_id,
        "signed_at": signed.at.isoformat(timespec="seconds"),
        "is_final": signed.is_final,
        "corrected": list(signed.corrected),
        "unstated": list(signed.unstated),
    }


def _comparison(comparison: Comparison) -> dict[str, Any]:
    return {
        "prior_id": comparison.prior_id,
        "prior_at": comparison.prior_at and comparison.prior_at.isoformat(timespec="seconds"),
        "is_scan_time": comparison.is_scan_time,
        "changes": list(map(statement_json, comparison.changes)),
    }


def statement_json(statement: Statement) -> dict[str, Any]:
    return asdict(statement) | {"leads": list(statement.leads)}


def _measurements(measurements: Measurements) -> dict[str, Any]:
    values = {field.name: getattr(measurements, field.name) for field in fields(measurements)}
    return {
        name: _per_lead(value) if isinstance(value, Mapping) else _number(value, 0)
        for name, value in values.items()
    }


def _per_lead(values: Mapping[str, float | None]) -> dict[str, float | None]:
    return {name: _number(values[name], 3) for name in LEADS + ADDED_LEADS if name in values}


def _number(value: float | None, decimals: int) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    rounded = round(float(value), decimals)
    return int(rounded) if rounded.is_integer() else rounded
