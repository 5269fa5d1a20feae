"""What an ORU says about an ECG, one OBX at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from gateway.exports import wording
from gateway.exports.result_json import result_document
from pipeline.interpretation import DISCLAIMER
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS

RETRACTED = "RETRACTED: this ECG was reported for this patient or order in error. Disregard it."
_FLAGS = {"critical": "AA", "abnormal": "A"}
_MEASUREMENTS = (
    "heart_rate_bpm",
    "rr_ms",
    "pr_ms",
    "qrs_ms",
    "qt_ms",
    "qtc_ms",
    "qtc_fridericia_ms",
    "p_axis_deg",
    "qrs_axis_deg",
    "t_axis_deg",
)


@dataclass(frozen=True)
class Observation:
    value_type: str
    code: str
    """A name in CODES, as is `unit`."""
    value: str | tuple[str, ...]
    """Not escaped. A tuple is its components."""
    flag: str = ""
    unit: str = ""


def coded(text: str) -> tuple[str, ...]:
    """A code from the configuration, whose carets part its components."""
    return tuple(text.split("^"))


def text_line(text: str, flag: str = "") -> Observation:
    return Observation("TX", "impression", (text,), flag)


def observations(
    result: EcgResult, codes: Mapping[str, str], notes: list[str], confirmation: wording.Confirmation | None
) -> Iterator[Observation]:
    """Nothing is ever flagged N: four findings that are absent do not make an ECG normal."""
    reading, interpretation = result.reading, result.interpretation
    unread = reading.status == "unreadable"
    caveats = wording.caveats(reading)
    yield text_line(
        caveats.pop(0) if unread and caveats else wording.headline(result),
        _FLAGS.get(interpretation.priority, ""),
    )
    for name, term in FINDINGS.items():
        finding = interpretation.findings[name]
        flag = _FLAGS.get(term.priority, "") if finding.state == "present" else ""
        if finding.state == "present":
            yield Observation("CE", "impression", coded(codes[name]), flag)
        if not unread or finding.state != "indeterminate":
            yield text_line(f"{term.title}: {wording.STATE_WORDS[finding.state]}. {finding.evidence}", flag)
    for alarm in interpretation.alarms:
        yield text_line(alarm.evidence, _FLAGS.get(alarm.priority, ""))
    # The same rounding as in result.json and the report.
    measured = result_document(result)["measurements"]
    for name in _MEASUREMENTS:
        if measured.get(name) is not None:
            yield Observation("NM", name, (f"{measured[name]:g}",), unit=f"unit_{name.rpartition('_')[2]}")
    comment = [
        f"Comment: {line}" for line in (confirmation.comment if confirmation else "").splitlines() if line
    ]
    origin = [] if unread else [wording.origin(reading)]
    for line in (*comment, *caveats, *notes, *origin, wording.standing(confirmation), DISCLAIMER):
        yield text_line(line)
