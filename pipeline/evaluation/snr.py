"""Page SNR: how close a digitized page is to the signal that was printed."""

import numpy as np

from pipeline.recording import RATE_HZ, Samples

MOST_SHIFT = round(0.1 * RATE_HZ)
MOST_DB = 100.0


def lead_powers(truth_mv: Samples, estimate_mv: Samples) -> tuple[float, float]:
    """The summed squares of the truth and of the error, at the best shift and with both means removed.

    A printed sample that was not read counts as 0 mV.
    """
    printed = np.flatnonzero(np.isfinite(truth_mv))
    if not printed.size:
        return 0, 0
    truth = truth_mv[printed].astype(np.float64)
    padded = np.pad(np.nan_to_num(estimate_mv), (MOST_SHIFT, MOST_SHIFT + len(truth_mv)))
    errors = padded[printed + np.arange(2 * MOST_SHIFT + 1)[:, None]] - truth
    return float(truth.var() * len(truth)), float(errors.var(1).min() * len(truth))


def page_snr_db(truth_mv: Samples, estimate_mv: Samples | None) -> float:
    """Never under 0 dB, which is also what a page that failed gets."""
    if estimate_mv is None:
        return 0
    signal, error = np.sum([lead_powers(*pair) for pair in zip(truth_mv, estimate_mv, strict=True)], 0)
    return float(np.clip(10 * np.log10((signal + 1e-12) / (error + 1e-12)), 0, MOST_DB))
