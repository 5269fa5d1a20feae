"""Trains the network that finds the ends of leads, on generated pages."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from pipeline.digitize.layout.end_network import CAPS, HEIGHT_PX, REACH_PX, EndNetwork, patch_at
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image
from pipeline.recording import Recording
from pipeline.synthetic.pages.compose import ROW_MM, PageFormat, compose_page, random_format
from pipeline.synthetic.pages.drawing import Bar, Drawing, pick
from pipeline.synthetic.pages.habits import random_habits
from pipeline.synthetic.pages.render import random_stationery
from pipeline.synthetic.pages.signals import training_recordings, vary
from pipeline.synthetic.pages.windows import Window, capture_window
from pipeline.training.image_loop import fit

STEPS = 18000
BATCH = 64
POOL_ENDS = 60000
NEW_PAGES_PER_STEP = 0.5
WINDOW_PX = (72, 544)
KEPT_PX = (40, 64)
"""Around each end, so that it can be cut out at another place each time."""
SEPARATOR_SLIP_MM = 0.06
"""Printers round a separator to whole dots, so it marks the edge less exactly than the pen does."""
DOTS_PER_MM = 48
"""Twice the usual, so that the shape of a cap is not that of the printer's dots."""


@dataclass(frozen=True, eq=False)
class Example:
    """A lead's start, or its mirrored end."""

    picture: Image
    x_px: float
    heights_px: np.ndarray
    """In the next pixel columns."""
    cap: int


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
    pool: deque[Example] = deque(maxlen=POOL_ENDS)
    while len(pool) < max(min(steps // 4, 2000), BATCH):
        pool.extend(examples(recordings, rng))
    network = EndNetwork()

    def next_losses() -> dict[str, Tensor]:
        if rng.random() < NEW_PAGES_PER_STEP:
            pool.extend(examples(recordings, rng))
        chosen = [pool[index] for index in rng.integers(len(pool), size=BATCH)]
        patches, places = zip(*(_cut_out(example, rng) for example in chosen), strict=True)
        densities = network(torch.from_numpy(np.stack(patches)), torch.tensor(places)[:, None])
        return {"place": -densities[range(BATCH), 0, [example.cap for example in chosen]].mean()}

    fit(network, next_losses, steps, out / "ends.safetensors", log, tune)


def examples(recordings: Sequence[Recording], rng: np.random.Generator) -> Iterator[Example]:
    """From narrow windows down some edges of one page's columns."""
    page = random_format(rng)
    habits = random_habits(len(page.rows), rng)
    habits = replace(habits, row_pitch_mm=min(habits.row_pitch_mm, rng.uniform(12, 18)))
    drawing = compose_page(vary(pick(rng, *recordings), rng), page, habits, rng)
    slip_mm = rng.normal(0, SEPARATOR_SLIP_MM)
    drawing.bars[:] = [_slipped(bar, slip_mm) for bar in drawing.bars]
    leads = list(_leads(drawing, page, joined=habits.column_gap_mm is None))
    columns = page.layout.columns
    for edge in (*range(1, columns), pick(rng, 0, columns)):
        edge_mm = leads[0][0, 0] + edge * ROW_MM / columns
        left_mm = edge_mm - WINDOW_PX[0] / PX_PER_MM * rng.uniform(0.48, 0.52)
        corner_mm = (left_mm, float(np.median(leads[0][1])) - 10)
        stationery = replace(random_stationery(rng), cap=pick(rng, *CAPS), dots_per_mm=DOTS_PER_MM)
        # Most captures are sharp, since only those can teach fractions of a pixel.
        window = capture_window(drawing, corner_mm, WINDOW_PX, rng, stationery, pick(rng, 0, 6, 7.87, 7.87))
        yield from _ends_in(window, leads, CAPS.index(stationery.cap))


def _ends_in(window: Window, leads: list[np.ndarray], cap: int) -> Iterator[Example]:
    width, height = KEPT_PX
    for lead_mm in leads:
        for inward in (1, -1):
            x, y = ((lead_mm.T - window.box_mm[:2]) * window.px_per_mm - 0.5)[::inward].T
            x = x if inward == 1 else WINDOW_PX[0] - 1 - x
            heights = np.interp(x[0] + np.arange(1, REACH_PX + 2), x, y)
            left, top = round(x[0]) - width // 2, round(float(np.median(heights))) - height // 2
            if 0 <= left <= WINDOW_PX[0] - width and 0 <= top <= WINDOW_PX[1] - height:
                picture = window.image[:, ::inward][top : top + height, left : left + width]
                yield Example(picture.copy(), float(x[0] - left), heights - top, cap)


def _slipped(bar: Bar, slip_mm: float) -> Bar:
    left, top, right, bottom = bar.box_mm
    return replace(bar, box_mm=(left + slip_mm, top, right + slip_mm, bottom))


def _leads(drawing: Drawing, page: PageFormat, joined: bool) -> Iterator[np.ndarray]:
    """Each lead's x and y in mm, shape (2, samples)."""
    for curve in drawing.curves:
        if curve.baseline_mm is not None:
            parts = len(page.rows[curve.row]) if joined else 1
            yield from np.array_split(np.array([curve.x_mm, curve.y_mm]), parts, axis=1)


def _cut_out(example: Example, rng: np.random.Generator) -> tuple[Image, float]:
    y_px = np.clip(
        pick(rng, *example.heights_px) + rng.normal(0, 1), HEIGHT_PX / 2, KEPT_PX[1] - HEIGHT_PX / 2 - 2
    )
    patch, middle_px = patch_at(
        example.picture, example.x_px + rng.uniform(-REACH_PX, REACH_PX), float(y_px), 1
    )
    return patch[:: pick(rng, 1, -1)], example.x_px - middle_px
