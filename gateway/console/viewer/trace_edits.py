"""Carries points that a person moved on the page into the recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gateway.console.schemas.requests import Stretch
from gateway.record.errors import RefusedError
from pipeline.layouts import EXTRA_LEAD, UNNAMED_LEAD
from pipeline.recording import RATE_HZ, Samples
from pipeline.result import EcgResult, LeadTrace


def retouched(result: EcgResult, stretches: Sequence[Stretch]) -> EcgResult:
    """The status stays as it was: a person vouches for the result by confirming it, not by editing it."""
    reading, sheet, recording = result.reading, result.reading.sheet, result.reading.recording
    if not (sheet and recording):
        raise RefusedError("This ECG has no traced page to correct.")
    traces = [replace(trace, points_px=trace.points_px.copy()) for trace in sheet.traces]
    samples = recording.all_samples_mv.copy()
    unnamed = tuple(each.copy() for each in recording.unnamed_mv)
    notes = []
    for stretch in stretches:
        heights = np.array(stretch.y_px, float)
        trace = _checked_trace(traces, stretch, heights, len(sheet.image))
        if trace.box.lead == UNNAMED_LEAD:
            target, showing = min(unnamed, key=lambda each: _misfit(trace, each)), [trace]
            notes.append("An unnamed trace was corrected by hand.")
        else:
            lead = _lead(trace)
            target = samples[recording.lead_names.index(lead)]
            showing = [each for each in traces if _lead(each) == lead]
            notes.append(f"The trace of {lead} was corrected by hand.")
        _move(trace, showing, target, stretch.first_sample, heights)
    reading = replace(
        reading,
        recording=replace(recording.with_all_samples(samples), unnamed_mv=unnamed),
        sheet=replace(sheet, traces=tuple(traces)),
        assumptions=tuple(dict.fromkeys((*reading.assumptions, *notes))),
    )
    return replace(result, reading=reading)


def _checked_trace(
    traces: list[LeadTrace], stretch: Stretch, heights: np.ndarray, height_px: int
) -> LeadTrace:
    if stretch.trace >= len(traces):
        raise RefusedError(f"There is no trace {stretch.trace}; the page has {len(traces)}.")
    trace = traces[stretch.trace]
    if trace.box.lead == EXTRA_LEAD:
        raise RefusedError("That lead is not one of the twelve, and is not kept.")
    if stretch.first_sample + len(heights) > len(trace.points_px):
        raise RefusedError(f"Trace {stretch.trace} has only {len(trace.points_px)} samples.")
    if ((heights < 0) | (heights > height_px)).any():
        raise RefusedError("A point lies off the page.")
    return trace


def _move(
    trace: LeadTrace, showing: list[LeadTrace], target: Samples, first: int, heights: np.ndarray
) -> None:
    """A lead that is printed twice, short and as a strip, is one signal: both traces follow the change."""
    levels = [_level(each, target) for each in showing]
    level = levels[showing.index(trace)]
    if np.isnan(level):
        level = _median(heights) / trace.px_per_mv
    moved = _span(trace)[first : first + len(heights)]
    target[moved] = level - heights / trace.px_per_mv
    trace.points_px[first : first + len(heights), 1] = heights
    for other, other_level in zip(showing, levels, strict=True):
        if other is not trace and np.isfinite(other_level):
            shared = np.isin(_span(other), moved)
            other.points_px[shared, 1] = (other_level - target[_span(other)[shared]]) * other.px_per_mv


def _lead(trace: LeadTrace) -> str:
    return trace.box.lead.lstrip("-")


def _span(trace: LeadTrace) -> np.ndarray:
    """The index in the recording of each point."""
    return round(trace.start_s * RATE_HZ) + np.arange(len(trace.points_px))


def _offsets(trace: LeadTrace, samples: Samples) -> np.ndarray:
    return np.asarray(samples[_span(trace)] + trace.points_px[:, 1] / trace.px_per_mv)


def _level(trace: LeadTrace, samples: Samples) -> float:
    """The millivolts that the top edge of the page stands for on this trace."""
    return _median(_offsets(trace, samples))


def _misfit(trace: LeadTrace, samples: Samples) -> tuple[int, float]:
    """Least for the unnamed samples that were read from this trace."""
    unlike = np.isnan(samples[_span(trace)]) != np.isnan(trace.points_px[:, 1])
    return int(unlike.sum()), float(np.nansum(np.abs(_offsets(trace, samples) - _level(trace, samples))))


def _median(values: np.ndarray) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan
