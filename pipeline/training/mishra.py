"""Trains Mishra's two networks: the threshold on generated pictures, and the five classes on single leads."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from torch.nn import functional

from pipeline.datasets.records import Record, read_records
from pipeline.datasets.tables import TableError, label, read_table
from pipeline.methods import mishra, mishra_diagnosis, pan_tompkins
from pipeline.methods.crop import Mask
from pipeline.methods.mishra_diagnosis import CLASSES
from pipeline.page import Image
from pipeline.recording import LEADS, RATE_HZ, Recording
from pipeline.synthetic.lead_pictures import LeadPicture, print_lead
from pipeline.synthetic.pages.drawing import pick
from pipeline.synthetic.pages.render import random_stationery
from pipeline.synthetic.pages.signals import without_gaps
from pipeline.synthetic.signals.distortions import with_st_shift
from pipeline.training.fitting import Log, fit

STEPS = 2000
BATCH = 60
MOST_PER_CLASS = 300
VIEWS = 3
"""Stretches of 2.5 s that are taken from each lead."""
ST_SHIFT_MV = (0.25, 0.6)
"""From the size at which an elevation meets the criteria for either sex and any age."""
# The ST shift of each lead, relative to the largest, in an anterior, an inferior and a lateral infarct.
TERRITORIES = np.array(
    [
        (0.2, -0.1, -0.3, -0.05, 0.25, -0.2, 0.6, 1, 1, 0.8, 0.4, 0.1),
        (-0.3, 0.7, 1, -0.2, -0.65, 0.85, -0.1, -0.4, -0.3, 0, 0.2, 0.3),
        (0.8, -0.1, -0.9, -0.35, 0.85, -0.5, -0.2, 0, 0.2, 0.6, 1, 1),
    ]
)


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes both networks into the folder `out`. Each takes `steps` steps, on as many pictures."""
    steps, rng = steps or STEPS, np.random.default_rng(seed)
    torch.manual_seed(seed)
    classed = classed_recordings(table, "train", min(MOST_PER_CLASS, steps), rng)
    if absent := [name for name in CLASSES if not classed[name]]:
        raise TableError(f"{table.name} has no training record of the class {', '.join(absent)}")
    classed = {name: list(map(without_gaps, members)) for name, members in classed.items()}
    recordings = [each for members in classed.values() for each in members]
    log(f"Printing {steps} pictures from {len(recordings)} recordings")
    _train_threshold(random_pictures(recordings, steps, rng), out, steps, log)
    _train_diagnosis(classed, out, steps, rng, log)


def classed_recordings(table: Path, split: str, most: int, rng: Generator) -> dict[str, list[Recording]]:
    """Up to `most` of each class. Normal records with an added ST shift fill up the scarce STEMIs.

    Normal is what the table's column `normal` says or, without that column, a record with no finding.
    """
    records = read_records(table, split)
    rows = [row for row in read_table(table) if row.get("split", split).lower() == split]
    members: dict[str, list[Record]] = {name: [] for name in CLASSES}
    for index in rng.permutation(len(records)):
        record, row = records[index], rows[index]
        if found := [name for name in CLASSES[1:] if record.labels[name]]:
            members[found[0]].append(record)
        elif label(row, "normal") or "normal" not in row:
            members["normal"].append(record)
    classed = {name: [record.load() for record in each[:most]] for name, each in members.items()}
    classed["stemi"] += [_with_infarct(each, rng) for each in classed["normal"][len(classed["stemi"]) :]]
    return classed


def random_pictures(recordings: list[Recording], count: int, rng: Generator) -> Iterator[LeadPicture]:
    for _ in range(count):
        lead_mv = pick(rng, *recordings).samples_mv[rng.integers(len(LEADS))]
        start = rng.integers(max(len(lead_mv) - RATE_HZ, 1))
        kind = pick(rng, "clean", "scan", "scan", "photo")
        stretch = np.nan_to_num(lead_mv[start : start + RATE_HZ])
        yield print_lead(stretch, random_stationery(rng), kind, rng, pick(rng, 32, 48, 64))


def best_threshold(grey: Image, ink: Mask) -> int:
    """Tries all 256, as the authors did by eye, for the best overlap with the pen's own pixels."""
    marked, hits = (np.bincount(each, minlength=mishra.LEVELS).cumsum() for each in (grey.ravel(), grey[ink]))
    overlap = hits / (marked + ink.sum() + 1)
    return int(np.median(np.flatnonzero(overlap >= 0.99 * overlap.max())))


def _with_infarct(recording: Recording, rng: Generator) -> Recording:
    peaks = pan_tompkins.detect_qrs(np.nan_to_num(recording.samples_mv[[1, 7, 10]]).T @ (1, -1, 1))
    beats = peaks[:, None] + np.array([-0.04, 0.045, rng.uniform(0.28, 0.36)]) * RATE_HZ
    return with_st_shift(recording, beats, pick(rng, *TERRITORIES) * rng.uniform(*ST_SHIFT_MV))


def _train_threshold(pictures: Iterator[LeadPicture], out: Path, steps: int, log: Log) -> None:
    rows = []
    for picture in pictures:
        grey = mishra.remove_shadows(picture.crop.image)
        rows.append(
            [*mishra.curve_features(grey), best_threshold(grey, picture.ink) / (mishra.LEVELS - 1) - 0.5]
        )
    examples, network = torch.from_numpy(np.array(rows, np.float32)), mishra.threshold_network()

    def loss() -> torch.Tensor:
        batch = examples[torch.randint(len(examples), (BATCH,))]
        curves = batch[:, :-1] + 0.1 * torch.randn_like(batch[:, :-1])
        excess = network(curves).float()[:, 0] - batch[:, -1]
        # Too low a threshold leaves gaps in the trace, but too high a one lets in the whole grid.
        return (excess.abs() + excess.relu()).mean()

    fit(network, loss, steps, 2e-3, out / f"{mishra.WEIGHTS}.safetensors", log)


def _train_diagnosis(
    classed: dict[str, list[Recording]], out: Path, steps: int, rng: Generator, log: Log
) -> None:
    length = round(2.5 * RATE_HZ)

    def stretches(recording: Recording) -> Iterator[np.ndarray]:
        for lead_mv in recording.samples_mv:
            for start in rng.integers(max(len(lead_mv) - length, 1), size=VIEWS):
                if (points := mishra_diagnosis.lead_points(lead_mv[start : start + length])) is not None:
                    yield points

    pools = [torch.from_numpy(np.array([p for r in classed[name] for p in stretches(r)])) for name in CLASSES]
    network, share = mishra_diagnosis.diagnosis_network(), BATCH // len(CLASSES)
    classes = torch.arange(len(CLASSES)).repeat_interleave(share)

    def loss() -> torch.Tensor:
        points = torch.cat([pool[torch.randint(len(pool), (share,))] for pool in pools])
        points = points * torch.randn(BATCH, 1).mul(0.15).exp() + 0.01 * torch.randn_like(points)
        return functional.cross_entropy(network(points).float(), classes)

    fit(network, loss, steps, 3e-3, out / f"{mishra_diagnosis.WEIGHTS}.safetensors", log)
