"""ST elevation by the Fourth Universal Definition, allowing for a deep or wide QRS."""

from collections.abc import Mapping
from dataclasses import replace

from pipeline.interpretation import Finding, State
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import WIDE_QRS_MS, BeatAnalysis
from pipeline.recording import LEADS, Sex
from pipeline.territories import contiguous, in_order, strongest_pair, territory
from pipeline.triage.blocks import has_left_block_shape
from pipeline.triage.equivalents import judge_posterior, judge_sgarbossa
from pipeline.triage.evidence import levels, not_read, reciprocal, score_of, unmeasured
from pipeline.triage.examination import Examination
from pipeline.triage.qrs_patterns import has_lvh_voltage

# Fourth Universal Definition of myocardial infarction (Thygesen 2018).
LIMIT_MV = 0.1
V2_V3_WOMEN_MV = 0.15
V2_V3_MEN_MV = 0.2
V2_V3_YOUNG_MEN_MV = 0.25
YOUNG_YEARS = 40
# Tuned: shares of a lead's limit.
BORDERLINE = 0.85
"""Within the error of measuring on paper."""
STEADY = 0.7
"""What must be left of an elevation once its beat-to-beat scatter is taken off."""
NEARLY_EXCESSIVE = 0.6
LONE = 2
# Tuned: the elevation that each mV of a negative QRS explains. All are under Smith's 25 % for LBBB.
USUAL_SHARE = 0.1
THICK_OR_WIDE_SHARE = 0.15
LEFT_BLOCK_SHARE = 0.2
SURE_INJURY = 0.9
CERTAIN_INJURY = 0.99
NARROWER_MS = 10
FALL_TOLERANCE_MV = 0.02
DECIDING = tuple(lead for lead in LEADS if lead != "aVR")
SEVERITY = ("absent", "indeterminate", "present")


def judge_stemi(exam: Examination, *, lbbb: bool, rbbb: bool) -> Finding:
    found = exam.beats
    limits = {lead: limit_mv(lead, exam.recording.age_years, exam.recording.sex) for lead in DECIDING}
    if lbbb or exam.paced:
        finding = judge_sgarbossa(found, "LBBB" if lbbb else "Paced rhythm")
    else:
        finding = _judged(found, limits, injury=exam.shapes["injury"].value, rbbb=rbbb)
    if finding.state != "present" and (other := found.own_narrow_beats):
        second = _judged(other, limits, injury=0, rbbb=False)
        if second.state == "present":
            # Among beats no wider than these, the odd ones out may as well be artefact.
            state: State = (
                "present" if found.paced or found.qrs_ms > other.qrs_ms + NARROWER_MS else "indeterminate"
            )
            evidence = f"In narrow beats of a second shape: {second.evidence}"
            return replace(second, state=state, score=score_of(1, state), evidence=evidence)
    if finding.state == "absent" and (missing := unmeasured(found, DECIDING)):
        return Finding("indeterminate", None, f"{not_read(missing)}; no ST elevation in the other leads")
    return finding


def limit_mv(lead: str, age_years: float | None, sex: Sex | None) -> float:
    """Where age or sex is unknown, the lower limit."""
    if lead not in ("V2", "V3"):
        return LIMIT_MV
    if sex != "male":
        return V2_V3_WOMEN_MV
    return V2_V3_YOUNG_MEN_MV if age_years is not None and age_years < YOUNG_YEARS else V2_V3_MEN_MV


def _judged(found: BeatAnalysis, limits: Mapping[str, float], *, injury: float, rbbb: bool) -> Finding:
    read = {lead: limit for lead, limit in limits.items() if lead in found.waves}
    judged = [_elevation(found, read, injury=injury), judge_posterior(found, rbbb=rbbb)]
    return max(judged, key=lambda finding: SEVERITY.index(finding.state))


