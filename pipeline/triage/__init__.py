"""From a recording to four findings, alarms and a priority."""

from collections.abc import Iterable, Mapping

from pipeline.interpretation import FINDINGS, Alarm, Finding, Interpretation, Priority
from pipeline.measure.summary import summarize
from pipeline.measure.survey import beat_marks, survey
from pipeline.recording import Recording
from pipeline.triage.alarms import find_alarms
from pipeline.triage.classifier import classify
from pipeline.triage.findings import judge

__all__ = ["interpret", "priority_of"]


def interpret(recording: Recording, *, trusted: bool) -> Interpretation:
    """`trusted` says that all twelve leads were read well; without it the priority is never routine."""
    found = survey(recording)
    measurements = summarize(found)
    alarms = find_alarms(found, measurements)
    findings = judge(found, classify(found), recording.age_years, recording.sex)
    priority = priority_of(findings, alarms, trusted=trusted)
    return Interpretation(measurements, findings, priority, alarms, beat_marks(found, recording.duration_s))


def priority_of(findings: Mapping[str, Finding], alarms: Iterable[Alarm], *, trusted: bool) -> Priority:
    """A STEMI that cannot be ruled out needs review even beside a lesser finding, which would hide it."""
    states = {name: findings[name].state if name in findings else "indeterminate" for name in FINDINGS}
    raised = {alarm.priority for alarm in alarms}
    if states["stemi"] == "present" or "critical" in raised:
        return "critical"
    if states["stemi"] == "indeterminate":
        return "needs_review"
    if "present" in states.values() or "abnormal" in raised:
        return "abnormal"
    if "indeterminate" in states.values() or raised or not trusted:
        return "needs_review"
    return "routine"
