"""Trains the rhythm network on real records, real strips and made rhythms, as paper shows them."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from pipeline.datasets.records import read_records
from pipeline.datasets.tables import TableError
from pipeline.measure.conditioning import Indices, Mask
from pipeline.measure.rhythm_network import (
    RHYTHMS,
    SLOW_HZ,
    WEIGHTS,
    RhythmNetwork,
    network_inputs,
    slowed,
)
from pipeline.measure.window import EVIDENCE_STEP
from pipeline.recording import LEADS, Samples
from pipeline.synthetic.signals import rhythms as made_rhythms
from pipeline.synthetic.signals.distortions import noise, resampled
from pipeline.synthetic.signals.rhythm_sources import (
    BLOCKED_P,
    LENGTH,
    VF,
    VT,
    RhythmExample,
    RhythmSources,
    gather_sources,
)
from pipeline.training.fitting import Log, fit

STRIPS = Path("strips") / "strips.csv"
"""Looked for in the table's folder and in the one above."""
STEPS = 12_000
BATCH = 24
REAL_SHARES = {
    "usual": 13,
    "slow": 5,
    "fast": 5,
    "wide and fast": 3,
    "af": 9,
    "flutter": 1.5,
    "pvc": 4,
    "pac": 3,
    "first_degree_block": 3,
    "vt strip": 6,
    "vf strip": 3,
    "asystole strip": 1,
    "vt_run strip": 1.5,
    "other strip": 8,
}
MADE_SHARES = {
    made_rhythms.sinus: 15,
    made_rhythms.complete_block: 7,
    made_rhythms.dropped_beats: 3,
    made_rhythms.wenckebach: 5,
    made_rhythms.fibrillation: 4,
    made_rhythms.flutter: 2.5,
    made_rhythms.without_p_waves: 3.5,
}
DROPPED_SHARE = 0.04
GRID_HZ = 5
# Rows, columns and rhythm strips of what is shown, and how often.
LAYOUT_SHARES = {
    (1, 1, 0): 4,
    (2, 1, 0): 14,
    (3, 4, 0): 20,
    (3, 4, 1): 28,
    (3, 4, 3): 4,
    (6, 2, 0): 16,
    (6, 1, 0): 6,
    (8, 1, 0): 8,
}
MARK_WEIGHTS = torch.tensor([5.0, 5.0, 4.0, 0.5, 0.4])[:, None]
BLOCKS = [RHYTHMS.index("mobitz1"), RHYTHMS.index("high_grade_block")]

