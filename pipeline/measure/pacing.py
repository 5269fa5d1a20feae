"""Tells a pacemaker's spikes from steep strokes and specks, by how they lie against the beats."""

from dataclasses import dataclass, field

import numpy as np

from pipeline import criteria
from pipeline.measure.conditioning import Indices, milliseconds


def _none() -> Indices:
    return np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Pacing:
    """The samples of the spikes that are proved to be a pacemaker's."""

    ventricular: Indices = field(default_factory=_none)
    atrial: Indices = field(default_factory=_none)
    uncaptured: Indices = field(default_factory=_none)
    """At a steady pace of their own, which the beats do not follow."""


def prove_pacing(spikes: Indices, beats: Indices) -> Pacing:
    """`spikes` are those that show in several leads at once, or that the cart marked."""
    ventricular = _leading(spikes, beats, *criteria.VENTRICULAR_SPIKE_LEAD_MS)
    atrial = _leading(spikes, beats, *criteria.ATRIAL_SPIKE_LEAD_MS)
    explained = len(ventricular) + len(atrial)
    if explained >= len(spikes) / 2:
        return Pacing(ventricular, atrial)
    # Among many specks, a few lead a beat by chance. The strokes of an even rhythm keep a steady pace too.
    apart_ms = np.abs(beats[:, None] - spikes) * milliseconds(1)
    is_stroke = (apart_ms < criteria.VENTRICULAR_SPIKE_LEAD_MS[0] + criteria.SPIKE_JITTER_MS).any(axis=0)
    return Pacing(uncaptured=_at_a_steady_pace(spikes[~is_stroke]))


def _leading(spikes: Indices, beats: Indices, least_ms: float, most_ms: float) -> Indices:
    """The most spikes that each come the same time before a beat."""
    ahead_ms = (beats[:, None] - spikes) * milliseconds(1)
    is_ahead = (ahead_ms >= least_ms) & (ahead_ms < most_ms)
    _, chosen = np.nonzero(is_ahead)
    leads_ms = ahead_ms[is_ahead]
    if len(chosen) < criteria.LEAST_SPIKES:
        return _none()
    alike = np.abs(leads_ms[:, None] - leads_ms) <= criteria.SPIKE_JITTER_MS
    found = np.unique(spikes[chosen[alike[alike.sum(axis=1).argmax()]]])
    return found if len(found) >= criteria.LEAST_SPIKES else _none()


def _at_a_steady_pace(spikes: Indices) -> Indices:
    """Most must have another spike one and the same interval later."""
    later_ms = (spikes - spikes[:, None]) * milliseconds(1)
    fastest_ms, slowest_ms = criteria.PACING_INTERVAL_MS
    # The first few stand for all, so that a long recording costs no more.
    for interval_ms in later_ms[(later_ms >= fastest_ms) & (later_ms <= slowest_ms)][:40]:
        followed = (np.abs(later_ms - interval_ms) <= criteria.SPIKE_JITTER_MS / 2).any(axis=1)
        if followed.sum() >= max(criteria.LEAST_SPIKES + 1, len(spikes) / 2):
            return spikes[followed]
    return _none()
