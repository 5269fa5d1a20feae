"""Measures a recording: beats, one aligned representative beat, its boundaries and its waves."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pipeline.interpretation import BeatMarks
from pipeline.measure import slopes
from pipeline.measure.amplitudes import Waves, levelled, measure_waves
from pipeline.measure.beats import Rhythm, find_rhythm
from pipeline.measure.conditioning import Traces, condition, milliseconds, samples
from pipeline.measure.templates import Template, build_templates, near
from pipeline.measure.window import CENTRE, WIDTH, Boundaries, shifted
from pipeline.recording import LEADS, RATE_HZ, Recording, Samples

Detector = Callable[[Traces], Samples]
Delineator = Callable[[Samples, float], Boundaries]

USUAL_RR_MS = 900.0
OTHER_WIDTH_MS = 30


@dataclass(frozen=True, eq=False)
class Survey:
    rhythm: Rhythm
    flat_leads: tuple[str, ...]
    marks: Boundaries | None = None
    """None if no lead shows a whole beat."""
    beat_mv: Samples = field(default_factory=lambda: np.full((len(LEADS), WIDTH), np.nan, np.float32))
    waves: Mapping[str, Waves] = field(default_factory=dict)
    """Only the leads that could be measured."""
    paced: bool = False
    beats: tuple[BeatMarks, ...] = ()

    @property
    def heart_rate_bpm(self) -> float | None:
        return 60_000 / self.rhythm.rr_ms if self.rhythm.rr_ms else None


def survey(
    recording: Recording, detect: Detector = slopes.qrs_evidence, delineate: Delineator = slopes.delineate
) -> Survey:
    traces = condition(recording)
    rhythm = find_rhythm(traces, detect(traces))
    flat_leads = tuple(LEADS[row] for row in traces.flat_rows if row < len(LEADS))
    templates = [each for each in build_templates(traces, rhythm) if each.rows[0] < len(LEADS)]
    if not templates:
        return Survey(rhythm, flat_leads)
    rr_ms = rhythm.rr_ms or USUAL_RR_MS
    own_marks = [delineate(each.beat_mv, rr_ms) for each in templates]
    templates = _aligned(templates, own_marks)
    beat_mv = np.full((len(LEADS), WIDTH), np.nan, np.float32)
    doubt_mv = np.zeros(len(LEADS))
    for each in templates:
        beat_mv[list(each.rows)], doubt_mv[list(each.rows)] = each.beat_mv, each.st_scatter_mv
    shown = np.isfinite(beat_mv).any(axis=1)
    marks = own_marks[0] if len(own_marks) == 1 else delineate(beat_mv[shown], rr_ms)
    beat_mv = levelled(beat_mv, marks)
    measured = {
        name: measure_waves(beat_mv[row], marks, float(doubt_mv[row])) for row, name in enumerate(LEADS)
    }
    waves = {name: each for name, each in measured.items() if each}
    beat_mv[[name not in waves for name in LEADS]] = np.nan
    paced = sum(len(each.rows) for each in templates if each.paced) >= shown.sum() / 3
    beats = _beat_marks(rhythm, templates, marks, recording.duration_s)
    return Survey(rhythm, flat_leads, marks, beat_mv, waves, bool(paced), beats)


def _aligned(templates: list[Template], own_marks: list[Boundaries]) -> list[Template]:
    """Moves every group's QRS to the same place, and drops a group that shows only ectopic beats."""
    if len(templates) == 1:
        return templates
    usual_ms = np.median(
        [m.qrs_ms for t, m in zip(templates, own_marks, strict=True) if not t.other_kind] or [0]
    )
    kept = [
        (template, marks)
        for template, marks in zip(templates, own_marks, strict=True)
        if not (template.other_kind and usual_ms and marks.qrs_ms > usual_ms + OTHER_WIDTH_MS)
    ]
    doubts = np.array([(marks.onset_doubt_ms, marks.offset_doubt_ms) for _, marks in kept])
    ends = np.array([(marks.qrs_onset, marks.qrs_offset) for _, marks in kept], float)
    width = np.average(ends[:, 1] - ends[:, 0], weights=1 / (doubts**2).sum(axis=1))
    middles = np.average(ends + np.array([width, -width]) / 2, weights=doubts**-2, axis=1)
    doubt_ms = (doubts**-2).sum(axis=1) ** -0.5
    tied = np.array([template.tied for template, _ in kept])
    tied[0] = tied.any()
    if tied.any():
        # The strip says that these show the same instant. Believe it unless the waves plainly disagree.
        common = np.median(middles[tied])
        apart = milliseconds(1) * (middles - common) / doubt_ms
        middles = np.where(tied, common + (middles - common) * apart**2 / (apart**2 + 4), middles)
    moves = (middles - CENTRE).round().astype(int)
    return [
        replace(template, beat_mv=shifted(template.beat_mv, move), centres=template.centres + move)
        for (template, _), move in zip(kept, moves, strict=True)
    ]


def _beat_marks(
    rhythm: Rhythm, templates: list[Template], marks: Boundaries, duration_s: float
) -> tuple[BeatMarks, ...]:
    centres = np.concatenate([each.centres for each in templates])

    def second(centre: int, mark: int | None) -> float | None:
        at = None if mark is None else round(float(centre + mark - CENTRE) / RATE_HZ, 3)
        return at if at is not None and 0 <= at < duration_s else None

    beats = []
    for beat in rhythm.beats:
        own = centres[near(centres, np.array([beat]))]
        if len(own):
            p_onset, p_offset, onset, offset, t_offset = (
                second(own[0], mark)
                for mark in (marks.p_onset, marks.p_offset, marks.qrs_onset, marks.qrs_offset, marks.t_offset)
            )
        else:
            half = max(samples(60), (marks.qrs_offset - marks.qrs_onset) // 2)
            onset, offset = second(beat, CENTRE - half), second(beat, CENTRE + half)
            p_onset = p_offset = t_offset = None
        if onset is not None and offset is not None:
            p_offset = None if p_onset is None else p_offset
            beats.append(BeatMarks(onset, offset, p_onset, p_offset, t_offset, dominant=bool(len(own))))
    return tuple(beats)
