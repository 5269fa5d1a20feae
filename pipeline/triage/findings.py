"""The four findings and the statements, each judged in the light of those before it."""

from pipeline.interpretation import Finding, Statement
from pipeline.triage.added_leads import with_added_leads
from pipeline.triage.blocks import judge_lbbb, judge_rbbb
from pipeline.triage.examination import Examination
from pipeline.triage.statements import state
from pipeline.triage.stemi import judge_stemi
from pipeline.triage.t_wave import judge_t_wave
from pipeline.vocabulary import FINDINGS


def judge(exam: Examination) -> tuple[dict[str, Finding], dict[str, Statement]]:
    if not exam.waves or not exam.organized:
        unknown = Finding("indeterminate", None, "No named lead shows a clear beat")
        return dict.fromkeys(FINDINGS, unknown), state(exam, ())
    blocks = {"lbbb": judge_lbbb(exam), "rbbb": judge_rbbb(exam)}
    present = {name for name, each in blocks.items() if each.state == "present"}
    stated = state(exam, present)
    stemi = with_added_leads(judge_stemi(exam, blocks, stated), exam, stated, lbbb="lbbb" in present)
    t_wave = judge_t_wave(exam, secondary=bool(present) or exam.paced)
    return {"stemi": stemi, **blocks, "t_wave": t_wave}, stated
