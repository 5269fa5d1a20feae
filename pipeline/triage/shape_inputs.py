"""The representative beat as the shape network sees it, and the published signs of occlusion in it.

There is one aligned beat for each lead and nothing of when the leads were shown, so no layout can feed it.
"""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from pipeline import criteria
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.measure.conditioning import milliseconds, samples
from pipeline.measure.window import bridged
from pipeline.recording import LEADS, Samples
from pipeline.territories import CONTIGUOUS

QRS_POINTS = 20
T_POINTS = 20
WAVE_POINTS = QRS_POINTS + T_POINTS
BEFORE_P = WAVE_POINTS
ST_ERROR = WAVE_POINTS + 1
COLUMNS = WAVE_POINTS + 2
"""For each lead, in mV: the QRS, the ST-T, the level before P, and the standard error of the ST level."""
QRS_MS, JT_MS, RR_MS = range(3)
USUAL_JT_MS = 300
USUAL_RR_MS = 850
AT_J60 = 3
"""The point of the ST-T that lies about 60 ms after the J point."""
LEAD_SIGNS = 14
WHOLE_SIGNS = 12
_PAIRS = torch.tensor(
    [[LEADS.index(lead) for lead in pair] for pair in CONTIGUOUS if set(pair) <= set(LEADS)]
)
ONE, TWO, THREE, AVR, AVL, AVF, V1, V2, V3, V4, V5, V6 = range(len(LEADS))


def shape_inputs(found: BeatAnalysis) -> tuple[Samples, Samples]:
    """Each lead's QRS and ST-T, stretched to a fixed length, and how long they were. Unread leads are 0."""
    beat_mv = np.zeros((len(LEADS), COLUMNS), np.float32)
    marks = found.marks
    if marks is None:
        return beat_mv, np.array([criteria.USUAL_QRS_MS, USUAL_JT_MS, USUAL_RR_MS], np.float32)
    t_offset = marks.t_offset or marks.qrs_offset + samples(USUAL_JT_MS)
    qrs_at = np.linspace(marks.qrs_onset, marks.qrs_offset, QRS_POINTS + 2)[1:-1].round().astype(int)
    t_at = np.linspace(marks.qrs_offset + samples(12), t_offset, T_POINTS).round().astype(int)
    whole = bridged(found.beat_mv)
    qrs = ndimage.uniform_filter1d(whole, samples(6), axis=1)[:, qrs_at]
    st_t = ndimage.uniform_filter1d(whole, samples(22), axis=1).take(t_at, axis=1, mode="clip")
    for row, lead in enumerate(LEADS):
        if waves := found.waves.get(lead):
            beat_mv[row] = np.r_[qrs[row], st_t[row], waves.before_p_mv or 0, waves.st_error_mv]
    timings_ms = [marks.qrs_ms, milliseconds(t_offset - marks.qrs_offset), found.rhythm.rr_ms or USUAL_RR_MS]
    return beat_mv, np.array(timings_ms, np.float32)


def published_signs(beats_mv: Tensor, timings_ms: Tensor) -> tuple[Tensor, Tensor]:
    """Shapes (records, 12, LEAD_SIGNS) and (records, WHOLE_SIGNS), each of about unit size.

    They come from the points, not the calipers, so that a made injury changes them as a real one would.
    """
    qrs = beats_mv[..., :QRS_POINTS]
    st_t = beats_mv[..., QRS_POINTS:WAVE_POINTS]
    qrs_ms, jt_ms, rr_ms = timings_ms[..., None].unbind(1)
    r_mv = qrs.amax(2).clamp(min=0)
    s_mv = (-qrs.amin(2)).clamp(min=0)
    size_mv = 0.3 + r_mv + s_mv
    before_r = (qrs < 0.025).cumprod(2)
    q_mv = (-qrs * before_r).amax(2)
    q_ms = (before_r * (qrs < -0.025)).sum(2) * qrs_ms / QRS_POINTS
    st_mv = st_t[..., : AT_J60 + 1].mean(2)
    t_mv, t_peak = st_t.max(2)
    t_bulk = st_t.mean(2) * jt_ms / size_mv
    late_t_mv = st_t[..., T_POINTS // 3 :].amax(2)
    each = [
        r_mv,
        s_mv,
        (0.3 - r_mv).clamp(min=0) * 5 * (size_mv > 0.3),
        8 * q_mv,
        q_ms.clamp(max=50) / 25,
        4 * qrs[..., 2 * QRS_POINTS // 3 :].mean(2),
        20 * st_mv,
        20 * st_mv / size_mv,
        3 * t_mv,
        10 * st_t[..., AT_J60:].amin(2).clamp(max=0),
        (0.15 - late_t_mv).clamp(0, 0.15) * 12 * (size_mv > 0.3),
        (5 * late_t_mv / (r_mv + 0.1)).clamp(0, 1.5),
        t_bulk / 20,
        10 * t_peak / T_POINTS * t_mv.clamp(0, 0.3),
    ]

    def in_two_leads(values: Tensor) -> Tensor:
        return values[:, _PAIRS].amin(2).amax(1)

    qtc_ms = ((qrs_ms + jt_ms) / (rr_ms / 1000).sqrt())[:, 0]
    formula = criteria.smith_formula(qtc_ms, size_mv[:, V2] - 0.3, r_mv[:, V4], st_t[:, V3, AT_J60])
    whole = [
        15 * in_two_leads(st_mv),
        20 * in_two_leads(-st_mv),
        # Hyperacute T waves (Meyers 2025), and acute infarct against aneurysm (Smith 2005).
        in_two_leads(t_bulk) / 25,
        3 * (t_mv / size_mv)[:, V1:V5].amax(1),
        # Depression that is deepest in V1 to V4 (Meyers 2021).
        20 * (st_mv[:, V5:].amin(1).clamp(max=0) - st_mv[:, V1:V5].amin(1)),
        (formula - criteria.SMITH_FORMULA_LIMIT) / 3,
        # Inferior elevation mirrored in aVL (Bischof 2016), and the reverse.
        30 * torch.minimum(st_mv[:, THREE], -st_mv[:, AVL]),
        30 * torch.minimum(st_mv[:, AVL], -st_mv[:, THREE]),
        # Aslanger's pattern.
        30 * torch.minimum(st_mv[:, THREE], -st_mv[:, V4:].amin(1)),
        in_two_leads(q_ms * q_mv.clamp(max=0.1)) / 2,
        # Sokolow-Lyon and Cornell voltage.
        s_mv[:, V1] + r_mv[:, V5:].amax(1) - 2.5,
        1.5 * (r_mv[:, AVL] + s_mv[:, V3] - 1.5),
    ]
    return torch.asinh(torch.stack(each, 2)), torch.asinh(torch.stack(whole, 1))