def _elevation(found: BeatAnalysis, limits: Mapping[str, float], *, injury: float) -> Finding:
    """Where the network is sure of an `injury`, a deep QRS or the error of paper is no excuse."""
    waves = found.waves
    injured = injury >= SURE_INJURY
    plain = {lead: _sustained_mv(waves[lead]) / limit for lead, limit in limits.items()}
    share = 0 if injured and found.qrs_ms < WIDE_QRS_MS else _secondary_share(found)
    beyond = {
        lead: _sustained_mv(waves[lead]) / max(limit, _secondary_mv(waves[lead], share))
        for lead, limit in limits.items()
    }
    strength = strongest_pair(beyond)

    def finding(state: State, leads: tuple[str, ...], opening: str, closing: str = "") -> Finding:
        raised = levels({lead: waves[lead].st_j_mv for lead in leads})
        evidence = f"{opening}: J point {raised}{closing}"
        wall = territory(leads) if state == "present" else ""
        return Finding(state, score_of(strength, state), evidence, leads, wall)

    leads = contiguous(lead for lead, part in plain.items() if part >= 1)
    near = contiguous(lead for lead, part in beyond.items() if part >= BORDERLINE)
    mirrored = reciprocal(waves, leads or near)
    mirror = f"; reciprocal depression {levels(mirrored)}" if mirrored else ""
    if strength >= 1:
        clear = {lead: part - waves[lead].st_doubt_mv / limits[lead] for lead, part in beyond.items()}
        if strongest_pair(clear) < STEADY:
            return finding("indeterminate", leads, "ST elevation that varies from beat to beat", mirror)
        return finding("present", leads, f"{territory(leads).capitalize()} ST elevation", mirror)
    if near and injured and mirrored:
        return finding("present", near, f"{territory(near).capitalize()} ST elevation at its limit", mirror)
    rising = contiguous(lead for lead, limit in limits.items() if waves[lead].st_j60_mv >= limit)
    if rising and injury >= CERTAIN_INJURY and found.qrs_ms < WIDE_QRS_MS:
        later = levels({lead: waves[lead].st_j60_mv for lead in rising})
        return finding(
            "present", rising, f"Hyperacute {territory(rising)} ST elevation", f"; 60 ms later {later}"
        )
    if near:
        return finding("indeterminate", near, f"Borderline {territory(near)} ST elevation", mirror)
    if leads:
        state: State = "indeterminate" if strength >= NEARLY_EXCESSIVE else "absent"
        return finding(state, leads, "ST elevation in proportion to a deep or wide QRS")
    if falling := contiguous(lead for lead, limit in limits.items() if waves[lead].st_j_mv >= limit):
        return finding("indeterminate", falling, "Elevation that falls away at once")
    if lone := _lone_elevation(waves, beyond):
        mirrored = reciprocal(waves, lone)
        mirror = f"; reciprocal depression {levels(mirrored)}" if mirrored else ""
        return finding("indeterminate", lone, "ST elevation without a contiguous lead", mirror)
    highest = max(plain, key=plain.__getitem__, default=None)
    nearest = f"; nearest its limit is {levels({highest: waves[highest].st_j_mv})}" if highest else ""
    return Finding(
        "absent", score_of(strength, "absent"), f"No J-point elevation in two contiguous leads{nearest}"
    )


def share_of_limit(waves: Waves, limit: float, found: BeatAnalysis) -> float:
    """How much of its limit a lead's elevation reaches, once a deep or wide QRS is allowed for."""
    return _sustained_mv(waves) / max(limit, _secondary_mv(waves, _secondary_share(found)))


def _sustained_mv(waves: Waves) -> float:
    """The J level, unless the trace then falls away at once: that is the end of the QRS or a J wave."""
    return min(waves.st_j_mv, 2 * waves.st_j60_mv + FALL_TOLERANCE_MV)


def _secondary_share(found: BeatAnalysis) -> float:
    """How much elevation, for each mV of a negative QRS, thick muscle or slow conduction would explain."""
    if has_left_block_shape(found):
        return LEFT_BLOCK_SHARE
    return THICK_OR_WIDE_SHARE if has_lvh_voltage(found.waves) or found.qrs_ms >= WIDE_QRS_MS else USUAL_SHARE


def _secondary_mv(waves: Waves, share: float) -> float:
    return share * waves.depth_mv if waves.depth_mv > waves.r_mv else 0.0


def _lone_elevation(waves: Mapping[str, Waves], beyond: Mapping[str, float]) -> tuple[str, ...]:
    """One lead far over its limit, or III or aVL over it with the mirror image in the other."""
    mirrors = {"III": "aVL", "aVL": "III"}
    return in_order(
        lead
        for lead, part in beyond.items()
        if part >= LONE or (part >= BORDERLINE and mirrors.get(lead) in reciprocal(waves, (lead,)))
    )
