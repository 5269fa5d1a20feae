"""P waves, ventricular beats and episodes along all the seconds shown, from the rhythm network's scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from pipeline.measure.beats import Group, Rhythm
from pipeline.measure.conditioning import Indices, Mask, Traces, milliseconds, samples
from pipeline.measure.rhythm_network import SLOW_HZ, score_rhythm, slowed
from pipeline.measure.window import EVIDENCE_STEP
from pipeline.recording import Samples

LIKELY = 0.5
P_EVIDENCE = 0.35
"""Tuned on the training records: a P wave under a T wave scores low."""
BESIDE_VENTRICULAR = 0.2
"""Tuned on the training strips: later beats of a run, and fusion beats, score low."""
SHORTEST_PP_MS = 240
LEAD_IN_MS = (70, 560)
"""From the middle of a P wave to the middle of a QRS that it may have caused."""
EVEN_LEAD_IN_MS, EVEN_RR_SHARE = 36, 0.04
SHORTEST_STRETCH_MS = 2000
WINDOW_MS = 12_000
"""The network learnt from ten seconds, so a longer recording is read in parts."""


@dataclass(frozen=True, eq=False)
class Stretch:
    """Seconds that were recorded in one go. Places are sample numbers at 500 Hz."""

    seen: Mask
    beats: Indices
    watched: Mask
    """For each beat, whether the time since the one before is shown without a break."""
    ventricular: Mask
    """For each beat, whether it is an ectopic ventricular one."""
    p_waves: Indices
    blocked_p: Indices
    """The P waves that cause no QRS."""
    vt: Mask
    vf: Mask
    rhythms: Mapping[str, float]

    @property
    def seconds(self) -> float:
        return milliseconds(self.seen.sum()) / 1000

    @property
    def rr_ms(self) -> Samples:
        """Before each beat; NaN where that was not watched."""
        return np.where(self.watched, np.diff(self.beats, prepend=0) * milliseconds(1), np.nan)

    @property
    def is_even(self) -> bool:
        intervals = self.rr_ms[self.watched]
        return not len(intervals) or bool(
            np.median(np.abs(intervals / np.median(intervals) - 1)) <= EVEN_RR_SHARE
        )

    @property
    def lead_in_ms(self) -> Samples:
        """For each beat, the time since its last P wave; NaN if there is none near enough."""
        since = (self.beats[:, None] - self.p_waves) * milliseconds(1)
        nearest = np.where(since >= LEAD_IN_MS[0], since, np.inf).min(axis=1, initial=np.inf)
        return np.where(nearest <= LEAD_IN_MS[1], nearest, np.nan)

    @property
    def conducted_share(self) -> float:
        """Of the supraventricular beats whose lead-in is shown, those that follow a P wave at one PR."""
        before = (self.beats - samples(220)).clip(0)
        lead_in = self.lead_in_ms[~self.ventricular & self.seen[before] & (before > 0)]
        if np.isnan(lead_in).all():
            return 0.0
        return float(np.mean(np.abs(lead_in - np.nanmedian(lead_in)) <= EVEN_LEAD_IN_MS))

    @property
    def atrial_rate_bpm(self) -> float | None:
        """By the shorter intervals, since a P wave that hides in a QRS doubles one."""
        intervals = np.diff(self.p_waves)
        return 60_000 / milliseconds(np.quantile(intervals, 0.4)) if len(intervals) > 2 else None


def analyze_rhythm(traces: Traces, rhythm: Rhythm) -> tuple[Stretch, ...]:
    """The first is the rhythm strip's. Columns that show other seconds make a stretch of their own."""
    slow = slowed(traces.filled_mv)
    length = traces.seen.shape[1]
    parts = -(-length // samples(WINDOW_MS))
    edges = np.linspace(0, length / EVIDENCE_STEP, parts + 1).round().astype(int) * EVIDENCE_STEP
    stretches = []
    for in_step in (True, False):
        groups = [group for group in rhythm.groups if group.in_step == in_step]
        for first, end in pairwise(edges):
            if sum(group.seen[first:end].sum() for group in groups) >= samples(SHORTEST_STRETCH_MS):
                stretches.append(_stretch(slow, traces.seen, groups, first, min(end, length)))
    return tuple(stretches)


def _stretch(slow: Samples, all_seen: Mask, groups: list[Group], first: int, end: int) -> Stretch:
    rows = [row for group in groups for row in group.rows]
    seen = all_seen[rows, first:end]
    beats = np.unique(np.concatenate([group.beats for group in groups])) - first
    beats = beats[(beats >= 0) & (beats < end - first)]
    beats = beats[np.diff(beats, prepend=-samples(1000)) > samples(120)]
    slow_seen, slow_beats = seen[:, ::EVIDENCE_STEP], beats // EVIDENCE_STEP
    leads_mv = slow[rows, first // EVIDENCE_STEP :][:, : slow_seen.shape[1]]
    scores = score_rhythm(leads_mv, slow_seen, slow_beats)
    marks = {name: each * slow_seen.any(axis=0) for name, each in scores.marks.items()}
    p_waves = signal.find_peaks(
        ndimage.gaussian_filter1d(marks["p_wave"], 1.5), P_EVIDENCE, distance=SHORTEST_PP_MS * SLOW_HZ / 1000
    )[0]
    shown = np.logical_or.reduce(seen)
    unseen = np.cumsum(~shown)[beats]

    def episode(name: str) -> Mask:
        likely = ndimage.uniform_filter1d(marks[name], SLOW_HZ // 2) >= LIKELY
        return likely.repeat(EVIDENCE_STEP)[: end - first]

    return Stretch(
        seen=shown,
        beats=beats,
        watched=np.diff(unseen, prepend=-samples(1000)) < samples(200),
        ventricular=_ventricular(ndimage.maximum_filter1d(marks["ventricular_beat"], 15)[slow_beats]),
        p_waves=p_waves * EVIDENCE_STEP,
        blocked_p=p_waves[marks["blocked_p"][p_waves] >= LIKELY * marks["p_wave"][p_waves]] * EVIDENCE_STEP,
        vt=episode("vt"),
        vf=episode("vf"),
        rhythms=scores.rhythms,
    )


def _ventricular(scores: Samples) -> Mask:
    return (
        ndimage.binary_propagation(scores >= LIKELY, mask=scores >= BESIDE_VENTRICULAR)
        if len(scores)
        else scores > 0
    )
