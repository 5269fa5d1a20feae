"""From a recording to four findings, alarms and a priority."""

from pipeline.interpretation import Interpretation, priority_of
from pipeline.measure.beat_analysis import analyze_beats, beat_marks
from pipeline.measure.intervals_and_axes import summarize
from pipeline.recording import Recording
from pipeline.triage.alarms import find_alarms
from pipeline.triage.classifier import classify
from pipeline.triage.findings import judge

__all__ = ["interpret", "priority_of"]


def interpret(recording: Recording, *, trusted: bool) -> Interpretation:
    """`trusted` says that all twelve leads were read well; without it the priority is never routine."""
    found = analyze_beats(recording)
    measurements = summarize(found)
    findings = judge(found, classify(found), recording.age_years, recording.sex)
    block = "present" in (findings["lbbb"].state, findings["rbbb"].state)
    alarms = find_alarms(found, measurements, block=block)
    priority = priority_of(findings, alarms, trusted=trusted)
    return Interpretation(measurements, findings, priority, alarms, beat_marks(found, recording.duration_s))
