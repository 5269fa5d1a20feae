"""What the shape of the QRS says: hypertrophy, an old infarct, fascicular block and pre-excitation."""

from collections.abc import Iterator, Mapping

import numpy as np

from pipeline.interpretation import Statement
from pipeline.measure.amplitudes import Waves
from pipeline.measure.conditioning import milliseconds, samples
from pipeline.millimetres import in_mm
from pipeline.priority import Priority
from pipeline.recording import CHEST_LEADS
from pipeline.territories import contiguous, in_order, territory
from pipeline.triage.evidence import levels
from pipeline.triage.examination import Examination

# Sokolow and Lyon 1949; Cornell voltage (Casale 1987). The least lateral R is tuned.
SOKOLOW_MV, AVL_R_MV, LEAST_LATERAL_R_MV = 3.5, 1.1, 1.0
CORNELL_MEN_MV, CORNELL_OTHERS_MV = 2.8, 2.0
# Fourth Universal Definition (Thygesen 2018).
Q_MS, Q_V2_V3_MS, Q_MV = 30, 20, -0.1
# AHA/ACCF/HRS recommendations, part III (Surawicz 2009).
ANTERIOR_FASCICLE_DEG, POSTERIOR_FASCICLE_DEG = (-100, -45), (110, 180)
# Tuned. The network that finds the QRS onset puts it within the delta wave, which lengthens the PR.
SHORT_PR_MS, PRE_EXCITED_QRS_MS, DELTA_MS = 145, 110, 44
LOST_R_MV = 0.1


def has_lvh_voltage(waves: Mapping[str, Waves]) -> bool:
    """Sokolow and Lyon's sum or their aVL limit. Deep S waves alone do not count: an infarct has them too."""
    lateral, septal = _lateral_r_mv(waves), _septal_s_mv(waves)
    return (lateral >= LEAST_LATERAL_R_MV and lateral + septal >= SOKOLOW_MV) or (
        "aVL" in waves and waves["aVL"].r_mv >= AVL_R_MV
    )


def _lateral_r_mv(waves: Mapping[str, Waves]) -> float:
    return max((waves[lead].r_mv for lead in ("V5", "V6") if lead in waves), default=0.0)


def _septal_s_mv(waves: Mapping[str, Waves]) -> float:
    return max((waves[lead].depth_mv for lead in ("V1", "V2") if lead in waves), default=0.0)


def hypertrophy(exam: Examination) -> Iterator[Statement]:
    """Voltage alone is common in health, so the network must agree."""
    waves = exam.waves
    avl_mv = waves["aVL"].r_mv if "aVL" in waves else 0.0
    cornell_mv = avl_mv + (waves["V3"].depth_mv if "V3" in waves else 0.0)
    cornell = cornell_mv > (CORNELL_MEN_MV if exam.recording.sex == "male" else CORNELL_OTHERS_MV)
    if exam.shapes["lvh"].flagged and (cornell or has_lvh_voltage(waves)):
        evidence = (
            f"S in V1 or V2 and R in V5 or V6 add up to "
            f"{in_mm(_septal_s_mv(waves) + _lateral_r_mv(waves)):.0f} mm,"
            f" R in aVL and S in V3 to {in_mm(cornell_mv):.0f} mm; R in aVL is {in_mm(avl_mv):.0f} mm"
        )
        yield Statement.of("lvh", evidence, in_order({"aVL", "V1", "V3", "V5", "V6"} & set(waves)))


def q_wave_leads(waves: Mapping[str, Waves]) -> tuple[str, ...]:
    """Contiguous leads with a pathological Q wave or, on the chest, next to no R."""

    def dead(lead: str, each: Waves) -> bool:
        lost_r = lead in CHEST_LEADS and each.r_mv < LOST_R_MV
        return lost_r or (each.q_mv <= Q_MV and each.q_ms >= (Q_V2_V3_MS if lead in ("V2", "V3") else Q_MS))

    return contiguous(lead for lead, each in waves.items() if dead(lead, each))


def old_infarct(exam: Examination) -> Iterator[Statement]:
    if exam.shapes["old_infarct"].flagged and (leads := q_wave_leads(exam.waves)):
        evidence = f"Q waves or lost R waves: {levels({lead: -exam.waves[lead].depth_mv for lead in leads})}"
        if all(exam.waves[lead].q_mv for lead in leads):
            evidence = f"Q waves: {levels({lead: exam.waves[lead].q_mv for lead in leads})}"
        yield Statement.of("old_infarct", evidence, leads, text=f"Possible old {territory(leads)} infarct")


def fascicular_block(exam: Examination) -> Iterator[Statement]:
    axis, waves = exam.measured.qrs_axis_deg, exam.waves
    if axis is None or not {"I", "II", "III", "aVL"} <= set(waves):
        return

    def shaped(upright: str, rs: tuple[str, ...]) -> bool:
        downward = all(waves[lead].r_mv and waves[lead].r_mv < -waves[lead].s_mv for lead in rs)
        return downward and waves[upright].r_mv > waves[upright].depth_mv

    if ANTERIOR_FASCICLE_DEG[0] <= axis <= ANTERIOR_FASCICLE_DEG[1] and shaped("aVL", ("II", "III")):
        evidence = f"QRS axis {axis:.0f} degrees, with rS in II and III"
        yield Statement.of(
            "fascicular_block", evidence, ("II", "III", "aVL"), text="Left anterior fascicular block"
        )
    elif POSTERIOR_FASCICLE_DEG[0] <= axis <= POSTERIOR_FASCICLE_DEG[1] and shaped("III", ("I", "aVL")):
        evidence = f"QRS axis {axis:.0f} degrees, with rS in I and aVL; right heart strain looks the same"
        text = "Possible left posterior fascicular block"
        yield Statement.of(
            "fascicular_block", evidence, ("I", "III", "aVL"), text=text, priority=Priority.ABNORMAL
        )


def pre_excitation(exam: Examination) -> Statement | None:
    marks, pr_ms = exam.beats.marks, exam.measured.pr_ms
    if marks is None or not pr_ms or pr_ms > SHORT_PR_MS or marks.qrs_ms < PRE_EXCITED_QRS_MS or exam.paced:
        return None
    qrs, step = np.nan_to_num(exam.beats.beat_mv[:, marks.qrs_onset : marks.qrs_offset]), samples(8)
    speed = np.linalg.norm(qrs[:, step:] - qrs[:, :-step], axis=0)
    delta_ms = milliseconds(int((speed > speed.max() / 2).argmax()))
    if delta_ms < DELTA_MS or exam.findings["lbbb"].flagged:
        return None
    evidence = f"PR {pr_ms:.0f} ms and QRS {marks.qrs_ms:.0f} ms, with a delta wave of {delta_ms:.0f} ms"
    return Statement.of("pre_excitation", evidence)
