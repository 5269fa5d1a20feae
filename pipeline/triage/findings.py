"""The four findings, each judged in the light of the others."""

from collections.abc import Mapping

from pipeline.interpretation import Finding
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.recording import Sex
from pipeline.triage.alarms import is_organized
from pipeline.triage.blocks import judge_lbbb, judge_rbbb
from pipeline.triage.classifier import Score
from pipeline.triage.stemi import judge_stemi
from pipeline.triage.t_wave import judge_t_wave
from pipeline.vocabulary import FINDINGS


def judge(
    found: BeatAnalysis, scores: Mapping[str, Score], age_years: float | None, sex: Sex | None
) -> dict[str, Finding]:
    if not found.waves or not is_organized(found):
        return dict.fromkeys(FINDINGS, Finding("indeterminate", None, "No named lead shows a clear beat"))
    lbbb, rbbb = judge_lbbb(found, scores["lbbb"]), judge_rbbb(found, scores["rbbb"])
    left, right = lbbb.state == "present", rbbb.state == "present"
    return {
        "stemi": judge_stemi(found, age_years, sex, lbbb=left, rbbb=right),
        "lbbb": lbbb,
        "rbbb": rbbb,
        "t_wave": judge_t_wave(found, scores["t_wave"], secondary=left or right or found.paced),
    }
