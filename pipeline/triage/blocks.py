"""Complete left and right bundle branch block."""

from pipeline.interpretation import Finding
from pipeline.measure.survey import Survey
from pipeline.triage.wording import not_read, unmeasured


def judge_lbbb(found: Survey, score: float | None) -> Finding:
    qrs_ms = found.marks.qrs_ms if found.marks else 0
    if missing := unmeasured(found, ("I", "V1", "V6")):
        return Finding("indeterminate", None, not_read(missing))
    v1, v6 = found.waves["V1"], found.waves["V6"]
    if qrs_ms >= 120 and v1.qrs_area_mv_ms < 0 and v6.r_peak_ms > 60 and not found.paced:
        return Finding(
            "present", None, f"QRS {qrs_ms:.0f} ms; R peak {v6.r_peak_ms:.0f} ms in V6", ("V1", "V6")
        )
    return Finding("absent", None, f"QRS {qrs_ms:.0f} ms")


def judge_rbbb(found: Survey, score: float | None) -> Finding:
    qrs_ms = found.marks.qrs_ms if found.marks else 0
    if missing := unmeasured(found, ("I", "V1", "V6")):
        return Finding("indeterminate", None, not_read(missing))
    v1, v6 = found.waves["V1"], found.waves["V6"]
    if qrs_ms >= 120 and v1.late_r_mv > 0.15 and v6.s_ms > 40 and not found.paced:
        return Finding("present", None, f"QRS {qrs_ms:.0f} ms; R' {v1.late_r_mv:.2f} mV in V1", ("V1", "V6"))
    return Finding("absent", None, f"QRS {qrs_ms:.0f} ms")
