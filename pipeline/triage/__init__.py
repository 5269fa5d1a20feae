"""From a recording to four findings, alarms and a priority.

Each threshold names its source. "Tuned" means set by this project, with the training records and the real
reference pages in view.
"""

from dataclasses import replace

import numpy as np

from pipeline.interpretation import Finding, Interpretation, priority_of
from pipeline.measure.beat_analysis import analyze_beats, beat_marks
from pipeline.measure.intervals_and_axes import summarize
from pipeline.recording import LEADS, Recording
from pipeline.triage.alarms import find_alarms
from pipeline.triage.classifier import classify
from pipeline.triage.findings import judge

__all__ = ["interpret", "priority_of"]


def interpret(recording: Recording, *, trusted: bool) -> Interpretation:
    """`trusted` says that all twelve leads were read well; without it the priority is never routine."""
    found = _interpreted(recording, trusted=trusted)
    return _without_reassurance(found, recording) if recording.doubtful_leads else found


def _interpreted(recording: Recording, *, trusted: bool) -> Interpretation:
    found = analyze_beats(recording)
    measurements = summarize(found)
    findings = judge(found, classify(found), recording.age_years, recording.sex)
    block = "present" in (findings["lbbb"].state, findings["rbbb"].state)
    alarms = find_alarms(found, measurements, block=block)
    priority = priority_of(findings, alarms, trusted=trusted)
    return Interpretation(measurements, findings, priority, alarms, beat_marks(found, recording.duration_s))


def _without_reassurance(found: Interpretation, recording: Recording) -> Interpretation:
    """A finding stays absent only if it still is when the doubtful leads are left out."""
    samples = np.where(
        np.isin(LEADS, recording.doubtful_leads)[:, None], np.float32("nan"), recording.samples_mv
    )
    without = _interpreted(replace(recording, samples_mv=samples), trusted=False).findings
    unsure = Finding(
        "indeterminate", None, f"Not seen, but {', '.join(recording.doubtful_leads)} could not be trusted"
    )
    findings = {
        name: unsure if finding.state == "absent" and without[name].state != "absent" else finding
        for name, finding in found.findings.items()
    }
    return replace(found, findings=findings, priority=priority_of(findings, found.alarms, trusted=False))
