"""Trains the wave network and the beat network.

The wave network learns from the annotated records first. It then marks the clean 12-lead beats of all
other records, and learns to find those marks again in few, noisy and ST-shifted leads.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from pipeline.datasets.annotations import ANNOTATIONS, Marks, read_annotations
from pipeline.datasets.records import Record, read_records
from pipeline.datasets.tables import TableError
from pipeline.measure import delineator, detector, slopes
from pipeline.measure.beats import find_rhythm
from pipeline.measure.conditioning import Indices, condition, samples
from pipeline.measure.templates import build_templates
from pipeline.measure.window import CENTRE, EVIDENCE_STEP, WIDTH, bridged
from pipeline.recording import LEADS, Samples
from pipeline.synthetic.signals import beat_examples, strip_examples
from pipeline.synthetic.signals.beat_examples import MarkedBeat
from pipeline.synthetic.signals.strip_examples import MarkedStrip
from pipeline.training.fitting import Log, fit

STEPS = 9000
BATCH = 32
LEAD_COUNTS = (1, 2, 3, 3, 3, 3, 6, 6, 12)
# How sharply each boundary is known, as a standard deviation in samples, and how much it counts.
BLUR = torch.tensor([2.0, 2.5, 1.0, 1.2, 3.0])[:, None]
IMPORTANCE = torch.tensor([0.7, 0.3, 1.2, 1.5, 0.7])


@dataclass(frozen=True, eq=False)
class Source:
    record: Record
    samples_mv: Samples
    beats: Indices
    centres: Indices
    beat_mv: Samples


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes waves.safetensors and beats.safetensors into the folder `out`."""
    annotations = read_annotations(table.parent / ANNOTATIONS)
    records = read_records(table, "train")
    log(f"Averaging the beats of {len(records)} records")
    sources = [source for record in records if (source := _source(record))]
    annotated = [
        beat
        for source in sources
        if source.record.name in annotations and (beat := _annotated(source, annotations[source.record.name]))
    ]
    if not annotated:
        raise TableError(f"{ANNOTATIONS} marks no whole beat of a 12-lead training record in {table.name}")
    steps = steps or STEPS
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)

    waves, path = delineator.WaveNetwork(), out / f"{delineator.WEIGHTS}.safetensors"
    log(f"Learning from {len(annotated)} annotated records")
    fit(waves, lambda: _wave_loss(waves, rng, annotated, annotated), max(1, steps // 3), 6e-3, path, log)
    marked = [(source, beat) for source in sources if (beat := _model_marked(source, waves))]
    # Wide complexes are rare, and they decide the blocks.
    pool = [beat for _, beat in marked for _ in range(4 if _is_wide(beat) else 1)] or annotated
    log(f"Learning from {len(marked)} model-labelled records as well")
    fit(waves, lambda: _wave_loss(waves, rng, annotated, pool), steps - steps // 3, 4e-3, path, log)

    strips = [_strip(source, beat) for source, beat in marked if _beats_are_sure(source)]
    beats, path = detector.BeatNetwork(), out / f"{detector.WEIGHTS}.safetensors"
    fit(beats, lambda: _beat_loss(beats, rng, strips, pool), max(1, steps // 2), 6e-3, path, log)


def _source(record: Record) -> Source | None:
    traces = condition(record.load())
    rhythm = find_rhythm(traces, slopes.qrs_evidence(traces))
    templates = build_templates(traces, rhythm)
    if not templates or templates[0].rows != tuple(range(len(LEADS))) or len(templates[0].centres) < 3:
        return None
    whole = traces.filled_mv[: len(LEADS), : samples(10_000)]
    return Source(record, whole, rhythm.beats, templates[0].centres, bridged(templates[0].beat_mv))


def _annotated(source: Source, beats: Marks) -> MarkedBeat | None:
    apart = beats[:, 2:4].mean(axis=1)[:, None] - source.centres
    marked, centres = np.nonzero(np.abs(apart) < samples(80))
    in_window = beats[marked] - source.centres[centres, None] + CENTRE
    known = np.isfinite(in_window)
    if not known[:, 4].any():
        return None
    marks = [
        np.median(each[has]) if has.mean() > 0.4 else np.nan
        for each, has in zip(in_window.T, known.T, strict=True)
    ]
    return MarkedBeat(source.beat_mv, np.array(marks)) if np.isfinite(marks[2:]).all() else None


def _model_marked(source: Source, network: delineator.WaveNetwork) -> MarkedBeat | None:
    rr_ms = float(np.diff(source.beats).mean()) / samples(1000) * 1000
    found = delineator.as_annotated(network, source.beat_mv, rr_ms)
    blocked = source.record.labels["lbbb"] or source.record.labels["rbbb"]
    if found.t_offset is None or found.offset_doubt_ms > 20 or (blocked and found.qrs_ms < 120):
        return None
    marks = (found.p_onset, found.p_offset, found.qrs_onset, found.qrs_offset, found.t_offset)
    return MarkedBeat(source.beat_mv, np.array(marks, float))


def _is_wide(beat: MarkedBeat) -> bool:
    return bool(beat.marks[3] - beat.marks[2] >= samples(125))


def _beats_are_sure(source: Source) -> bool:
    """A long interval may hide a missed beat, and a very short one may end on a T wave."""
    intervals = np.diff(source.beats)
    return bool(intervals.max() < 1.75 * np.median(intervals) and intervals.min() > samples(270))


def _strip(source: Source, beat: MarkedBeat) -> MarkedStrip:
    middle = beat.marks[2:4].mean()
    apart = source.centres - source.beats[:, None]
    nearest = apart[np.arange(len(apart)), np.abs(apart).argmin(axis=1)]
    beats = source.beats + np.where(np.abs(nearest) < samples(60), nearest + middle - CENTRE, 0)
    return MarkedStrip(source.samples_mv, beats.astype(float), beat.marks - middle)


def _wave_loss(
    network: delineator.WaveNetwork, rng: Generator, annotated: list[MarkedBeat], others: list[MarkedBeat]
) -> Tensor:
    leads = int(rng.choice(LEAD_COUNTS))
    pools = [annotated if rng.random() < 0.35 else others for _ in range(BATCH)]
    examples = [beat_examples.wave_example(rng, pool[rng.integers(len(pool))], leads) for pool in pools]
    places, has_p = network(torch.stack([delineator.network_inputs(each.beat_mv) for each in examples]))
    marks = torch.from_numpy(np.array([each.marks for each in examples], np.float32))
    known = (marks >= 0) & (marks < WIDTH)
    distance = (torch.arange(WIDTH) - marks.nan_to_num()[..., None]) / BLUR
    wanted = (-0.5 * distance.square().clamp(max=60)).softmax(dim=2)
    misplaced = -(wanted * places.log_softmax(dim=2)).sum(dim=2)
    p_loss = functional.binary_cross_entropy_with_logits(has_p, known[:, 0].float())
    return (misplaced * known * IMPORTANCE).mean() + 0.5 * p_loss


def _beat_loss(
    network: detector.BeatNetwork, rng: Generator, strips: list[MarkedStrip], beats: list[MarkedBeat]
) -> Tensor:
    length = samples(rng.choice([2432, 4864]))
    time = np.arange(0, length, EVIDENCE_STEP)
    rows, wanted = [], []
    for kind in rng.random(BATCH):
        if kind < 0.05:
            row, at = strip_examples.beatless_strip(rng, length)
        elif kind < 0.52 and strips:
            row, at = strip_examples.real_strip(rng, strips[rng.integers(len(strips))], length)
        else:
            usual, ectopic = (beats[index] for index in rng.integers(len(beats), size=2))
            make = strip_examples.blocked_strip if kind > 0.87 else strip_examples.made_strip
            row, at = make(rng, usual, ectopic, length)
        rows.append(row[0])
        distance = np.abs(time[:, None] - at).min(axis=1, initial=length)
        wanted.append(np.clip((samples(56) - distance) / samples(32), 0, 1))
    logits = network(detector.network_inputs(np.array(rows, np.float32)))
    return functional.binary_cross_entropy_with_logits(logits, torch.from_numpy(np.array(wanted, np.float32)))
