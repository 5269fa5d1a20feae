"""Baydoun's P, Q, R, S and T points, around the beats that Pan and Tompkins's (1985) detector finds."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pipeline.measure.conditioning import milliseconds, samples
from pipeline.methods.columns import bridged
from pipeline.recording import RATE_HZ, Samples

PASS_BAND = signal.butter(2, (5, 15), "bandpass", fs=RATE_HZ, output="sos")
INTEGRATION_MS = 150
REFRACTORY_MS = 200
T_WAVE_MS = 360
MISSED_BEAT_RR = 1.66
QRS_REACH_MS = 60
INTERVALS = ("pr_ms", "qrs_ms", "qt_ms", "rr_ms")


@dataclass(frozen=True)
class Beat:
    """Sample numbers. R is the main deflection, up or down. P and T are None beyond the ends of the lead."""

    p: int | None
    q: int
    r: int
    s: int
    t: int | None


def find_beats(lead_mv: Samples) -> list[Beat]:
    read = np.isfinite(lead_mv)
    if read.sum() < RATE_HZ:
        return []
    first, last = np.flatnonzero(read)[[0, -1]]
    whole = bridged(lead_mv.astype(np.float64))
    smooth, reach = ndimage.uniform_filter1d(whole, samples(30)), samples(QRS_REACH_MS)
    centres = first + detect_qrs(whole[first : last + 1])
    complexes = [whole[max(centre - reach, 0) : centre + reach] for centre in centres]
    rise = sum(np.sign(each.max() + each.min() - each[0] - each[-1]) for each in complexes)
    upright = whole if rise >= 0 else -whole
    slope = ndimage.gaussian_filter1d(upright, samples(4), order=1)
    beats = []
    for centre, following in zip(centres, [*centres[1:], np.inf], strict=False):
        r = _highest(upright, centre - reach, centre + reach)
        if first + reach <= r <= last - reach:
            q, s = r - _foot(slope[r::-1][: reach + 1]), r + _foot(-slope[r:][: reach + 1])
            p_from, t_until = q - samples(220), int(min(s + samples(420), following - samples(200)))
            p = _highest(smooth, p_from, q - samples(40)) if p_from >= first else None
            t = _highest(smooth, s + samples(80), t_until) if s + samples(80) < t_until <= last else None
            beats.append(Beat(p, q, r, s, t))
    return beats


def detect_qrs(lead_mv: np.ndarray) -> np.ndarray:
    """Band pass, derivative, square and moving integral; then thresholds that follow signal and noise."""
    slope = np.gradient(signal.sosfiltfilt(PASS_BAND, lead_mv))
    energy = ndimage.uniform_filter1d(slope**2, samples(INTEGRATION_MS))
    steepest = ndimage.maximum_filter1d(np.abs(slope), samples(INTEGRATION_MS))
    peaks = signal.find_peaks(energy, height=1e-7, distance=samples(REFRACTORY_MS))[0]
    signal_level, noise_level = energy[: 2 * RATE_HZ].max() / 2, energy[: 2 * RATE_HZ].mean() / 2
    beats: list[int] = []
    for peak in peaks:
        threshold = noise_level + (signal_level - noise_level) / 4
        if len(beats) > 1 and peak - beats[-1] > MISSED_BEAT_RR * np.diff(beats[-9:]).mean():
            passed = peaks[(peaks > beats[-1] + samples(T_WAVE_MS)) & (peaks < peak)]
            if passed.size and energy[passed].max() > threshold / 2:
                beats.append(passed[energy[passed].argmax()])
        is_t_wave = (
            beats and peak - beats[-1] < samples(T_WAVE_MS) and steepest[peak] < steepest[beats[-1]] / 2
        )
        if energy[peak] > threshold and not is_t_wave:
            beats.append(peak)
            signal_level += (energy[peak] - signal_level) / 8
        else:
            noise_level += (energy[peak] - noise_level) / 8
    return np.array(beats, int)


def intervals_ms(beats: list[Beat]) -> dict[str, float | None]:
    """Medians from peak to peak, as in the paper. A cart measures from onset to offset."""
    spans = (
        [beat.r - beat.p for beat in beats if beat.p is not None],
        [beat.s - beat.q for beat in beats],
        [beat.t - beat.q for beat in beats if beat.t is not None],
        np.diff([beat.r for beat in beats]).tolist(),
    )
    return {
        name: float(milliseconds(np.median(span))) if span else None
        for name, span in zip(INTERVALS, spans, strict=True)
    }


def _foot(fall: np.ndarray) -> int:
    """Where the fall from R ends: in a trough or, if the complex has none, at the baseline."""
    steepest = int(fall.argmax())
    return steepest + int(np.append(fall[steepest:-1] < 0.1 * fall[steepest], True).argmax())


def _highest(values: np.ndarray, start: int, stop: int) -> int:
    start = max(start, 0)
    return int(start + values[start:stop].argmax())
