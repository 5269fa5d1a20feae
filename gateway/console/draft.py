"""What the statement editor starts from."""

from dataclasses import asdict
from typing import Any

from gateway.console.schemas.responses import EcgDetail
from gateway.exports.wording import STEMI_OPEN
from gateway.record.signing.library.matching import Line
from pipeline.priority import Priority
from pipeline.vocabulary import term


def first_draft(ecg: EcgDetail) -> dict[str, Any]:
    """The signed reading if there is one, else the machine's; and what each of the machine's lines means."""
    signed = ecg.overread
    standing = _lines(ecg.result)
    return {
        "statement": (signed and signed.statement) or "\n".join(line.text for line in standing),
        "priority": ecg.result["priority"],
        "findings": {name: finding["state"] for name, finding in ecg.result["findings"].items()},
        "lines": [asdict(line) for line in (*standing, *_lines(ecg.machine_result))],
        "isSigned": signed is not None,
        "wasCritical": _why_critical(ecg),
    }


def _why_critical(ecg: EcgDetail) -> str:
    """A signature has answered the machine, unless the signer is asked again."""
    if ecg.overread and ecg.overread.priority == Priority.CRITICAL:
        return "This ECG was signed as critical."
    is_unanswered = ecg.unweighed if ecg.overread else ecg.result["priority"] == Priority.CRITICAL
    return "The machine rates this ECG critical." if is_unanswered else ""


def _lines(result: dict[str, Any]) -> list[Line]:
    """Most urgent first, since the statement heads every output."""
    lines = [
        Line(term(name).title, term(name).priority, term(name).title, {name: "present"})
        for name, finding in result["findings"].items()
        if finding["state"] == "present"
    ]
    if result["findings"]["stemi"]["state"] == "indeterminate" and result["status"] != "unreadable":
        lines.append(Line(STEMI_OPEN, Priority.NEEDS_REVIEW, STEMI_OPEN, {"stemi": "indeterminate"}))
    lines += [Line(each["text"], each["priority"], each["text"]) for each in result["statements"]]
    return sorted(lines, key=lambda line: Priority(line.priority or Priority.ROUTINE), reverse=True)
