"""Whether a waveform repeats itself, as monomorphic VT does and fibrillation does not. It needs no beats."""

import numpy as np
from scipy import ndimage

from pipeline.criteria import VT_CYCLE_MS
from pipeline.measure.conditioning import Mask, Traces
from pipeline.measure.rhythm_network import SLOW_HZ, slowed
from pipeline.measure.window import EVIDENCE_STEP


def periodicity(traces: Traces, episode: Mask) -> float:
    """Up to 1: the highest autocorrelation at a tachycardia's cycle. `episode` starts with the traces."""
    shown = (traces.seen[:, : len(episode)] & episode)[:, ::EVIDENCE_STEP]
    level = slowed(traces.filled_mv[:, : len(episode)])[:, : shown.shape[1]]
    level = level - ndimage.uniform_filter1d(level, SLOW_HZ // 2, axis=1, mode="nearest")

    def correlation(lag: int) -> float:
        both = shown[:, lag:] & shown[:, :-lag]
        later = level[:, lag:][both]
        earlier = level[:, :-lag][both]
        return float(later @ earlier / (np.linalg.norm(later) * np.linalg.norm(earlier) + 1e-9))

    shortest, longest = (ms * SLOW_HZ // 1000 for ms in VT_CYCLE_MS)
    return max(correlation(lag) for lag in range(shortest, longest + 1))
