"""What the shape network learns from: records, pages of real infarcts, and beats made from both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from pipeline.analyze import iter_results
from pipeline.datasets.records import Record
from pipeline.datasets.tables import label, read_table
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.recording import Recording, Samples
from pipeline.synthetic.signals import injuries, look_alikes
from pipeline.synthetic.signals.distortions import as_on_paper
from pipeline.triage.examination import examine
from pipeline.triage.shape_inputs import WAVE_POINTS, shape_inputs
from pipeline.triage.shape_network import MEMBERS, SHAPES

ORDINARY, OCCLUSION, OLD_INFARCT, LVH, PACED, LBBB, RBBB, T_WAVE = range(len(SHAPES))
RARE = ("lbbb", "rbbb", "paced", "flutter", "pre_excitation")
"""Records with these are few, so each is shown on paper twice; of the others, every fourth once."""
OPEN_LICENCE = "CC BY 4.0"


@dataclass(frozen=True, eq=False)
class Examples:
    beats_mv: Tensor
    timings_ms: Tensor
    labels: Tensor
    """One for each of SHAPES; NaN where not known."""
    weights: Tensor
    """The views of one record sum to 1."""
    folds: Tensor

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> "Examples":
        """From one tuple of the five fields for each example."""
        return cls(*(torch.from_numpy(np.array(column, np.float32)) for column in zip(*rows, strict=True)))

    def __add__(self, other: "Examples") -> "Examples":
        return Examples(*(torch.cat([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


def views(record: Record, rng: Generator) -> list[BeatAnalysis]:
    """The record whole, and as paper shows it."""
    recording = record.load()
    known = {**record.conditions, **record.labels}
    count = 2 if any(known.get(name) for name in RARE) else int(rng.random() < 0.25)
    return [examine(each).beats for each in (recording, *(as_on_paper(recording, rng) for _ in range(count)))]


def labelled_pages(manifest: Path) -> Iterator[tuple[Recording, bool]]:
    """The real pages whose licence lets a network learn from them, and whether each shows a STEMI."""
    for row in read_table(manifest):
        is_stemi = label(row, "stemi")
        is_open = row.get("licence", "").startswith(OPEN_LICENCE)
        if is_open and is_stemi is not None and row.get("group", "real") == "real":
            reading = next(iter_results(manifest.parent / row["file"])).reading
            if reading.recording is not None:
                yield reading.recording, is_stemi


def real_examples(
    records: list[tuple[Record, list[BeatAnalysis]]], pages: list[tuple[BeatAnalysis, bool]], rng: Generator
) -> Examples:
    fold_of = _folds_by_patient([record for record, _ in records], rng)
    rows: list[tuple[Any, ...]] = [
        (*shape_inputs(found), _labels(record), 1 / len(shown), fold_of[record.patient])
        for record, shown in records
        for found in shown
    ]
    for index, (found, is_stemi) in enumerate(pages):
        rows.append((*shape_inputs(found), _only_occlusion(is_stemi), 1, index % MEMBERS))
    return Examples.of(rows)


def _folds_by_patient(records: list[Record], rng: Generator) -> dict[str, int]:
    """A patient stays in one fold, and each finding is spread evenly over the folds."""
    shuffled = [records[index] for index in rng.permutation(len(records))]
    shuffled.sort(key=lambda record: [not known for known in reversed(_labels(record)[:T_WAVE])])
    patients = dict.fromkeys(record.patient for record in shuffled)
    return {patient: index % MEMBERS for index, patient in enumerate(patients)}


def _labels(record: Record) -> list[bool | None]:
    known = {**record.conditions, **record.labels, "occlusion": record.labels["stemi"]}
    if known.get("normal"):
        known |= dict.fromkeys(("old_infarct", "lvh", "paced"), False)
    return [known.get(name) for name in SHAPES]


def _only_occlusion(is_there: float) -> np.ndarray:
    return np.where(np.arange(len(SHAPES)) == OCCLUSION, is_there, np.nan)


def made_examples(real: Examples, rng: Generator, count: int) -> Examples:
    """Each is in the fold of the records that it was made from."""
    beats_mv, timings_ms, labels, folds = (
        each.numpy() for each in (real.beats_mv, real.timings_ms, real.labels, real.folds)
    )
    clear = labels[:, OCCLUSION] != 1
    normal = labels[:, ORDINARY] == 1
    # Each row: how often, the change, of which records, and whether it is then ordinary and an occlusion.
    kinds = (
        (36, injuries.with_occlusion, clear, 0, 1),
        (20, injuries.with_occlusion, normal, 0, 1),
        (3, injuries.with_occlusion, labels[:, RBBB] == 1, 0, 1),
        (2, injuries.with_occlusion, labels[:, LBBB] == 1, 0, 1),
        (4, injuries.with_plain_elevation, clear, 0, 1),
        (6, look_alikes.with_early_repolarization, normal, np.nan, 0),
        (5, look_alikes.with_pericarditis, normal, 0, 0),
        (2, look_alikes.with_peaked_t, normal, np.nan, 0),
        (4, look_alikes.enlarged, clear & (labels[:, [LVH, LBBB, PACED]] == 1).any(axis=1), 0, 0),
        (10, look_alikes.with_foreign_waves, normal, 0, np.nan),
    )
    rows = []
    for percent, change, pool, ordinary, occlusion in kinds:
        for source in rng.choice(np.flatnonzero(pool), count * percent // 100 * pool.any()):
            wanted = _only_occlusion(occlusion)
            wanted[ORDINARY] = ordinary
            # An ST shift changes neither how the ventricles are reached nor whether they are paced.
            if change is not look_alikes.with_foreign_waves:
                wanted[PACED:T_WAVE] = labels[source, PACED:T_WAVE]
            rows.append((*change(rng, beats_mv[source], timings_ms[source]), wanted, 1, folds[source]))
    for source in rng.choice(np.flatnonzero(~clear), count // 10 * (~clear).any()):
        if len(others := np.flatnonzero(normal & (folds == folds[source]))):
            milder = _milder(rng, beats_mv[source], beats_mv[rng.choice(others)])
            rows.append((milder, timings_ms[source], _only_occlusion(1), 1, folds[source]))
    return Examples.of(rows)


def _milder(rng: Generator, infarct_mv: Samples, normal_mv: Samples) -> Samples:
    """A real infarct, part of the way back to somebody's normal beat."""
    share = rng.uniform(0.45, 1)
    return injuries.with_waves(infarct_mv, (share * infarct_mv + (1 - share) * normal_mv)[:, :WAVE_POINTS])
