"""How fully a beat meets the textbook criteria of a block: the weakest criterion, from 0 to 1."""

import numpy as np

from pipeline.measure.beat_analysis import BeatAnalysis

# The criteria of Surawicz 2009, each as a ramp from "not at all" to "fully". The ramps' ends are tuned.
LEFT_QRS_MS = (114, 149)
LEFT_SEPTAL_AREA_MV_MS = (0, -25)
LEFT_LATE_R_MV = (0.2, 0.08)
LEFT_R_PEAK_MS = (46, 68)
LEFT_Q_MV = (-0.12, -0.04)
LEFT_R_OVER_TWICE_S_MV = (-0.2, 0.2)
LEAST_PEAK_MV = 0.2
RIGHT_QRS_MS = (108, 124)
RIGHT_LATE_R_MV = (0.05, 0.65)
RIGHT_SEPTAL_AREA_MV_MS = (-15, 10)
RIGHT_S_MS = (20, 45)


def left_block_fit(found: BeatAnalysis) -> float:
    waves = found.waves
    septal = waves.get("V1") or waves.get("V2")
    lateral = [waves[lead] for lead in ("I", "V5", "V6") if lead in waves]
    if septal is None or not lateral:
        return 0.0
    return min(
        _between(found.qrs_ms, *LEFT_QRS_MS),
        _between(septal.qrs_area_mv_ms, *LEFT_SEPTAL_AREA_MV_MS),
        _between(septal.late_r_mv, *LEFT_LATE_R_MV),
        _between(
            max(each.r_peak_ms if each.r_mv > LEAST_PEAK_MV else 0 for each in lateral), *LEFT_R_PEAK_MS
        ),
        _between(lateral[0].q_mv, *LEFT_Q_MV),
        _between(lateral[0].r_mv - 2 * lateral[0].depth_mv, *LEFT_R_OVER_TWICE_S_MV),
    )


def right_block_fit(found: BeatAnalysis) -> float:
    waves = found.waves
    septal = waves.get("V1") or waves.get("V2")
    lateral = [waves[lead] for lead in ("I", "V6") if lead in waves]
    if septal is None or not lateral:
        return 0.0
    return min(
        _between(found.qrs_ms, *RIGHT_QRS_MS),
        _between(septal.late_r_mv, *RIGHT_LATE_R_MV),
        _between(septal.qrs_area_mv_ms, *RIGHT_SEPTAL_AREA_MV_MS),
        _between(max(each.s_ms for each in lateral), *RIGHT_S_MS),
    )


def _between(value: float, not_at_all: float, fully: float) -> float:
    return float(np.clip((value - not_at_all) / (fully - not_at_all), 0, 1))
