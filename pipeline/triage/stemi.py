"""ST elevation by the Fourth Universal Definition, and what imitates it."""

from collections.abc import Mapping
from dataclasses import replace

from pipeline.interpretation import Finding, State
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import WIDE_QRS_MS, BeatAnalysis
from pipeline.recording import LEADS, Sex
from pipeline.triage.blocks import has_left_block_shape
from pipeline.triage.equivalents import judge_posterior, judge_sgarbossa
from pipeline.triage.evidence import in_order, levels, not_read, score_of, unmeasured
from pipeline.triage.territories import contiguous, opposite, strongest_pair, territory

# Fourth Universal Definition of myocardial infarction (Thygesen 2018).
LIMIT_MV = 0.1
V2_V3_WOMEN_MV, V2_V3_MEN_MV, V2_V3_YOUNG_MEN_MV = 0.15, 0.2, 0.25
YOUNG_YEARS = 40
RECIPROCAL_MV = -0.05
# Sokolow and Lyon 1949. The least lateral R is tuned.
SOKOLOW_MV, AVL_R_MV, LEAST_LATERAL_R_MV = 3.5, 1.1, 1.0
# Tuned: shares of a lead's limit.
BORDERLINE = 0.85
"""Within the error of measuring on paper."""
STEADY = 0.7
"""What must be left of an elevation once its beat-to-beat scatter is taken off."""
NEARLY_EXCESSIVE = 0.6
LONE = 2
# Tuned: the elevation that each mV of a negative QRS explains. All are under Smith's 25 % for LBBB.
USUAL_SHARE, THICK_OR_WIDE_SHARE, LEFT_BLOCK_SHARE = 0.1, 0.15, 0.2
# Tuned: the shape of early repolarization.
SLIGHT_MV, SLIGHT_V2_V3_MV, SLIGHT_SHARE_OF_T, SMALL_Q_SHARE, KEPT_R_MV = 0.2, 0.3, 0.3, 0.25, 1.0
NARROWER_MS = 10
FALL_TOLERANCE_MV = 0.02
DECIDING = tuple(lead for lead in LEADS if lead != "aVR")
SEVERITY = ("absent", "indeterminate", "present")


def judge_stemi(
    found: BeatAnalysis, age_years: float | None, sex: Sex | None, *, lbbb: bool, rbbb: bool
) -> Finding:
    finding = _judged(found, age_years, sex, lbbb=lbbb, rbbb=rbbb)
    other = found.second_kind
    if (
        finding.state != "present"
        and other
        and other.waves
        and other.qrs_ms < WIDE_QRS_MS
        and not other.paced
    ):
        second = _judged(other, age_years, sex, lbbb=False, rbbb=False)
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


def _judged(
    found: BeatAnalysis, age_years: float | None, sex: Sex | None, *, lbbb: bool, rbbb: bool
) -> Finding:
    limits = {lead: limit_mv(lead, age_years, sex) for lead in found.waves if lead != "aVR"}
    if lbbb or found.paced:
        return judge_sgarbossa(found, "LBBB" if lbbb else "Paced rhythm")
    judged = [_elevation(found, limits), judge_posterior(found, rbbb=rbbb)]
    return max(judged, key=lambda finding: SEVERITY.index(finding.state))


