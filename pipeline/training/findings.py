"""Trains the classifier of LBBB, RBBB and T-wave abnormality on records, whole and as paper shows them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from pipeline.datasets.records import Record, read_records
from pipeline.datasets.tables import TableError
from pipeline.measure.beat_analysis import BeatAnalysis, analyze_beats
from pipeline.networks import save_weights
from pipeline.synthetic.signals.distortions import as_on_paper
from pipeline.training.fitting import Log
from pipeline.triage.classifier import CLASSIFIED, MEMBERS, WEIGHTS, FindingsNetwork, Member, features

STEPS = 1000
BATCH = 128
BLOCK_VIEWS = 4
"""Records with a block are few, so each is shown on paper this many times; the others once."""


@dataclass(frozen=True, eq=False)
class Examples:
    leads: Tensor
    common: Tensor
    labels: Tensor
    """NaN where not known."""
    weights: Tensor
    """The views of one record sum to 1."""
    folds: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> "Examples":
        """From one tuple of the five fields for each example."""
        *columns, folds = zip(*rows, strict=True)
        leads, common, labels, weights = (torch.from_numpy(np.array(each, np.float32)) for each in columns)
        return cls(leads, common, labels, weights, np.array(folds))


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes findings.safetensors into the folder `out`. `steps` is for each of the five members."""
    records = [
        r for r in read_records(table, "train") if any(r.labels[name] is not None for name in CLASSIFIED)
    ]
    for name in CLASSIFIED:
        for wanted in (True, False):
            if not any(record.labels[name] is wanted for record in records):
                raise TableError(f"{table.name} has no training record whose {name} is {wanted:d}")
    rng = np.random.default_rng(seed)
    log(f"Measuring {len(records)} records, as they are and as on paper")
    examples = gather([(record, views(record, rng)) for record in records], rng)
    cross_validate(examples, out / f"{WEIGHTS}.safetensors", seed, steps or STEPS, log)


def views(record: Record, rng: Generator) -> list[BeatAnalysis]:
    recording = record.load()
    count = BLOCK_VIEWS if record.labels["lbbb"] or record.labels["rbbb"] else 1
    return [analyze_beats(recording), *(analyze_beats(as_on_paper(recording, rng)) for _ in range(count))]


def folds_by_patient(records: list[Record], rng: Generator) -> dict[str, int]:
    """A patient stays in one fold, and each finding is spread evenly over the folds."""
    shuffled = [records[index] for index in rng.permutation(len(records))]
    shuffled.sort(key=lambda record: [not record.labels[name] for name in CLASSIFIED])
    patients = dict.fromkeys(record.patient for record in shuffled)
    return {patient: index % MEMBERS for index, patient in enumerate(patients)}


def gather(measured: list[tuple[Record, list[BeatAnalysis]]], rng: Generator) -> Examples:
    fold_of = folds_by_patient([record for record, _ in measured], rng)
    rows = [
        (
            *features(found),
            [record.labels[name] for name in CLASSIFIED],
            1 / len(shown),
            fold_of[record.patient],
        )
        for record, shown in measured
        for found in shown
    ]
    return Examples.of(rows)


def cross_validate(examples: Examples, path: Path, seed: int, steps: int, log: Log) -> Tensor:
    """Fits one member without each fold. Returns every example's scores by the member that did not see it."""
    torch.manual_seed(seed)
    network = FindingsNetwork()
    unseen = torch.zeros(examples.labels.shape)
    for fold, member in enumerate(network.members):
        held_out = torch.from_numpy(examples.folds == fold)
        _fit(member, examples, ~held_out, steps)
        with torch.no_grad():
            unseen[held_out] = member(examples.leads[held_out], examples.common[held_out]).sigmoid()
        save_weights(network, path)
        log(f"findings: member {fold + 1} of {MEMBERS}")
    for column, name in enumerate(CLASSIFIED):
        known = examples.labels[:, column].isfinite()
        threshold, f1 = best_threshold(
            *(
                each[known].numpy()
                for each in (unseen[:, column], examples.labels[:, column], examples.weights)
            )
        )
        network.thresholds[column] = threshold
        log(f"{name}: threshold {threshold:.2f}, cross-validated F1 {f1:.3f}")
    save_weights(network, path)
    return unseen


def best_threshold(scores: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The peak of the smoothed F1 curve: with few positives the raw peak is luck."""
    thresholds = np.linspace(0.1, 0.9, 81)
    flagged = scores >= thresholds[:, None]
    f1 = 2 * (flagged @ (weights * labels)) / (flagged @ weights + weights @ labels)
    best = ndimage.gaussian_filter1d(f1, 8, mode="nearest").argmax()
    return float(thresholds[best]), float(f1[best])


def _fit(member: Member, examples: Examples, allowed: Tensor, steps: int) -> None:
    optimizer = torch.optim.AdamW(member.parameters(), weight_decay=0.1, fused=True)
    chances = allowed * (1 + (examples.labels[:, :2] == 1).any(dim=1).float())
    for step, chosen in enumerate(torch.multinomial(chances, steps * BATCH, True).split(BATCH)):
        optimizer.param_groups[0]["lr"] = 4e-3 * min(20 * (step + 1) / steps, 1 - step / steps)
        leads, common, labels = examples.leads[chosen], examples.common[chosen], examples.labels[chosen]
        leads[:, :, 1:] += 0.1 * torch.randn_like(leads[:, :, 1:])
        read = leads[:, :, :1] * (torch.rand(BATCH, leads.shape[1], 1) > 0.08)
        logits = member(leads * read, common + 0.15 * torch.randn_like(common))
        loss = functional.binary_cross_entropy_with_logits(
            logits, labels.nan_to_num(), labels.isfinite().float()
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
