"""The measurements that a cart prints, from the analysis of the beats."""

from collections.abc import Mapping

import numpy as np

from pipeline.interpretation import Measurements, PerLead
from pipeline.measure.amplitudes import Waves
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.recording import LEADS

# Each limb lead's direction in degrees and its length; the augmented leads are shorter.
LEAD_VECTORS = {
    "I": (0, 1.0),
    "II": (60, 1.0),
    "III": (120, 1.0),
    "aVR": (-150, 0.866),
    "aVL": (-30, 0.866),
    "aVF": (90, 0.866),
}


def summarize(found: BeatAnalysis, added_waves: Mapping[str, Waves | None] | None = None) -> Measurements:
    waves = {**dict.fromkeys(LEADS), **found.waves, **(added_waves or {})}
    rr_ms = found.rhythm.rr_ms
    marks = found.marks if found.waves else None
    qt_ms = marks.qt_ms if marks else None

    def corrected(root: int) -> float | None:
        return _whole(qt_ms / (rr_ms / 1000) ** (1 / root)) if qt_ms and rr_ms else None

    def per_lead(name: str) -> PerLead:
        values = {lead: getattr(each, name, None) for lead, each in waves.items()}
        return {lead: None if value is None else round(value, 3) + 0.0 for lead, value in values.items()}

    return Measurements(
        heart_rate_bpm=_whole(found.heart_rate_bpm),
        rr_ms=_whole(rr_ms),
        pr_ms=_whole(marks.pr_ms) if marks else None,
        qrs_ms=_whole(marks.qrs_ms) if marks else None,
        qt_ms=_whole(qt_ms),
        qtc_ms=corrected(2),
        qtc_fridericia_ms=corrected(3),
        p_axis_deg=axis_deg(per_lead("p_area_mv_ms")),
        qrs_axis_deg=axis_deg(per_lead("qrs_area_mv_ms")),
        t_axis_deg=axis_deg(per_lead("t_area_mv_ms")),
        st_j_mv=per_lead("st_j_mv"),
        st_j60_mv=per_lead("st_j60_mv"),
        p_mv=per_lead("p_mv"),
        q_mv=per_lead("q_mv"),
        r_mv=per_lead("r_mv"),
        s_mv=per_lead("s_mv"),
        t_mv=per_lead("t_mv"),
    )


def axis_deg(areas_mv_ms: PerLead) -> float | None:
    """The frontal direction that best explains a wave's net area in the limb leads."""
    known = [
        (*LEAD_VECTORS[lead], area) for lead in LEAD_VECTORS if (area := areas_mv_ms.get(lead)) is not None
    ]
    if len(known) < 2:
        return None
    degrees, lengths, areas = np.array(known).T
    directions = np.c_[np.cos(np.radians(degrees)), np.sin(np.radians(degrees))] * lengths[:, None]
    left, down = np.linalg.lstsq(directions, areas)[0]
    return _whole(np.degrees(np.arctan2(down, left))) if np.hypot(left, down) > 0.5 else None


def _whole(value: float | None) -> float | None:
    return None if value is None else round(float(value))
