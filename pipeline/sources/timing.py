"""When each channel was recorded, in files that hold a printed layout and do not say so."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.recording import LEADS, true_runs
from pipeline.sources.channels import Channel

_PAGE_S = 10
# Between the five seconds of a 6x2 column and the whole ten.
_LONGEST_COLUMN_S = 7.5
_STRIP_TO_COLUMN_LENGTH = 1.5
# No electrode repeats one value for so long, and no layout has a shorter gap.
_SHORTEST_GAP_S = 1
# A longer flat line in every lead is left for triage to see, since it may be asystole.
_LONGEST_END_PADDING_S = 2
_ENVELOPE_STEP_S = 0.04
# Tuned on 197 training records: limb and chest leads pass in 193, and in 3 when one half is 5 s late.
_SAME_BEATS_CORRELATION = 0.8


def without_padding(channels: Sequence[Channel]) -> list[Channel]:
    """Makes gaps of the stretches where a channel stands still while others move.

    A channel that is nothing but such a gap is left out. The channels share one clock.
    """
    if len({len(channel.samples_mv) for channel in channels}) != 1 or len(channels[0].samples_mv) < 2:
        return list(channels)
    steps = np.array([np.diff(channel.samples_mv) for channel in channels])
    anything_moves = (np.abs(steps) > 0).any(axis=0)
    kept = []
    for channel, step in zip(channels, steps, strict=True):
        samples = channel.samples_mv.copy()
        for start, end in true_runs(step == 0):
            seconds = (end + 1 - start) / channel.rate_hz
            at_an_end = (start == 0) != (end == len(step))
            if seconds >= _SHORTEST_GAP_S and (
                anything_moves[start:end].mean() > 0.5 or (at_an_end and seconds < _LONGEST_END_PADDING_S)
            ):
                samples[start : end + 1] = np.nan
        if np.isfinite(samples).any() or not np.isfinite(channel.samples_mv).any():
            kept.append(replace(channel, samples_mv=samples))
    return kept


def in_columns(groups: Sequence[Sequence[Channel]]) -> list[Channel]:
    """Places groups of leads that state no time: side by side as on paper, unless they share their beats."""
    named = [group for group in groups if any(channel.lead in LEADS for channel in group)]
    shortest_s = min(map(_seconds, named), default=0)
    columns = [group for group in named if _seconds(group) <= _STRIP_TO_COLUMN_LENGTH * shortest_s]
    columns.sort(key=lambda group: min(LEADS.index(each.lead) for each in group if each.lead in LEADS))
    if len(columns) < 2 or (shortest_s > _LONGEST_COLUMN_S and _share_beats(columns)):
        return [channel for group in groups for channel in group]
    others = [group for group in groups if not any(group is column for column in columns)]
    count = len(columns)
    if shortest_s <= _LONGEST_COLUMN_S and len(columns) == len(LEADS):  # A group for each lead.
        count = round(_PAGE_S / shortest_s)
    width_s = max(map(_seconds, columns))
    strip_s = max(map(_seconds, others), default=0)
    if round(strip_s / width_s) == count:
        width_s = strip_s / count
    placed = [
        replace(channel, start_s=index * count // len(columns) * width_s)
        for index, group in enumerate(columns)
        for channel in group
    ]
    return placed + [channel for group in others for channel in group]


def _seconds(group: Sequence[Channel]) -> float:
    return max((channel.duration_s for channel in group), default=0)


def _share_beats(groups: Sequence[Sequence[Channel]]) -> bool:
    times_s = np.arange(0, min(map(_seconds, groups)), _ENVELOPE_STEP_S)
    envelopes = np.array([sum(_movement(channel, times_s) for channel in group) for group in groups])
    with np.errstate(invalid="ignore", divide="ignore"):
        correlations = np.corrcoef(envelopes)[np.triu_indices(len(groups), 1)]
    return not np.median(correlations) < _SAME_BEATS_CORRELATION


def _movement(channel: Channel, times_s: np.ndarray) -> np.ndarray:
    """How far the trace travels in two steps from each time: most within a QRS complex."""
    travelled = np.nancumsum(np.abs(np.diff(channel.samples_mv)))
    at_times = np.interp(times_s, np.arange(len(travelled)) / channel.rate_hz, travelled)
    return at_times[2:] - at_times[:-2]
