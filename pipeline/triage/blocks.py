"""Complete bundle branch block: by the textbook criteria, or by the networks if calipers agree."""

from pipeline.interpretation import Finding
from pipeline.measure.beat_analysis import WIDE_QRS_MS, BeatAnalysis
from pipeline.millimetres import in_mm
from pipeline.territories import in_order
from pipeline.triage.block_shapes import left_block_fit, right_block_fit
from pipeline.triage.evidence import not_read, unmeasured
from pipeline.triage.examination import Examination

# AHA/ACCF/HRS recommendations, part III (Surawicz 2009).
NEARLY_WIDE_MS = 110
LATERAL = ("I", "aVL", "V5", "V6")
# Tuned.
CLEAR_R_MV, CLEAR_Q_MV, CLEAR_LATE_R_MV, UPRIGHT_V1_MV = 0.1, -0.05, 0.05, 0.3
LEFT_SHAPE_MS, LEFT_SHAPE_DEPTH_OVER_R = 134, 2
TEXTBOOK_FIT, PLAINLY_WIDE_MS = 0.85, 145
LIKELY_BLOCK, POSSIBLE_BLOCK = {"lbbb": 0.25, "rbbb": 0.42}, 0.12
SURE_BLOCK, CALIPER_ERROR_MS = 0.6, 6
"""A beat that is surely shaped like a block may measure this much under 120 ms."""


def judge_lbbb(exam: Examination) -> Finding:
    waves = exam.waves
    septal = [lead for lead in ("V1", "V2") if lead in waves][:1]
    lateral = [lead for lead in LATERAL if lead in waves and waves[lead].r_mv > CLEAR_R_MV]
    signs = [f"S {in_mm(waves[lead].depth_mv):.0f} mm deep in {lead}" for lead in septal]
    if lateral:
        signs.append(
            "R peak at " + ", ".join(f"{waves[lead].r_peak_ms:.0f} ms in {lead}" for lead in lateral)
        )
    if no_q := [lead for lead in lateral if lead != "aVL" and waves[lead].q_mv > CLEAR_Q_MV]:
        signs.append(f"no q in {', '.join(no_q)}")
    fits = bool(lateral) and any(waves[lead].qrs_area_mv_ms < 0 for lead in septal)
    score = _score(exam, "lbbb", left_block_fit(exam.beats))
    return _judged(exam, "lbbb", score, signs, in_order(septal + lateral), fits=fits)


def judge_rbbb(exam: Examination) -> Finding:
    waves = exam.waves
    septal = [lead for lead in ("V1", "V2") if lead in waves and waves[lead].late_r_mv >= CLEAR_LATE_R_MV]
    lateral = [lead for lead in ("I", "V6") if lead in waves and waves[lead].s_ms > 0]
    signs = [f"late R {in_mm(waves[lead].late_r_mv):.1f} mm in {lead}" for lead in septal]
    signs += [f"S {waves[lead].s_ms:.0f} ms wide in {lead}" for lead in lateral]
    score = _score(exam, "rbbb", right_block_fit(exam.beats))
    if "V1" in septal and waves["V1"].r_mv > max(UPRIGHT_V1_MV, waves["V1"].depth_mv):
        # ST elevation can fill in the lateral S wave, so a wide QRS that is upright in V1 is never cleared.
        score = max(score, POSSIBLE_BLOCK)
    return _judged(exam, "rbbb", score, signs, in_order(septal + lateral), fits=bool(septal))


def has_left_block_shape(found: BeatAnalysis) -> bool:
    """A very wide QRS that is negative in V1 shifts the ST as LBBB does, whatever its cause."""
    v1 = found.waves.get("V1")
    return (
        found.qrs_ms >= LEFT_SHAPE_MS
        and v1 is not None
        and v1.depth_mv > LEFT_SHAPE_DEPTH_OVER_R * v1.r_mv
        and v1.late_r_mv < CLEAR_R_MV
    )


def _score(exam: Examination, name: str, fit: float) -> float:
    """The networks' vote, unless the textbook's criteria are met beyond doubt."""
    least = 0.0
    if fit >= TEXTBOOK_FIT:
        least = LIKELY_BLOCK[name] if exam.beats.qrs_ms >= PLAINLY_WIDE_MS else POSSIBLE_BLOCK
    return max(exam.vote(name).value, least)


def _judged(
    exam: Examination, name: str, score: float, signs: list[str], leads: tuple[str, ...], *, fits: bool
) -> Finding:
    found = exam.beats
    value, width = round(score, 3), f"QRS {found.qrs_ms:.0f} ms"
    wide = found.qrs_ms >= WIDE_QRS_MS - (CALIPER_ERROR_MS if score >= SURE_BLOCK else 0)
    evidence = "; ".join([width, *signs])
    if exam.paced:
        return Finding("indeterminate", None, f"{width}; paced beats hide the heart's own conduction")
    if wide and fits and score >= LIKELY_BLOCK[name]:
        return Finding("present", value, evidence, leads)
    missing = unmeasured(found, ("I", "V1", "V2", "V5", "V6"))
    unseen = {"V1", "V2"} <= set(missing) or {"I", "V5", "V6"} <= set(missing)
    if unseen or (wide and "V1" in missing):
        return Finding("indeterminate", None, f"{width}; {not_read(missing)}")
    if (wide and score >= POSSIBLE_BLOCK) or (score >= LIKELY_BLOCK[name] and found.qrs_ms >= NEARLY_WIDE_MS):
        return Finding("indeterminate", value, f"Borderline: {evidence}", leads)
    return Finding("absent", value, f"{width}, without the shape of this block" if wide else width)