def _elevation(found: BeatAnalysis, limits: Mapping[str, float]) -> Finding:
    waves = found.waves
    plain = {lead: _sustained_mv(waves[lead]) / limit for lead, limit in limits.items()}
    share = _secondary_share(found)
    beyond = {
        lead: _sustained_mv(waves[lead]) / max(limit, _secondary_mv(waves[lead], share))
        for lead, limit in limits.items()
    }
    strength = strongest_pair(beyond)

    def finding(state: State, leads: tuple[str, ...], opening: str, closing: str = "") -> Finding:
        raised = levels({lead: waves[lead].st_j_mv for lead in leads})
        return Finding(state, score_of(strength, state), f"{opening}: J point {raised}{closing}", leads)

    leads = contiguous(lead for lead, part in plain.items() if part >= 1)
    near = contiguous(lead for lead, part in beyond.items() if part >= BORDERLINE)
    mirrored = _reciprocal(waves, leads or near)
    mirror = f"; reciprocal depression {levels(mirrored)}" if mirrored else ""
    if strength >= 1:
        if not mirrored and _is_early_repolarization(waves, leads):
            return finding("indeterminate", leads, "ST elevation shaped like early repolarization")
        clear = {lead: part - waves[lead].st_doubt_mv / limits[lead] for lead, part in beyond.items()}
        if strongest_pair(clear) < STEADY:
            return finding("indeterminate", leads, "ST elevation that varies from beat to beat", mirror)
        return finding("present", leads, f"{territory(leads).capitalize()} ST elevation", mirror)
    if near:
        return finding("indeterminate", near, f"Borderline {territory(near)} ST elevation", mirror)
    if leads:
        state: State = "indeterminate" if strength >= NEARLY_EXCESSIVE else "absent"
        return finding(state, leads, "ST elevation in proportion to a deep or wide QRS")
    if falling := contiguous(lead for lead, limit in limits.items() if waves[lead].st_j_mv >= limit):
        return finding("indeterminate", falling, "Elevation that falls away at once, as in a Brugada pattern")
    if lone := _lone_elevation(waves, beyond):
        mirrored = _reciprocal(waves, lone)
        mirror = f"; reciprocal depression {levels(mirrored)}" if mirrored else ""
        return finding("indeterminate", lone, "ST elevation without a contiguous lead", mirror)
    highest = max(plain, key=plain.__getitem__, default=None)
    nearest = f"; nearest its limit is {levels({highest: waves[highest].st_j_mv})}" if highest else ""
    return Finding(
        "absent", score_of(strength, "absent"), f"No J-point elevation in two contiguous leads{nearest}"
    )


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


def has_lvh_voltage(waves: Mapping[str, Waves]) -> bool:
    """Sokolow and Lyon's sum or their aVL limit. Deep S waves alone do not count: an infarct has them too."""
    lateral = max((waves[lead].r_mv for lead in ("V5", "V6") if lead in waves), default=0.0)
    septal = max((waves[lead].depth_mv for lead in ("V1", "V2") if lead in waves), default=0.0)
    return (lateral >= LEAST_LATERAL_R_MV and lateral + septal >= SOKOLOW_MV) or (
        "aVL" in waves and waves["aVL"].r_mv >= AVL_R_MV
    )


def _reciprocal(waves: Mapping[str, Waves], leads: tuple[str, ...]) -> dict[str, float]:
    return {
        lead: waves[lead].st_j_mv
        for lead in opposite(leads) & set(waves)
        if max(waves[lead].st_j_mv, waves[lead].st_j60_mv) <= RECIPROCAL_MV
    }


def _is_early_repolarization(waves: Mapping[str, Waves], leads: tuple[str, ...]) -> bool:
    """Slight elevation that sags towards a much taller T wave, with the R waves well kept."""

    def benign(lead: str) -> bool:
        each = waves[lead]
        slight = each.st_j_mv < (SLIGHT_V2_V3_MV if lead in ("V2", "V3") else SLIGHT_MV)
        return (
            slight
            and each.st_j_mv < SLIGHT_SHARE_OF_T * (each.t_high_mv or 0)
            and each.q_mv > -SMALL_Q_SHARE * each.r_mv
        )

    tall_r = max((waves[lead].r_mv for lead in ("V3", "V4") if lead in waves), default=0.0) >= KEPT_R_MV
    return tall_r and not contiguous(lead for lead in leads if not benign(lead))


def _lone_elevation(waves: Mapping[str, Waves], beyond: Mapping[str, float]) -> tuple[str, ...]:
    """One lead far over its limit, or III or aVL over it with the mirror image in the other."""
    mirrors = {"III": "aVL", "aVL": "III"}
    return in_order(
        lead
        for lead, part in beyond.items()
        if part >= LONE or (part >= BORDERLINE and mirrors.get(lead) in _reciprocal(waves, (lead,)))
    )
