"""The four findings, each judged in the light of the others and of the statements."""

from collections.abc import Mapping
from dataclasses import replace

from pipeline.interpretation import Finding, Statement
from pipeline.triage.blocks import judge_lbbb, judge_rbbb
from pipeline.triage.evidence import score_of
from pipeline.triage.examination import Examination
from pipeline.triage.mimics import mimic_of
from pipeline.triage.stemi import judge_stemi
from pipeline.triage.t_wave import judge_t_wave
from pipeline.vocabulary import FINDINGS


def judge(exam: Examination) -> dict[str, Finding]:
    if not exam.waves or not exam.organized:
        return dict.fromkeys(FINDINGS, Finding("indeterminate", None, "No named lead shows a clear beat"))
    lbbb, rbbb = judge_lbbb(exam), judge_rbbb(exam)
    left, right = lbbb.state == "present", rbbb.state == "present"
    return {
        "stemi": judge_stemi(exam, lbbb=left, rbbb=right),
        "lbbb": lbbb,
        "rbbb": rbbb,
        "t_wave": judge_t_wave(exam, secondary=left or right or exam.paced),
    }


def reconciled(stemi: Finding, exam: Examination, stated: Mapping[str, Statement]) -> Finding:
    """A mimic turns present into indeterminate, and an occlusion pattern turns absent into it."""
    if stemi.state == "present":
        if mimic := mimic_of(exam, stemi.leads, stated):
            evidence = f"{stemi.evidence}; but {mimic} may explain it"
            return replace(
                stemi, state="indeterminate", score=score_of(1, "indeterminate"), evidence=evidence
            )
    elif stemi.state == "absent" and (pattern := stated.get("occlusion_pattern")):
        evidence = f"Under the STEMI limits. {pattern.text}"
        return Finding("indeterminate", score_of(1, "indeterminate"), evidence, pattern.leads)
    return stemi
