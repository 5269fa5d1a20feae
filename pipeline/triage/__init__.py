"""From a recording to four findings, alarms and a priority."""

from collections.abc import Iterable, Mapping

from pipeline.interpretation import FINDINGS, Alarm, Finding, Interpretation, Priority
from pipeline.measure.summary import summarize
from pipeline.measure.survey import beat_marks, survey
from pipeline.recording import Recording
from pipeline.triage.alarms import find_alarms, is_organized
from pipeline.triage.blocks import judge_lbbb, judge_rbbb
from pipeline.triage.stemi import judge_stemi
from pipeline.triage.t_wave import judge_t_wave

__all__ = ["interpret", "priority_of"]


def interpret(recording: Recording, *, trusted: bool) -> Interpretation:
    """`trusted` says that all twelve leads were read well; without it the priority is never routine."""
    found = survey(recording)
    measurements = summarize(found)
    alarms = find_alarms(found, measurements)
    if found.waves and is_organized(found):
        lbbb, rbbb = judge_lbbb(found, None), judge_rbbb(found, None)
        findings = {
            "stemi": judge_stemi(found, recording.age_years, recording.sex, lbbb=lbbb, rbbb=rbbb),
            "lbbb": lbbb,
            "rbbb": rbbb,
            "t_wave": judge_t_wave(found, None, after_block="present" in (lbbb.state, rbbb.state)),
        }
    else:
        findings = dict.fromkeys(FINDINGS, Finding("indeterminate", None, "No named lead shows a clear beat"))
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
