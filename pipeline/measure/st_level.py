"""How far an ST level can be believed: a second baseline to hold it against, and its standard error."""

import numpy as np
from scipy import ndimage

from pipeline.measure.conditioning import samples
from pipeline.measure.window import Boundaries
from pipeline.recording import Samples

AFTER_T_MS = 40
"""The baseline is not believed sooner after the last T wave, whose tail would pass for PR depression."""
BEFORE_P_MS = 40
WITHOUT_P_MS = (280, 60)
"""Before the QRS. So long a stretch outvotes a P wave that was not found, and evens out flutter waves."""
ONE_BEAT_MV = 0.02
"""Our choice, for the scatter where only one beat is shown."""
PIXEL_ERROR = 6**-0.5
"""Of the difference between two levels, each rounded to a pixel."""


def level_before_p_mv(lead_mv: Samples, marks: Boundaries, rr_ms: float) -> float | None:
    """The TP segment. None if the rate leaves none, or it was not seen."""
    if marks.p_onset is None:
        first, end = (marks.qrs_onset - samples(ms) for ms in WITHOUT_P_MS)
    else:
        first = marks.p_onset - samples(BEFORE_P_MS)
        end = marks.p_onset
    if marks.t_offset is None:
        return None
    resting = lead_mv[max(0, first, marks.t_offset - samples(rr_ms - AFTER_T_MS)) : end]
    resting = resting[np.isfinite(resting)]
    return float(np.median(resting)) if len(resting) >= (end - first) / 2 else None


def st_error_mv(whole_mv: Samples, marks: Boundaries, scatter_mv: float, resolution_mv: float) -> float:
    """From the scatter of the beats, the noise that averaging them left, and the picture's pixels."""
    after_j = whole_mv[marks.qrs_offset + samples(10) : marks.qrs_offset + samples(130)]
    noise_mv = np.std((after_j - ndimage.uniform_filter1d(after_j, samples(38)))[samples(20) : -samples(20)])
    return float(np.linalg.norm([scatter_mv or ONE_BEAT_MV, noise_mv, PIXEL_ERROR * resolution_mv]))
