"""Trains the shape network on records, whole and as paper shows them, and on injuries added to them."""

from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor
from torch.nn import functional

from pipeline.datasets.records import Record, read_records
from pipeline.datasets.tables import TableError
from pipeline.measure.beat_analysis import BeatAnalysis
from pipeline.networks import save_weights
from pipeline.synthetic.signals import injuries
from pipeline.training.findings import Examples, best_threshold, folds_by_patient, views
from pipeline.training.fitting import Log
from pipeline.triage.shape_network import SHAPES, WEIGHTS, ShapeMember, ShapeNetwork, shape_inputs

STEPS = 1800
BATCH = 160
ORDINARY, INJURY, PACED, LBBB = (SHAPES.index(name) for name in ("ordinary", "injury", "paced", "lbbb"))
MADE_SHARE = 0.4
NORMALS_PASSED = 0.95
"""The rhythm and the criteria stop others, and 88 % of normal ECGs should still be routine."""
OTHERS_CLEARED_OF_INJURY = 0.99
PRECISE = ("old_infarct", "lvh", "paced")
LEAST_PRECISE_THRESHOLD = 0.6


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes shapes.safetensors into the folder `out`. `steps` is for each of the five members."""
    records = read_records(table, "train")
    for wanted in (True, False):
        if not any(record.conditions.get("ordinary") is wanted for record in records):
            raise TableError(f"{table.name} has no training record whose normal is {wanted:d}")
    rng = np.random.default_rng(seed)
    log(f"Measuring {len(records)} records, as they are and as on paper")
    examples = gather([(record, views(record, rng)) for record in records], rng)
    cross_validate(examples, out / f"{WEIGHTS}.safetensors", seed, steps or STEPS, log)


def gather(measured: list[tuple[Record, list[BeatAnalysis]]], rng: Generator) -> Examples:
    fold_of = folds_by_patient([record for record, _ in measured], rng)
    rows = [
        (*shape_inputs(found), _labels(record), 1 / len(shown), fold_of[record.patient])
        for record, shown in measured
        for found in shown
    ]
    return Examples.of(rows)


def _labels(record: Record) -> list[bool | None]:
    known = {**record.conditions, **record.labels, "injury": record.labels["stemi"]}
    if known.get("normal"):
        known |= dict.fromkeys(PRECISE, False)
    return [known.get(name) for name in SHAPES]


def cross_validate(examples: Examples, path: Path, seed: int, steps: int, log: Log) -> Tensor:
    """Fits one member without each fold. Returns every example's scores by the member that did not see it."""
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    network, made = ShapeNetwork(), _made(examples, rng, min(40_000, 20 * steps))
    unseen = torch.zeros(examples.labels.shape)
    for fold, member in enumerate(network.members):
        _fit(member, examples, made, fold, steps)
        held_out = torch.from_numpy(examples.folds == fold)
        with torch.no_grad():
            unseen[held_out] = member.eval()(examples.leads[held_out], examples.common[held_out]).sigmoid()
        save_weights(network, path)
        log(f"shapes: member {fold + 1} of {len(network.members)}")
    for column, name in enumerate(SHAPES):
        known = examples.labels[:, column].isfinite()
        scores, labels, weights = (
            each[known].numpy() for each in (unseen[:, column], examples.labels[:, column], examples.weights)
        )
        network.thresholds[column] = threshold = _threshold(name, scores, labels, weights)
        flagged, there = scores >= threshold, labels == 1
        found = f"{flagged[there].sum()} of {there.sum()} views with it"
        log(f"{name}: {threshold:.2f} flags {found}, and {flagged[~there].sum()} of {(~there).sum()} without")
    save_weights(network, path)
    return unseen


def _threshold(name: str, scores: np.ndarray, labels: np.ndarray, weights: np.ndarray) -> float:
    if name == "ordinary":
        return float(np.quantile(scores[labels == 1], 1 - NORMALS_PASSED))
    if name == "injury" and (labels == 0).any():
        return float(np.quantile(scores[labels == 0], OTHERS_CLEARED_OF_INJURY))
    if not (labels == 1).any():
        return 1.0
    return max(best_threshold(scores, labels, weights)[0], LEAST_PRECISE_THRESHOLD if name in PRECISE else 0)


def _made(examples: Examples, rng: Generator, count: int) -> Examples:
    """Each is in the fold of the record that it was made from."""
    labels = examples.labels.numpy()
    normal = np.flatnonzero(labels[:, ORDINARY] == 1)
    conducted = np.flatnonzero((labels[:, [PACED, LBBB]] != 1).all(axis=1))
    right_blocks = np.r_[np.flatnonzero(labels[:, SHAPES.index("rbbb")] == 1), conducted[:1]]
    kinds = (
        (injuries.with_injury, conducted, 0, 1),
        (injuries.with_injury, right_blocks, 0, 1),
        (injuries.with_early_repolarization, normal, np.nan, 0),
        (injuries.with_pericarditis, normal, 0, 0),
        (injuries.with_peaked_t, normal, np.nan, 0),
        (injuries.with_foreign_waves, normal, 0, np.nan),
    )
    rows = []
    for kind in rng.choice(len(kinds), count, p=[0.62, 0.05, 0.07, 0.06, 0.04, 0.16]):
        change, pool, ordinary, injury = kinds[kind]
        source = rng.choice(pool)
        beat_mv, wanted = examples.leads[source].numpy(), np.full(len(SHAPES), np.nan)
        wanted[[ORDINARY, INJURY]] = ordinary, injury
        # An ST shift changes neither how the ventricles are reached nor whether they are paced.
        if change is not injuries.with_foreign_waves:
            wanted[PACED : LBBB + 2] = labels[source, PACED : LBBB + 2]
        changed = change(rng, beat_mv) * beat_mv.any(axis=1, keepdims=True)
        rows.append((changed, examples.common[source].numpy(), wanted, 1, examples.folds[source]))
    return Examples.of(rows)


def _fit(member: ShapeMember, real: Examples, made: Examples, fold: int, steps: int) -> None:
    optimizer = torch.optim.AdamW(member.parameters(), weight_decay=0.15, fused=True)
    made_count = int(MADE_SHARE * BATCH)
    draws = [
        torch.multinomial(torch.from_numpy(each.folds != fold).float(), steps * count, True).split(count)
        for each, count in ((real, BATCH - made_count), (made, made_count))
    ]
    for step, (own, added) in enumerate(zip(*draws, strict=True)):
        optimizer.param_groups[0]["lr"] = 4e-3 * min(20 * (step + 1) / steps, 1 - step / steps)
        beats_mv = torch.cat([real.leads[own], made.leads[added]])
        timings = torch.cat([real.common[own], made.common[added]])
        labels = torch.cat([real.labels[own], made.labels[added]])
        logits = member(_varied(beats_mv), timings + 0.15 * torch.randn_like(timings))
        loss = functional.binary_cross_entropy_with_logits(
            logits, labels.nan_to_num(), labels.isfinite().float()
        )
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


def _varied(beats_mv: Tensor) -> Tensor:
    """Other gains, a baseline that is a little off, and now and then a lead that was not read."""
    records, leads, points = beats_mv.shape
    gains = (0.08 * torch.randn(records, 1, 1) + 0.07 * torch.randn(records, leads, 1)).exp()
    tilt = torch.linspace(0, 1, points) * 0.015 * torch.randn(records, leads, 1)
    read = beats_mv.any(dim=2, keepdim=True) & (torch.rand(records, leads, 1) > 0.04)
    return (beats_mv * gains + tilt + 0.008 * torch.randn(records, leads, 1)) * read
