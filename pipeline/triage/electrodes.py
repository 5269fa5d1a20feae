"""Electrodes that are off or swapped."""

from collections.abc import Iterator

from pipeline import criteria
from pipeline.interpretation import Statement
from pipeline.triage.examination import Examination


def electrode_faults(exam: Examination) -> Iterator[Statement]:
    if (flat := exam.beats.flat_leads) and exam.beats.rhythm.groups:
        yield Statement.of("flat_lead", f"Flat trace in {', '.join(flat)}: an electrode may be off", flat)
    if exam.organized and _arms_reversed(exam):
        evidence = "Lead I is upside down: the arm electrodes may be swapped, or the heart lies on the right"
        yield Statement.of("arm_lead_reversal", evidence, ("I",))


def _arms_reversed(exam: Examination) -> bool:
    """A negative QRS in I may be a right axis; with a negative P wave too, or unlike V6, it is not."""
    one, avr, v6 = (exam.waves.get(name) for name in ("I", "aVR", "V6"))
    if one is None or exam.paced:
        return False
    negative_qrs = one.depth_mv > one.r_mv
    negative_t = (one.t_mv or 0) < criteria.NEGATIVE_T_MV
    if one.p_mv is not None and abs(one.p_mv) >= criteria.CLEAR_P_MV:
        upright_avr = avr is None or (avr.p_area_mv_ms or 0) > criteria.NEGATIVE_P_AREA_MV_MS
        return one.p_mv < 0 and (negative_qrs or (negative_t and upright_avr and one.qrs_area_mv_ms < 0))
    unlike_v6 = v6 is not None and v6.r_mv > criteria.DOMINANT_RATIO * v6.depth_mv
    return (
        one.depth_mv > criteria.DOMINANT_RATIO * one.r_mv
        and unlike_v6
        and (negative_t or one.q_mv < one.s_mv)
    )
