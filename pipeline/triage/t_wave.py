"""T waves that are inverted, flat or low where they should be upright."""

from pipeline.interpretation import Finding
from pipeline.measure.survey import Survey
from pipeline.triage.wording import in_order, levels, not_read, unmeasured

DECIDING = ("I", "II", "V3", "V4", "V5", "V6")


def judge_t_wave(found: Survey, score: float | None, *, after_block: bool) -> Finding:
    low = {
        n: w.t_mv for n, w in found.waves.items() if n in DECIDING and w.t_mv is not None and w.t_mv < 0.07
    }
    if len(low) >= 2 and not after_block:
        return Finding("present", None, f"T wave {levels(low)}", in_order(low))
    if missing := unmeasured(found, DECIDING):
        return Finding("indeterminate", None, not_read(missing))
    return Finding("absent", None, "No primary T-wave change")
