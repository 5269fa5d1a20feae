"""Real records and strips as examples for the rhythm network, and the waves to make others of."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb

from pipeline.datasets.annotations import ANNOTATIONS, Marks, read_p_waves
from pipeline.datasets.records import Record
from pipeline.datasets.tables import number, read_table
from pipeline.measure.beat_analysis import BeatAnalysis, analyze_beats
from pipeline.measure.beats import find_rhythm
from pipeline.measure.conditioning import Mask, condition, samples
from pipeline.measure.detector import qrs_evidence
from pipeline.measure.rhythm_network import MARKS, RHYTHMS, SLOW_HZ, slowed
from pipeline.measure.templates import near, premature
from pipeline.measure.window import CENTRE, EVIDENCE_STEP, bridged, cut
from pipeline.recording import LEADS, Samples
from pipeline.synthetic.signals.beat_examples import MarkedBeat

P_WAVE, BLOCKED_P, VENTRICULAR_BEAT, VT, VF = range(len(MARKS))
LENGTH = 1248
"""Ten seconds at SLOW_HZ, less what the network's stride leaves over."""
BEAT_MARKS = "beats.csv"
UNLIKE = 0.5
"""A beat is ventricular if this share of its and the usual beat's joint energy lies in their difference."""
NOMINAL_VENTRICULAR_MARKS = CENTRE + np.array([np.nan, np.nan, -samples(75), samples(75), samples(400)])


@dataclass(frozen=True, eq=False)
class RhythmExample:
    """At SLOW_HZ. NaN stands for a label that is not known."""

    leads_mv: Samples
    beats: Marks
    marks: Samples
    """Shape (MARKS, time)."""
    rhythms: Samples


@dataclass
class RhythmSources:
    real: dict[str, list[RhythmExample]] = field(default_factory=lambda: defaultdict(list))
    """By kind, so that rare kinds can be drawn as often as common ones."""
    sinus_beats: list[MarkedBeat] = field(default_factory=list)
    wide_beats: list[MarkedBeat] = field(default_factory=list)
    ventricular_beats: list[MarkedBeat] = field(default_factory=list)
    droppable: list[tuple[RhythmExample, Marks]] = field(default_factory=list)
    """Even sinus rhythms, with the boundaries of their beat counted from the beat's place."""


def peaks_at(places: Marks, length: int) -> Samples:
    """Peaks with a flat top of 32 ms, from places at SLOW_HZ."""
    distance = np.abs(np.arange(length)[:, None] - places).min(axis=1, initial=length)
    return ((6 - distance) / 4).clip(0, 1).astype(np.float32)


def rhythm_labels(**known: float) -> Samples:
    return np.array([known.get(name, 0) for name in RHYTHMS], np.float32)


def gather_sources(
    table: Path, records: list[Record], strip_table: Path, strips: list[Record]
) -> RhythmSources:
    sources = RhythmSources()
    annotations = table.with_name(ANNOTATIONS)
    p_waves = read_p_waves(annotations) if annotations.exists() else {}
    for record in records:
        _add_record(sources, record, p_waves.get(record.name))
    beat_marks: dict[str, list[tuple[float, str]]] = defaultdict(list)
    if (path := strip_table.with_name(BEAT_MARKS)).exists():
        for row in read_table(path, required=("record", "sample", "symbol")):
            beat_marks[row["record"]].append((number(row, "sample") or 0, row["symbol"]))
    for strip in strips:
        _add_strip(sources, strip, beat_marks[strip.name])
    return sources


def _add_record(sources: RhythmSources, record: Record, annotated_p: Marks | None) -> None:
    found = analyze_beats(record.load())
    leads_mv = slowed(found.traces.filled_mv[: len(LEADS)])[:, :LENGTH]
    if found.marks is None or len(found.waves) < len(LEADS) or leads_mv.shape[1] < LENGTH:
        return
    has = {code for code, there in record.conditions.items() if there}
    beats = found.rhythm.beats
    usual = near(beats, found.centres)
    marks = np.zeros((len(MARKS), LENGTH), np.float32)
    _mark_p_waves(marks, found, has, usual & ~premature(beats, beats, found.rhythm), annotated_p)
    ventricular = ~usual & (_unlikeness(found) > UNLIKE) & ("pvc" in has) & ("paced" not in has)
    marks[VENTRICULAR_BEAT] = peaks_at(beats[ventricular] / EVIDENCE_STEP, LENGTH)
    unsure = beats[~usual & ~ventricular] if has & {"pvc", "paced", "af"} else beats[:0]
    marks[VENTRICULAR_BEAT, peaks_at(unsure / EVIDENCE_STEP, LENGTH) > 0] = np.nan
    labels = rhythm_labels(af="af" in has, flutter="flutter" in has)
    if has & {"paced", "svt"} and not has & {"af", "flutter"}:
        labels[:2] = np.nan
    if has & {"av_block", "paced"}:
        labels[2:4] = np.nan
    example = RhythmExample(leads_mv, beats / EVIDENCE_STEP, marks, labels)
    sources.real[_kind(found, has)].append(example)

    for window in cut(found.traces.filled_mv[: len(LEADS)], beats[ventricular][:3]):
        if np.isfinite(window).all():
            sources.ventricular_beats.append(MarkedBeat(window, NOMINAL_VENTRICULAR_MARKS))
    each = found.marks
    bounds = np.array([each.p_onset, each.p_offset, each.qrs_onset, each.qrs_offset, each.t_offset], float)
    beat = MarkedBeat(bridged(found.beat_mv), bounds)
    if found.qrs_ms >= 120 and np.isfinite(bounds[4]) and "flutter" not in has:
        sources.wide_beats.append(beat)
    if np.isfinite(bounds).all() and not has & {"af", "flutter", "paced", "svt", "av_block"}:
        sources.sinus_beats.append(beat)
        if usual[1:-1].all() and np.ptp(found.rhythm.intervals_ms) < 0.2 * (found.rhythm.rr_ms or 0):
            shift = np.median([centre - beats[np.abs(beats - centre).argmin()] for centre in found.centres])
            sources.droppable.append((example, (bounds - CENTRE + shift) / EVIDENCE_STEP))


