"""How fully a beat meets the textbook criteria of a block: the weakest criterion, from 0 to 1."""

import numpy as np

from pipeline.measure.beat_analysis import BeatAnalysis


def left_block_fit(found: BeatAnalysis) -> float:
    waves = found.waves
    septal = waves.get("V1") or waves.get("V2")
    lateral = [waves[lead] for lead in ("I", "V5", "V6") if lead in waves]
    if septal is None or not lateral:
        return 0.0
    return min(
        _between(found.qrs_ms, 114, 149),
        _between(-septal.qrs_area_mv_ms, 0, 25),
        _between(septal.late_r_mv, 0.2, 0.08),
        _between(max(each.r_peak_ms * (each.r_mv > 0.2) for each in lateral), 46, 68),
        _between(lateral[0].q_mv, -0.12, -0.04),
        _between(lateral[0].r_mv - 2 * lateral[0].depth_mv, -0.2, 0.2),
    )


def right_block_fit(found: BeatAnalysis) -> float:
    waves = found.waves
    septal = waves.get("V1") or waves.get("V2")
    lateral = [waves[lead] for lead in ("I", "V6") if lead in waves]
    if septal is None or not lateral:
        return 0.0
    return min(
        _between(found.qrs_ms, 108, 124),
        _between(septal.late_r_mv, 0.05, 0.65),
        _between(septal.qrs_area_mv_ms, -15, 10),
        _between(max(each.s_ms for each in lateral), 20, 45),
    )


def _between(value: float, not_at_all: float, fully: float) -> float:
    return float(np.clip((value - not_at_all) / (fully - not_at_all), 0, 1))
