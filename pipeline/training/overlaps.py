"""Trains the overlap network on generated pages whose rows overlap, as the shipped ink network sees them."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from pipeline.digitize.detect.ink import find_ink
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.trace.overlap_network import (
    BIN_PX,
    BINS,
    WIDTH_PX,
    OverlapNetwork,
    binned_planes,
    mean_and_spread,
    patch_around,
)
from pipeline.page import Image
from pipeline.recording import Recording
from pipeline.synthetic.pages.compose import compose_page, random_format
from pipeline.synthetic.pages.drawing import Drawing, log_uniform, pick
from pipeline.synthetic.pages.habits import random_habits
from pipeline.synthetic.pages.signals import training_recordings, vary
from pipeline.synthetic.pages.windows import capture_window
from pipeline.training.image_loop import fit

STEPS = 5000
BATCH = 16
WINDOW_WIDTH_PX = 96
MARGIN_PX = 12
POOL_PATCHES = 12000
NEW_WINDOWS_PER_STEP = 0.9
Example = tuple[Image, Plane]


def train(
    table: Path,
    out: Path,
    *,
    seed: int,
    steps: int | None = None,
    tune: bool = False,
    log: Callable[[str], None] = print,
) -> None:
    steps = steps or STEPS
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    recordings = training_recordings(table)
    pool: deque[Example] = deque(maxlen=POOL_PATCHES)
    network = OverlapNetwork()

    def next_losses() -> dict[str, Tensor]:
        while len(pool) < min(steps, 600):
            pool.extend(examples(recordings, rng))
        if rng.random() < NEW_WINDOWS_PER_STEP:
            pool.extend(examples(recordings, rng))
        crops = [_crop(pool[index], rng) for index in rng.integers(len(pool), size=BATCH)]
        patches, heights = (torch.from_numpy(np.stack(part)) for part in zip(*crops, strict=True))
        logits = network(patches)
        known, heights = heights.isfinite(), heights.nan_to_num().clamp(0, BINS - 1)
        target = (1 - (torch.arange(BINS)[:, None] - heights[:, None]).abs()).clamp(min=0)
        return {
            "bins": -(target * logits.log_softmax(1)).sum(1)[known].mean(),
            "height": 0.3 * smooth_l1_loss(mean_and_spread(logits)[0][known], heights[known], beta=2),
        }

    fit(network, next_losses, steps, out / "tangles.safetensors", log, tune)


def examples(recordings: Sequence[Recording], rng: np.random.Generator) -> list[Example]:
    """From one upright slice through a heartbeat, a patch for each overlapping row and a few others."""
    page, recording = random_format(rng), vary(pick(rng, *recordings), rng)
    habits = random_habits(len(page.rows), rng)
    tallest_mm = np.ptp(recording.samples_mv[6:], axis=1).max() * page.gains_mm_mv[1]
    gain = np.clip(habits.row_pitch_mm * log_uniform(rng, 1.1, 2.6) / (tallest_mm + 1), 0.4, 2.5)
    drawing = compose_page(
        replace(recording, samples_mv=recording.samples_mv * np.float32(gain)), page, habits, rng
    )
    x_mm = np.arange(0, drawing.width_mm, 1 / PX_PER_MM)
    heights, baselines = _rows_at(drawing, x_mm)
    reach = np.nan_to_num(np.abs(heights - baselines)).sum(0) ** 4
    centre = rng.choice(x_mm, p=(reach + 1e-9) / (reach + 1e-9).sum()) + rng.normal(0, 0.5)
    row = pick(
        rng,
        *np.argsort(
            -np.nan_to_num(np.abs(heights - baselines))[:, np.abs(x_mm - centre) < 2].max(1, initial=0)
        )[:2],
    )
    top = float(np.clip(np.nanmedian(baselines[row]) - 56, -5, max(drawing.height_mm - 107, 0)))
    window = capture_window(
        drawing, (centre - WINDOW_WIDTH_PX / PX_PER_MM / 2, top), (WINDOW_WIDTH_PX, 896), rng
    )
    width = WINDOW_WIDTH_PX - 2 * MARGIN_PX
    planes = binned_planes(window.image, find_ink(window.image), MARGIN_PX, width)
    x_mm = window.box_mm[0] + (MARGIN_PX + (np.arange(4 * width) + 0.5) / 4) / window.px_per_mm
    heights, baselines = ((values - top) * window.px_per_mm - 0.5 for values in _rows_at(drawing, x_mm))
    heights = heights.reshape(-1, width, 4).mean(2)
    inside = np.isfinite(heights).any(1) & ~((heights < 0) | (heights > 895)).any(1)
    levels = [
        float(np.nanmedian(row) + rng.normal(0, 5)) if np.isfinite(row).any() else -1e4 for row in baselines
    ]
    low, high = np.fmin.reduce(heights, 1), np.fmax.reduce(heights, 1)
    touching = high[:-1] > low[1:] - 8
    found = []
    for index in np.flatnonzero(
        inside & (np.append(touching, False) | np.append(False, touching) | (rng.random(len(low)) < 0.2))
    ):
        patch, first_px = patch_around(planes, levels[index], levels[:index] + levels[index + 1 :])
        found.append((patch, ((heights[index] - first_px) / BIN_PX).astype(np.float32)))
    return found


def _rows_at(drawing: Drawing, x_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The height and the baseline of each row at each x; NaN where the pen is lifted."""
    heights, baselines = np.full((2, max(curve.row for curve in drawing.curves) + 1, len(x_mm)), np.nan)
    for curve in drawing.curves:
        if curve.baseline_mm is not None:
            drawn = (x_mm >= curve.x_mm[0]) & (x_mm <= curve.x_mm[-1])
            heights[curve.row, drawn] = np.interp(x_mm[drawn], curve.x_mm, curve.y_mm)
            baselines[curve.row, drawn] = np.interp(x_mm[drawn], curve.x_mm, curve.baseline_mm)
    return heights, baselines


def _crop(example: Example, rng: np.random.Generator) -> Example:
    patch, heights = example
    left = rng.integers(patch.shape[1] - WIDTH_PX + 1)
    return patch[:, left : left + WIDTH_PX], heights[left : left + WIDTH_PX]
