"""The waves of one lead's representative beat, as calipers would find them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipeline.criteria import USUAL_PR_DEPRESSION_MV
from pipeline.measure.conditioning import milliseconds, samples
from pipeline.measure.st_level import level_before_p_mv, st_error_mv
from pipeline.measure.window import Boundaries, bridged
from pipeline.recording import Samples

SMALLEST_WAVE_MV = 0.03


@dataclass(frozen=True)
class Waves:
    """Signed amplitudes against the level at QRS onset; 0 for a wave that is not there."""

    p_mv: float | None
    q_mv: float
    """The opening negative wave, which is the whole of a QS complex."""
    r_mv: float
    s_mv: float
    late_r_mv: float
    """The highest point in the second half of the complex, as the R' of an rsR'."""
    s_ms: float
    """The duration of the last negative wave after an R."""
    r_peak_ms: float
    qrs_area_mv_ms: float
    st_j_mv: float
    st_j60_mv: float
    t_high_mv: float | None
    t_low_mv: float | None
    t_area_mv_ms: float | None
    p_area_mv_ms: float | None
    st_error_mv: float
    """The standard error of the ST levels."""
    q_ms: float
    st_j120_mv: float
    t_width_ms: float | None
    """Of an upright T wave, halfway between its top and the start of the ST segment or the baseline."""
    before_p_mv: float | None
    """The level of the TP segment, which is how far the PR segment is depressed. None if there is none."""

    @property
    def depth_mv(self) -> float:
        return -min(self.q_mv, self.s_mv)

    @property
    def qrs_size_mv(self) -> float:
        return self.r_mv + self.depth_mv

    @property
    def false_elevation_mv(self) -> float:
        """What a low PR segment adds to the ST levels, beyond the little that it does in health."""
        return max(0.0, (self.before_p_mv or 0) - USUAL_PR_DEPRESSION_MV)

    @property
    def false_depression_mv(self) -> float:
        return max(0.0, -(self.before_p_mv or 0) - USUAL_PR_DEPRESSION_MV)

    @property
    def t_mv(self) -> float | None:
        if self.t_high_mv is None or self.t_low_mv is None:
            return None
        return self.t_high_mv if self.t_high_mv >= -self.t_low_mv else self.t_low_mv


def levelled(beat_mv: Samples, marks: Boundaries) -> Samples:
    """Each lead against its level just before the QRS; all NaN if that level was not seen."""
    before = beat_mv[:, marks.qrs_onset - samples(20) : marks.qrs_onset - samples(4)]
    count = np.isfinite(before).sum(axis=1, keepdims=True)
    level = np.nansum(before, axis=1, keepdims=True) / np.maximum(count, 1)
    return np.where(count > 0, beat_mv - level, np.nan).astype(np.float32)


def measure_waves(
    lead_mv: Samples, marks: Boundaries, rr_ms: float, scatter_mv: float, resolution_mv: float
) -> Waves | None:
    """None unless the QRS and the start of the ST segment were seen."""
    onset, j = marks.qrs_onset, marks.qrs_offset
    seen = np.isfinite(lead_mv)
    if seen[onset:j].mean() < 0.7 or seen[j : j + samples(70)].mean() < 0.7:
        return None
    whole = bridged(lead_mv[None])[0]
    smooth = ndimage.uniform_filter1d(whole, samples(22))
    qrs = whole[onset : j + 1]
    # A line across a gap at the J point would lead back into the QRS.
    st_start = j + samples(2) + int(seen[j + samples(2) :].argmax())
    st_j_mv = float(whole[st_start : st_start + samples(14)].mean())
    lobes = _lobes(qrs)
    q_mv = lobes[0][0] if lobes and lobes[0][0] < 0 else 0.0
    t_wave = p_wave = None
    if marks.t_offset is not None and seen[j : marks.t_offset].mean() > 0.75:
        t_wave = smooth[j + (marks.t_offset - j) * 3 // 10 : marks.t_offset + 1]
    if marks.p_onset is not None and marks.p_offset is not None and seen[marks.p_onset]:
        p_wave = smooth[marks.p_onset : marks.p_offset + 1]
        p_wave = p_wave - np.linspace(p_wave[0], p_wave[-1], len(p_wave))
    return Waves(
        p_mv=None if p_wave is None else float(p_wave[np.abs(p_wave).argmax()]),
        q_mv=q_mv,
        r_mv=max([0.0, *(peak for peak, _ in lobes)]),
        s_mv=min([0.0, *(peak for peak, _ in lobes[1:])]),
        late_r_mv=max(0.0, float(qrs[len(qrs) // 2 :].max()) - max(0.0, st_j_mv)),
        s_ms=next((ms for peak, ms in reversed(lobes[1:]) if peak < 0), 0.0),
        r_peak_ms=milliseconds(int(qrs.argmax())),
        qrs_area_mv_ms=milliseconds(qrs.sum()),
        st_j_mv=st_j_mv,
        st_j60_mv=float(smooth[j + samples(60)]),
        t_high_mv=None if t_wave is None else max(0.0, float(t_wave.max())),
        t_low_mv=None if t_wave is None else min(0.0, float(t_wave.min())),
        t_area_mv_ms=None if t_wave is None else milliseconds(t_wave.sum()),
        p_area_mv_ms=None if p_wave is None else milliseconds(p_wave.sum()),
        st_error_mv=st_error_mv(whole, marks, scatter_mv, resolution_mv),
        q_ms=lobes[0][1] if q_mv else 0.0,
        st_j120_mv=float(smooth[j + samples(120)]),
        t_width_ms=None if t_wave is None else _width_ms(smooth[j + samples(30) : marks.t_offset]),
        before_p_mv=level_before_p_mv(lead_mv, marks, rr_ms),
    )


def _width_ms(st_t: Samples) -> float | None:
    top = int(st_t.argmax())
    if st_t[top] < max(0, st_t[0]) + SMALLEST_WAVE_MV or top < samples(40):
        return None
    under = np.flatnonzero(st_t < (st_t[top] + max(0, st_t[0])) / 2)
    return milliseconds(under[under > top].min(initial=len(st_t)) - under[under < top].max(initial=0))


def _lobes(qrs: Samples) -> list[tuple[float, float]]:
    """The peak and the duration in ms of each swing away from the baseline."""
    swings = np.split(qrs, np.flatnonzero(np.diff(qrs > 0)) + 1)
    peaks = [(float(swing[np.abs(swing).argmax()]), milliseconds(len(swing))) for swing in swings]
    lobes = [(peak, ms) for peak, ms in peaks if abs(peak) >= SMALLEST_WAVE_MV]
    # A last swing that only climbs to a shifted ST segment is no wave of the QRS.
    if len(lobes) > 1 and abs(lobes[-1][0] - qrs[-1]) < SMALLEST_WAVE_MV:
        lobes.pop()
    return lobes
