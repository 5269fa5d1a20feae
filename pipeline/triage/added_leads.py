"""ST elevation in the posterior and right-sided leads, which have limits of their own."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from pipeline.interpretation import Finding, State
from pipeline.measure.amplitudes import Waves
from pipeline.recording import POSTERIOR_LEADS, Sex
from pipeline.territories import contiguous, in_order, strongest_pair, territory
from pipeline.triage.equivalents import POSTERIOR_ADVICE, judge_sgarbossa
from pipeline.triage.evidence import j_points, not_read, score_of
from pipeline.triage.examination import Examination
from pipeline.triage.stemi import BORDERLINE, SEVERITY, STEADY, share_of_limit

# Fourth Universal Definition of myocardial infarction (Thygesen 2018).
LIMIT_MV = 0.05
YOUNG_MEN_MV = 0.1
POSTERIOR_YOUNG_YEARS = 40
RIGHT_YOUNG_YEARS = 30
MIMICS = {
    "vt": "ventricular tachycardia",
    "flutter": "flutter waves",
    "hyperkalaemia": "hyperkalaemia",
    "pericarditis": "pericarditis",
    "pre_excitation": "pre-excitation",
    "brugada": "a Brugada pattern",
}
"""By the code of the statement."""


def with_added_leads(stemi: Finding, exam: Examination, stated: Collection[str], *, lbbb: bool) -> Finding:
    """Adds to the verdict on the twelve leads. The added ones can raise it, and never lower it."""
    if not exam.added_waves or not exam.organized:
        return stemi
    if not set(POSTERIOR_LEADS).isdisjoint(exam.added_waves):
        stemi = replace(stemi, evidence=stemi.evidence.replace(POSTERIOR_ADVICE, ""))
    added = _judged(exam, stated, lbbb=lbbb)
    if added.state == "absent":
        return replace(stemi, evidence=f"{stemi.evidence}. {added.evidence}")
    if stemi.state == "absent":
        return added
    first, second = sorted((stemi, added), key=lambda each: SEVERITY.index(each.state), reverse=True)
    leads = in_order(first.leads + second.leads) if first.state == second.state else first.leads
    return replace(first, evidence=f"{first.evidence}. {second.evidence}", leads=leads)


def limit_mv(lead: str, age_years: float | None, sex: Sex | None) -> float:
    """Where age or sex is unknown, the lower limit."""
    young_years = POSTERIOR_YOUNG_YEARS if lead in POSTERIOR_LEADS else RIGHT_YOUNG_YEARS
    is_young_man = sex == "male" and age_years is not None and age_years < young_years
    return YOUNG_MEN_MV if is_young_man else LIMIT_MV


def _judged(exam: Examination, stated: Collection[str], *, lbbb: bool) -> Finding:
    waves = {lead: each for lead, each in exam.added_waves.items() if each}
    if lbbb or exam.paced:
        finding = judge_sgarbossa(replace(exam.beats, waves=waves), "LBBB" if lbbb else "Paced rhythm")
    else:
        finding = _elevation(exam, waves)
    mimic = next((name for code, name in MIMICS.items() if code in stated), None)
    if finding.state == "present" and mimic:
        evidence = f"{finding.evidence}; but {mimic} may explain it"
        return Finding("indeterminate", score_of(1, "indeterminate"), evidence, finding.leads)
    if finding.state != "absent":
        return finding
    doubtful = exam.recording.doubtful_leads
    if unknown := tuple(lead for lead in exam.added_waves if lead not in waves or lead in doubtful):
        return Finding("indeterminate", None, not_read(unknown))
    return replace(finding, evidence=f"No ST elevation that meets the limits of {', '.join(waves)}")


def _elevation(exam: Examination, waves: Mapping[str, Waves]) -> Finding:
    limits = {lead: limit_mv(lead, exam.recording.age_years, exam.recording.sex) for lead in waves}
    shares = {lead: share_of_limit(waves[lead], limit, exam.beats) for lead, limit in limits.items()}
    strength = strongest_pair(shares)
    steady = {lead: share - waves[lead].st_doubt_mv / limits[lead] for lead, share in shares.items()}
    state: State = "indeterminate"
    if leads := contiguous(lead for lead, share in shares.items() if share >= 1):
        opening = "ST elevation that varies from beat to beat"
        if strongest_pair(steady) >= STEADY:
            state = "present"
            opening = f"{territory(leads).capitalize()} ST elevation"
    elif leads := contiguous(lead for lead, share in shares.items() if share >= BORDERLINE):
        opening = f"Borderline {territory(leads)} ST elevation"
    # V4R is often recorded alone. V3R lies next to V1, and like it is often a little raised in health.
    elif leads := in_order(lead for lead, share in shares.items() if share >= 1 and lead != "V3R"):
        opening = f"{territory(leads).capitalize()} ST elevation without a contiguous lead"
    else:
        return Finding("absent", score_of(strength, "absent"), "")
    evidence = f"{opening}: {j_points(waves, leads)}"
    return Finding(state, score_of(strength, state), evidence, leads, territory(leads))