Choice = TypeVar("Choice")


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes rhythm.safetensors into the folder `out`."""
    places = [folder / STRIPS for folder in (table.parent, table.resolve().parent.parent)]
    strip_table = next((path for path in places if path.is_file()), None)
    if strip_table is None:
        raise TableError(f"The table of rhythm strips is missing: put it at {places[0]} or {places[1]}")
    records, strips = read_records(table, "train"), read_records(strip_table, "train")
    log(f"Measuring {len(records)} records and {len(strips)} strips")
    sources = gather_sources(table, records, strip_table, strips)
    if not sources.sinus_beats:
        raise TableError(f"{table.name} has no 12-lead training record in sinus rhythm")
    learn(sources, out / f"{WEIGHTS}.safetensors", seed, steps or STEPS, log)


def learn(sources: RhythmSources, path: Path, seed: int, steps: int, log: Log) -> None:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    # Drawing noise is slower than the rest of an example, so it is drawn once and dealt out anew.
    noises = slowed(noise(rng, min(1500, 20 * steps), LENGTH * EVIDENCE_STEP, 1))
    network = RhythmNetwork()
    fit(network, lambda: _loss(network, rng, sources, noises), steps, 5e-3, path, log)


def _loss(network: RhythmNetwork, rng: Generator, sources: RhythmSources, noises: Samples) -> Tensor:
    rows, columns, strips = _drawn_from(rng, LAYOUT_SHARES)
    length = LENGTH // 2 if columns == 1 and rng.random() < 0.3 else LENGTH
    batch = [_shown(rng, _example(rng, sources), noises, rows, columns, strips, length) for _ in range(BATCH)]
    inputs, timing, marks, rhythms = (torch.from_numpy(np.array(each)) for each in zip(*batch, strict=True))
    mark_logits, rhythm_logits = network(inputs, timing)
    return _known_loss(mark_logits, marks, MARK_WEIGHTS) * len(MARK_WEIGHTS) + 2.5 * _known_loss(
        rhythm_logits, rhythms * 0.99 + 0.002
    )


def _known_loss(logits: Tensor, wanted: Tensor, weights: Tensor | float = 1) -> Tensor:
    return functional.binary_cross_entropy_with_logits(
        logits, wanted.nan_to_num(), wanted.isfinite() * weights
    )


def _drawn_from(rng: Generator, shares: Mapping[Choice, float]) -> Choice:
    chances = np.array(list(shares.values()), float)
    return list(shares)[rng.choice(len(chances), p=chances / chances.sum())]


def _example(rng: Generator, sources: RhythmSources) -> RhythmExample:
    if rng.random() < DROPPED_SHARE and sources.droppable:
        return made_rhythms.with_beats_dropped(rng, *sources.droppable[rng.integers(len(sources.droppable))])
    if rng.random() * (sum(REAL_SHARES.values()) + sum(MADE_SHARES.values())) < sum(MADE_SHARES.values()):
        return made_rhythms.drawn(rng, sources, _drawn_from(rng, MADE_SHARES)(rng))
    kind = _drawn_from(rng, {kind: share for kind, share in REAL_SHARES.items() if kind in sources.real})
    example = _real(rng, sources, kind)
    if kind in ("vt strip", "vf strip") and rng.random() < 0.2 and "usual" in sources.real:
        return _spliced(rng, example, _real(rng, sources, "usual"))
    return example


def _real(rng: Generator, sources: RhythmSources, kind: str) -> RhythmExample:
    """Faster or slower. A strip's two leads are blended into twelve, as if seen from other sides."""
    source = sources.real[kind][rng.integers(len(sources.real[kind]))]
    pace = float(np.exp(rng.normal(0.15 if kind == "wide and fast" else 0, 0.1)))
    at = (pace * np.arange(LENGTH) + rng.random() * max(0, 1 - pace) * LENGTH).round(2)
    leads_mv = resampled(source.leads_mv, at)
    if len(leads_mv) < len(LEADS):
        blend = rng.normal(0, 0.75, (len(LEADS), len(leads_mv)))
        blend[: len(leads_mv)] = np.eye(len(leads_mv))
        leads_mv = (blend @ leads_mv).astype(np.float32)
    # What is played faster ends early, and the rest of it is not shown.
    leads_mv[:, at > LENGTH - 1] = np.nan
    marks = source.marks[:, at.round().astype(int).clip(0, LENGTH - 1)]
    return RhythmExample(leads_mv, (source.beats - at[0]) / pace, marks, source.rhythms)


