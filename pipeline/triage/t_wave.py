"""T waves that are inverted, flat or low where they should be upright."""

from pipeline import criteria
from pipeline.interpretation import Finding
from pipeline.measure.amplitudes import Waves
from pipeline.territories import contiguous, in_order
from pipeline.triage.evidence import levels, not_read, unmeasured
from pipeline.triage.examination import Examination

DECIDING = ("I", "II", "V2", "V3", "V4", "V5", "V6")


def judge_t_wave(exam: Examination, *, secondary: bool) -> Finding:
    """`secondary` says that a block or pacing alters the T waves anyway. What is hidden has no score."""
    found, score = exam.beats, exam.shapes["t_wave"]
    value = round(score.value, 3)
    if secondary:
        evidence = f"T waves follow the wide QRS of {found.qrs_ms:.0f} ms and are not judged on their own"
        return Finding("indeterminate", None, evidence)
    waves = {lead: each for lead, each in found.waves.items() if each.t_mv is not None}
    judged = [
        lead for lead in (*DECIDING, "aVL", "aVF") if lead in waves and _should_be_upright(lead, waves[lead])
    ]
    kinds = {lead: kind for lead in judged if (kind := _fault(waves[lead]))}
    inverted = contiguous(lead for lead, kind in kinds.items() if kind in ("inverted", "biphasic"))
    if inverted or (kinds and score.flagged):
        parts = [
            f"{kind} {levels(heights)}"
            for kind in ("inverted", "biphasic", "flat", "under a tenth of R")
            if (heights := {lead: _height(waves[lead]) for lead in kinds if kinds[lead] == kind})
        ]
        value = max(value, round(score.threshold, 3))
        return Finding("present", value, f"T wave {'; '.join(parts)}", in_order(kinds))
    if missing := unmeasured(found, DECIDING):
        return Finding("indeterminate", None, not_read(missing))
    if not waves and exam.atrial_tachyarrhythmia == "flutter":
        return Finding("indeterminate", None, "Flutter waves hide the T waves")
    if hidden := in_order(set(DECIDING) - set(waves)):
        return Finding("indeterminate", value, f"The T wave could not be measured in {', '.join(hidden)}")
    lowest = min(DECIDING, key=lambda lead: _height(waves[lead]))
    evidence = (
        f"No pattern of inverted or flat T waves; the lowest is {levels({lowest: _height(waves[lowest])})}"
    )
    return Finding("absent", value, evidence)


def _should_be_upright(lead: str, waves: Waves) -> bool:
    """In aVL and aVF the T wave may follow a QRS that is small or negative."""
    return lead in DECIDING or (waves.r_mv >= criteria.UPRIGHT_R_MV and waves.r_mv > waves.depth_mv)


def _height(waves: Waves) -> float:
    """The larger swing, as in the table of leads."""
    return waves.t_mv or 0.0


def _is_inverted(waves: Waves) -> bool:
    """A dip that is only the tail of a depressed ST segment does not count."""
    low = waves.t_low_mv or 0.0
    return low <= criteria.INVERTED_T_MV and (
        low < waves.st_j60_mv - criteria.FADE_MV or (waves.t_high_mv or 0) < criteria.SHIFT_MV
    )


def _fault(waves: Waves) -> str | None:
    if _is_inverted(waves):
        return "inverted" if _height(waves) < 0 else "biphasic"
    if _height(waves) < criteria.FLAT_T_MV:
        return "flat" if _height(waves) > criteria.INVERTED_T_MV else None
    return "under a tenth of R" if _height(waves) < criteria.LOW_T_SHARE_OF_R * waves.r_mv else None
