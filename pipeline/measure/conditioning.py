"""Prepares traces for measuring: gaps, mains hum and pacemaker spikes. Nothing here bends the ST segment."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from pipeline.recording import RATE_HZ, Recording, Samples

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

LARGEST_MV = 1000.0
FLAT_MV = 0.04
SHORTEST_TRACE_MS = 300
BRIDGED_GAP_MS = 24
MARKED_SPIKE_MS = 12
"""How far either side of a spike the tracer may have seen some of it."""


def samples(ms: float) -> int:
    return round(ms * RATE_HZ / 1000)


def milliseconds(count: float) -> float:
    return float(count) * 1000 / RATE_HZ


@dataclass(frozen=True, eq=False)
class Traces:
    """The twelve leads in their usual order, then any unnamed strips."""

    filled_mv: Samples
    """Gaps are bridged by straight lines, so that filters can run over them."""
    seen: Mask
    """Where a trace was read. A flat trace counts as not read."""
    flat_rows: tuple[int, ...]
    spikes: Indices
    """The samples at which a spike was removed from several traces at once, or the source marks one."""
    resolution_mv: float = 0.0


def condition(recording: Recording) -> Traces:
    rows = [*recording.samples_mv, *recording.unnamed_mv]
    length = max(samples(SHORTEST_TRACE_MS), *(len(row) for row in rows))
    filled = np.zeros((len(rows), length), np.float32)
    seen = np.zeros(filled.shape, bool)
    spiked = np.zeros(filled.shape, bool)
    flat = []
    marked = np.array([samples(1000 * second) for second in recording.pacing_spikes_s], np.int64)
    for index, row in enumerate(rows):
        read = np.flatnonzero(np.abs(row) < LARGEST_MV)
        if len(read) < samples(SHORTEST_TRACE_MS):
            continue
        first, last = read[0], read[-1] + 1
        trace = np.interp(np.arange(first, last), read, row[read] - np.median(row[read]))
        trace, spiked[index, first:last] = _without_spikes(_without_hum(_bridged_at(trace, marked - first)))
        if _is_flat(trace):
            flat.append(index)
            continue
        filled[index] = np.pad(trace, (first, length - last), mode="edge")
        seen[index, read] = True
    gap = samples(BRIDGED_GAP_MS) + 1
    bridged = ndimage.minimum_filter1d(ndimage.maximum_filter1d(seen, gap), gap, mode="constant")
    spikes = _in_several_traces(spiked, marked, needed=min(2, seen.any(axis=1).sum()))
    return Traces(filled, seen | bridged, tuple(flat), spikes, recording.resolution_mv)


def _in_several_traces(spiked: Mask, marked: Indices, needed: int) -> Indices:
    """One sample for each spike. A pacemaker's current reaches all leads at once, and a speck lies on one."""
    reach = samples(MARKED_SPIKE_MS)
    together = ndimage.maximum_filter1d(spiked, reach + 1, axis=1).sum(axis=0) >= needed
    spikes = np.union1d(np.flatnonzero(together & spiked.any(axis=0)), marked)
    return spikes[np.diff(spikes, prepend=-np.inf) > reach]


def _bridged_at(trace: NDArray[np.float64], spikes: Indices) -> NDArray[np.float64]:
    reach = samples(MARKED_SPIKE_MS)
    for at in spikes[(spikes >= reach) & (spikes < len(trace) - reach)]:
        trace[at - reach : at + reach + 1] = np.linspace(trace[at - reach], trace[at + reach], 2 * reach + 1)
    return trace


def _is_flat(trace: NDArray[np.float64]) -> bool:
    """No deflection in most stretches of two seconds, whatever the drift and the steps at the ends."""
    smooth = ndimage.uniform_filter1d(trace, samples(10))
    swing = np.abs(smooth - ndimage.uniform_filter1d(smooth, samples(200)))
    inner = swing[samples(100) : -samples(100)]
    return bool(np.count_nonzero(inner > FLAT_MV / 2) < samples(4) * max(1, len(inner) / samples(2500)))


def _without_hum(trace: NDArray[np.float64]) -> NDArray[np.float64]:
    """Notches only a trace that has hum, since a notch rings after each QRS."""
    if len(trace) < RATE_HZ:
        return trace
    length = fft.next_fast_len(len(trace), real=True)
    power = np.abs(fft.rfft(np.diff(trace), length)) ** 2
    hertz = fft.rfftfreq(length, 1 / RATE_HZ)
    around = (hertz > 40) & (hertz < 70)
    peak_hz = hertz[around][power[around].argmax()]
    share = power[np.abs(hertz - peak_hz) < 0.8].sum() / (power[around].sum() + 1e-12)
    if share < 0.4 or min(abs(peak_hz - 50), abs(peak_hz - 60)) > 1.5:
        return trace
    return signal.filtfilt(*signal.iirnotch(peak_hz, 12, RATE_HZ), trace, method="gust")


def _without_spikes(trace: NDArray[np.float64]) -> tuple[NDArray[np.float64], Mask]:
    """A spike is tall and over within about 10 ms; the sharpest R wave is twice as wide."""
    narrow = trace - ndimage.median_filter(trace, samples(22))
    found = np.zeros(len(trace), bool)
    if np.abs(narrow).max() < 0.2:
        return trace, found
    floor = max(0.2, 10 * float(np.median(np.abs(narrow))))
    cleaned, near, far = trace.copy(), samples(6), samples(10)
    for peak in signal.find_peaks(np.abs(narrow), height=floor, distance=samples(20))[0]:
        if not 2 * far <= peak < len(trace) - 2 * far:
            continue
        rise = (trace[peak] - trace[peak - 2 * far : peak + 2 * far + 1]) * np.sign(narrow[peak])
        before, after = rise[2 * far - near], rise[2 * far + near]
        quiet_before = np.ptp(rise[: far + 1]) < 0.15 * before
        if min(before, after) > floor and quiet_before and before > 0.85 * rise[far]:
            cleaned[peak - far : peak + far + 1] = np.linspace(
                trace[peak - far], trace[peak + far], 2 * far + 1
            )
            found[peak] = True
    return cleaned, found