def _spliced(rng: Generator, episode: RhythmExample, usual: RhythmExample) -> RhythmExample:
    """A real episode that starts or ends while the ECG is being taken."""
    first, second = (episode, usual) if rng.random() < 0.5 else (usual, episode)
    at = int(rng.uniform(0.25, 0.75) * LENGTH)
    step = first.leads_mv[:, [at]] - second.leads_mv[:, [at]]
    later = second.leads_mv[:, at:] + step * np.exp(-np.arange(LENGTH - at) / 20, dtype=np.float32)
    marks = np.c_[first.marks[:, :at], second.marks[:, at:]]
    marks[:, at - SLOW_HZ // 3 : at + SLOW_HZ // 3] = np.nan
    beats = np.r_[first.beats[first.beats < at], second.beats[second.beats >= at]]
    return RhythmExample(np.c_[first.leads_mv[:, :at], later], beats, marks, episode.rhythms)


def _shown(
    rng: Generator, example: RhythmExample, noises: Samples, rows: int, columns: int, strips: int, length: int
) -> tuple[Samples, Samples, Samples, Samples]:
    """The network's inputs and what is wanted of it."""
    at = _instants(rng, length, columns if not strips else 1)
    count = rows * columns
    leads = (
        np.arange(count) if count == len(LEADS) or rng.random() < 0.3 else rng.permutation(len(LEADS))[:count]
    )
    leads = np.r_[leads, rng.permutation([1, 6, 10]) if strips > 1 else [rng.choice([1, 1, 1, 6, 10])]]
    leads_mv = example.leads_mv[leads[: count + strips]][:, at]
    recorded = np.isfinite(leads_mv[0])
    leads_mv = leads_mv[:, np.arange(length).clip(0, recorded.sum() - 1)]
    gains = np.exp(rng.normal(0, 0.25) + rng.normal(0, 0.15, (len(leads_mv), 1))) * rng.choice([-1, 1])
    size_mv = rng.choice([0.001, 0.004, 0.009, 0.02], p=[0.3, 0.35, 0.25, 0.1])
    leads_mv = leads_mv * gains + size_mv * noises[rng.integers(len(noises), size=len(leads_mv)), :length]
    if rng.random() < 0.3:
        leads_mv = ndimage.gaussian_filter1d(leads_mv, rng.uniform(0.4, 1.1), axis=1)
    if rng.random() < 0.2:
        # The grid's bold lines tug at the trace five times a second, which is the pace of flutter.
        phase = 2 * np.pi * (GRID_HZ * np.arange(length) / SLOW_HZ + rng.random())
        leads_mv += rng.normal(0, 0.006, (len(leads_mv), 1)) * np.sin(phase)
    if rng.random() < 0.25:
        leads_mv += _artefact(rng, *leads_mv.shape)
    seen = np.tile(recorded, (len(leads_mv), 1))
    for column in range(columns if columns > 1 else 0):
        first, end = (
            column * length // columns + rng.integers(8),
            (column + 1) * length // columns - rng.integers(8),
        )
        own = slice(column * rows, (column + 1) * rows)
        leads_mv[own] = leads_mv[own][:, (np.arange(length) + rng.integers(-1, 2)).clip(first, end - 1)]
        seen[own, :first] = seen[own, end:] = False
    marks = np.where(seen.any(axis=0), example.marks[:, at], np.nan)
    inputs, timing = network_inputs(
        np.nan_to_num(leads_mv).astype(np.float32), seen, _detected(rng, example, at, seen, marks)
    )
    rhythms = example.rhythms.copy()
    if rhythms[BLOCKS].sum() > 0 and not (marks[BLOCKED_P, : -SLOW_HZ // 2] == 1).any():
        rhythms[BLOCKS] = np.nan
    return np.resize(inputs, (rows + strips, *inputs.shape[1:])), timing, marks.astype(np.float32), rhythms


def _artefact(rng: Generator, leads: int, length: int) -> Samples:
    """A slip of the tracer, a letter taken for trace, or a loose electrode, in some of the leads."""
    added = np.zeros((leads, length), np.float32)
    for _ in range(rng.integers(1, 4)):
        first, width = rng.integers(length), int(np.exp(rng.uniform(0, 5)))
        added[:, first : first + width] += rng.normal(0, 0.25, (leads, 1)) * (rng.random((leads, 1)) < 0.25)
    return ndimage.uniform_filter1d(added, int(rng.choice([1, 3, 15])), axis=1)


def _instants(rng: Generator, length: int, columns: int) -> Indices:
    """Some carts lose or repeat a moment between columns."""
    at = np.arange(length) + rng.integers(LENGTH - length + 1)
    if columns > 1 and rng.random() < 0.25:
        starts = np.arange(columns) * (length // columns)
        moved = (starts + rng.integers(-50, 50, columns)).clip(0, LENGTH - length // columns)
        at += np.repeat(moved - starts, length // columns)
    return at


def _detected(rng: Generator, example: RhythmExample, at: Indices, seen: Mask, marks: Samples) -> Indices:
    """The beats as the beat network would give them: a little off, and now and then one too few or many."""
    beats = np.flatnonzero(np.isin(at, (example.beats + rng.normal(0, 0.5, len(example.beats))).round()))
    beats = beats[seen[:, beats].any(axis=0)]
    lost = 0.3 * rng.random() if np.nansum(marks[[VT, VF]]) and rng.random() < 0.3 else 0.003
    beats = beats[rng.random(len(beats)) > lost]
    lone_p = np.flatnonzero(marks[BLOCKED_P] == 1)
    if len(lone_p) and rng.random() < 0.1:
        beats = np.union1d(beats, rng.choice(lone_p, 1))
    return beats
