"""Page SNR: how close a digitized page is to the signal that was printed."""

import numpy as np

from pipeline.recording import RATE_HZ, Samples, true_runs

MOST_SHIFT = round(0.1 * RATE_HZ)
"""Between a lead as read and its truth, where a row was taken to start early or late."""
MOST_DB = 100.0
FAR_OFF_MV = 0.5
FAR_OFF_S = 0.04


def lead_powers(truth_mv: Samples, estimate_mv: Samples) -> tuple[float, float]:
    """The summed squares of the truth and of the error, at the best shift and with both means removed.

    A printed sample that was not read counts as 0 mV.
    """
    truth = truth_mv[np.isfinite(truth_mv)].astype(np.float64)
    if not truth.size:
        return 0, 0
    return float(truth.var() * len(truth)), float(_error_powers(truth_mv, estimate_mv).min() * len(truth))


def best_shift(truth_mv: Samples, estimate_mv: Samples) -> int:
    """By how many samples the estimate lags."""
    if not np.isfinite(truth_mv).any():
        return 0
    return int(_error_powers(truth_mv, estimate_mv).argmin()) - MOST_SHIFT


def is_far_off(truth_mv: Samples, estimate_mv: Samples) -> bool:
    """Whether a lead is FAR_OFF_MV wrong for FAR_OFF_S on end. What was not read is not wrong."""
    padded = np.pad(estimate_mv, (MOST_SHIFT, MOST_SHIFT + len(truth_mv)), constant_values=np.nan)
    errors = padded[MOST_SHIFT + best_shift(truth_mv, estimate_mv) :][: len(truth_mv)] - truth_mv
    if not np.isfinite(errors).any():
        return False
    return bool(true_runs(np.abs(errors - np.nanmedian(errors)) > FAR_OFF_MV, round(FAR_OFF_S * RATE_HZ)))


def _error_powers(truth_mv: Samples, estimate_mv: Samples) -> np.ndarray:
    """For each shift."""
    printed = np.flatnonzero(np.isfinite(truth_mv))
    padded = np.pad(np.nan_to_num(estimate_mv), (MOST_SHIFT, MOST_SHIFT + len(truth_mv)))
    return (
        padded[printed + np.arange(2 * MOST_SHIFT + 1)[:, None]] - truth_mv[printed].astype(np.float64)
    ).var(1)


def page_snr_db(truth_mv: Samples, estimate_mv: Samples | None) -> float:
    """Never under 0 dB, which is also what a page that failed gets."""
    if estimate_mv is None:
        return 0
    signal, error = np.sum([lead_powers(*pair) for pair in zip(truth_mv, estimate_mv, strict=True)], 0)
    return float(np.clip(10 * np.log10((signal + 1e-12) / (error + 1e-12)), 0, MOST_DB))
