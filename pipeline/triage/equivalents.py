"""Infarcts that the plain criteria cannot show: behind LBBB or pacing, and of the posterior wall."""

from pipeline.interpretation import Finding, State
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.millimetres import in_mm
from pipeline.territories import SEPTAL, contiguous, in_order
from pipeline.triage.evidence import levels, score_of

# Modified Sgarbossa criteria (Smith 2012).
SHIFT_MV = 0.1
DISCORDANT_SHARE = 0.25
# Fourth Universal Definition (Thygesen 2018).
POSTERIOR_MV = 0.05
# Tuned.
BORDERLINE = 0.8
FADE_MV = 0.03
DEEPEST_POSTERIOR_MV = 1.5 * POSTERIOR_MV
RBBB_DEPRESSION_MV = 0.05
RBBB_SHARE_OF_LATE_R = 0.15
UPRIGHT_T_MV = 0.05
POSTERIOR_ADVICE = "; record V7 to V9"


def judge_sgarbossa(found: BeatAnalysis, cause: str) -> Finding:
    """The modified Sgarbossa criteria, any one of which in any one lead is enough."""
    tests = {lead: _sgarbossa(lead, waves) for lead, waves in found.waves.items() if lead != "aVR"}
    strength = max((part for part, _ in tests.values()), default=0.0)
    if strength < BORDERLINE:
        return Finding(
            "absent", score_of(strength, "absent"), f"{cause}; no modified Sgarbossa criterion is met"
        )
    state: State = "present" if strength >= 1 else "indeterminate"
    leads = in_order(
        lead for lead, (part, _) in tests.items() if part >= (1 if state == "present" else BORDERLINE)
    )
    verdict = "met" if state == "present" else "nearly met"
    evidence = (
        f"{cause}; modified Sgarbossa criteria {verdict}: {', '.join(tests[lead][1] for lead in leads)}"
    )
    return Finding(state, score_of(strength, state), evidence, leads)


def _sgarbossa(lead: str, waves: Waves) -> tuple[float, str]:
    """The share of its limit that the lead reaches, and the criterion in words."""
    level = levels({lead: waves.st_j_mv})
    # One lead decides, so its shift must outlast the J point and stand clear of its own noise.
    raised = min(waves.st_j_mv, waves.st_j60_mv + FADE_MV) - waves.st_doubt_mv
    lowered = -max(waves.st_j_mv, waves.st_j60_mv - FADE_MV) - waves.st_doubt_mv
    if waves.r_mv > waves.depth_mv:
        return raised / SHIFT_MV, f"concordant elevation {level}"
    if lead in SEPTAL and waves.st_j_mv < 0:
        return lowered / SHIFT_MV, f"concordant depression {level}"
    limit = max(SHIFT_MV, DISCORDANT_SHARE * waves.depth_mv)
    return raised / limit, f"discordant elevation {level} after an S of {in_mm(waves.depth_mv):.1f} mm"


def judge_posterior(found: BeatAnalysis, *, rbbb: bool) -> Finding:
    """Level or falling depression that is deepest in V1 to V4 mirrors elevation on the back."""
    waves = found.waves
    depth = {lead: -max(each.st_j_mv, each.st_j60_mv) for lead, each in waves.items()}
    # After the R' of a right block, some depression is expected.
    front = {
        lead: depth[lead] - (RBBB_SHARE_OF_LATE_R * waves[lead].late_r_mv + RBBB_DEPRESSION_MV if rbbb else 0)
        for lead in (*SEPTAL, "V4")
        if lead in depth
    }
    leads = contiguous(lead for lead, mv in front.items() if mv >= POSTERIOR_MV)
    septal = max((front[lead] for lead in leads if lead in SEPTAL), default=0.0)
    side = max((depth[lead] for lead in ("V5", "V6") if lead in depth), default=0.0)
    if septal < DEEPEST_POSTERIOR_MV or septal <= side:
        return Finding("absent", 0.0, "No posterior pattern")
    deep = contiguous(lead for lead in leads if lead in SEPTAL and front[lead] >= SHIFT_MV)
    confined = side < POSTERIOR_MV and {"V5", "V6"} <= set(depth)
    upright_t = any((waves[lead].t_high_mv or 0) >= UPRIGHT_T_MV for lead in deep)
    state: State = "present" if deep and confined and upright_t and not rbbb else "indeterminate"
    opening = "Posterior pattern" if state == "present" else "Possible posterior infarct"
    evidence = f"{opening}: J point {levels({lead: waves[lead].st_j_mv for lead in leads})}{POSTERIOR_ADVICE}"
    return Finding(state, score_of(septal / SHIFT_MV, state), evidence, leads, "posterior")
