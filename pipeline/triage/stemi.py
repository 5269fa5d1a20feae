"""ST elevation by the Fourth Universal Definition."""

from itertools import pairwise

from pipeline.interpretation import Finding
from pipeline.measure.survey import Survey
from pipeline.recording import CHEST_LEADS, LEADS, Sex
from pipeline.triage.wording import in_order, levels, not_read, unmeasured

PAIRS = (("I", "aVL"), ("II", "aVF"), ("III", "aVF"), *pairwise(CHEST_LEADS))


def judge_stemi(
    found: Survey, age_years: float | None, sex: Sex | None, *, lbbb: Finding, rbbb: Finding
) -> Finding:
    septal_mv = 0.15 if sex != "male" else 0.25 if age_years is not None and age_years < 40 else 0.2
    limits = {n: septal_mv if n in ("V2", "V3") else 0.1 for n in found.waves}
    if lbbb.state == "present" or found.paced:
        limits = {n: max(0.1, 0.25 * w.depth_mv) for n, w in found.waves.items()}
    raised = {n: w.st_j_mv for n, w in found.waves.items() if w.st_j_mv >= limits[n]}
    leads = in_order(lead for pair in PAIRS if set(pair) <= set(raised) for lead in pair)
    if leads:
        return Finding("present", None, f"J point {levels({n: raised[n] for n in leads})}", leads)
    if missing := unmeasured(found, LEADS):
        return Finding("indeterminate", None, not_read(missing))
    return Finding("absent", None, "No J-point elevation in two contiguous leads")
