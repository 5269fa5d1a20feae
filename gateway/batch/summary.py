"""summary.csv: one line for each ECG."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gateway.text import inert
from pipeline.vocabulary import FINDINGS

if TYPE_CHECKING:
    from gateway.subject import Subject
    from pipeline.result import EcgResult

SUMMARY_FILE = "summary.csv"
_MEASUREMENTS = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "qrs_axis_deg")
COLUMNS = (
    *("source", "output", "pages", "patient_id", "status", "priority"),
    *FINDINGS,
    "alarms",
    *_MEASUREMENTS,
    *("layout", "reason", "statements", "zip_member"),
)

Row = dict[str, Any]


def summary_row(result: EcgResult, subject: Subject) -> Row:
    """All but `source` and `output`, which only the coordinating process knows."""
    from gateway.exports.result_json import result_document

    document = result_document(result)
    return {
        "pages": " ".join(map(str, result.pages)),
        "patient_id": subject.patient.id if subject.patient else "",
        **{name: document[name] for name in ("status", "priority", "layout", "reason")},
        **{name: finding["state"] for name, finding in document["findings"].items()},
        "alarms": " ".join(alarm["code"] for alarm in document["alarms"]),
        "statements": " ".join(each["code"] for each in document["statements"]),
        "zip_member": document["source"].partition("/")[2],
        **{name: document["measurements"][name] for name in _MEASUREMENTS},
    }


def write_summary(out: Path, rows: Iterable[Row]) -> None:
    draft = out / f".{SUMMARY_FILE}.{os.getpid()}"
    with draft.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, COLUMNS)
        writer.writeheader()
        writer.writerows({name: inert(value) for name, value in row.items()} for row in rows)
    draft.replace(out / SUMMARY_FILE)