def _kind(found: BeatAnalysis, has: set[str]) -> str:
    rate_bpm = found.heart_rate_bpm or 0
    if found.qrs_ms >= 120 and rate_bpm > 85:
        return "wide and fast"
    for code in ("flutter", "af", "pvc", "pac", "first_degree_block"):
        if code in has:
            return code
    return "slow" if rate_bpm < 52 else "fast" if rate_bpm > 105 else "usual"


def _mark_p_waves(
    marks: Samples, found: BeatAnalysis, has: set[str], plain: Mask, annotated: Marks | None
) -> None:
    """The annotators' P waves if there are any, and else the wave network's before each plain beat."""
    bounds, beats = found.marks, found.rhythm.beats // EVIDENCE_STEP
    if annotated is not None and len(annotated) and not has & {"af", "flutter"}:
        places = annotated / EVIDENCE_STEP
        marks[P_WAVE] = peaks_at(places, LENGTH)
        marks[P_WAVE, : max(0, int(places[0]) - 20)] = marks[P_WAVE, int(places[-1]) + 20 :] = np.nan
    elif has & {"flutter", "paced", "svt", "av_block"}:
        marks[P_WAVE] = np.nan
    elif "af" not in has:
        if bounds is None or bounds.p_onset is None or bounds.p_offset is None:
            marks[P_WAVE] = np.nan
        else:
            middle = (bounds.p_onset + bounds.p_offset) / 2 - CENTRE
            marks[P_WAVE] = peaks_at((found.centres + middle) / EVIDENCE_STEP, LENGTH)
            marks[P_WAVE, -SLOW_HZ // 2 :] = np.nan
    if "af" not in has:
        for beat in beats[~plain]:
            marks[:VENTRICULAR_BEAT, max(0, beat - SLOW_HZ // 2) : beat + SLOW_HZ // 2] = np.nan
    if has & {"av_block", "flutter", "paced"}:
        marks[BLOCKED_P] = np.nan


def _unlikeness(found: BeatAnalysis) -> Samples:
    """For each beat, at the lag that suits it best."""
    half, lags = samples(100), np.arange(-samples(40), samples(40) + 1, 2)
    usual = bridged(found.beat_mv)[:, CENTRE - half : CENTRE + half]
    usual = usual - usual.mean(axis=1, keepdims=True)
    places = (found.rhythm.beats[:, None] + lags).ravel()
    shapes = np.nan_to_num(cut(found.traces.filled_mv[: len(LEADS)], places, half, 2 * half))
    shapes -= shapes.mean(axis=2, keepdims=True)
    unlike = ((shapes - usual) ** 2).sum(axis=(1, 2)) / ((shapes**2).sum(axis=(1, 2)) + (usual**2).sum())
    return unlike.reshape(-1, len(lags)).min(axis=1)


def _add_strip(sources: RhythmSources, strip: Record, beat_marks: list[tuple[float, str]]) -> None:
    traces = condition(strip.load())
    leads_mv = slowed(traces.filled_mv[traces.seen.any(axis=1)])[:, :LENGTH]
    if not len(leads_mv) or leads_mv.shape[1] < LENGTH:
        return
    rhythm = next((code for code, there in strip.conditions.items() if there), "other")
    marks = np.full((len(MARKS), LENGTH), np.nan, np.float32)
    marks[VF] = rhythm == "vf"
    marks[VT] = np.nan if rhythm in ("vt_run", "vf") else rhythm == "vt"
    if rhythm in ("af", "vf"):
        marks[P_WAVE] = 0
    if rhythm in ("af", "vf", "sinus", "pre_excitation"):
        marks[BLOCKED_P] = 0
    if beat_marks and rhythm not in ("vf", "idioventricular"):
        scale = SLOW_HZ / wfdb.rdheader(str(strip.path.with_suffix(""))).fs
        places = np.array([sample * scale for sample, symbol in beat_marks if symbol == "V"])
        marks[VENTRICULAR_BEAT] = peaks_at(places, LENGTH)
        unsure = np.array([sample * scale for sample, symbol in beat_marks if symbol in "FEQfa"])
        marks[VENTRICULAR_BEAT, peaks_at(unsure, LENGTH) > 0] = np.nan
    labels = rhythm_labels(af=rhythm == "af", flutter=rhythm == "flutter", asystole=rhythm == "asystole")
    if rhythm in ("vt_run", "paced", "noise", "svt", "bigeminy", "idioventricular", "junctional"):
        labels[:2] = np.nan
    if rhythm in ("second_degree_block", "idioventricular", "asystole", "paced", "junctional"):
        labels[2:4] = np.nan
    beats = find_rhythm(traces, qrs_evidence(traces)).beats / EVIDENCE_STEP
    kind = rhythm if rhythm in ("vt", "vf", "asystole", "vt_run") else "other"
    sources.real[f"{kind} strip"].append(RhythmExample(leads_mv, beats, marks, labels))
