"""Trains the ink network on generated pages."""

from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import smooth_l1_loss

from pipeline.digitize.detect.ink import RANGES_FILE
from pipeline.digitize.detect.ink_int8 import measure_ranges
from pipeline.digitize.detect.ink_network import COARSE_MAPS, InkNetwork, fold, unfold
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.page import Image
from pipeline.recording import Recording
from pipeline.synthetic.pages.compose import compose_page, random_format
from pipeline.synthetic.pages.drawing import pick
from pipeline.synthetic.pages.habits import random_habits
from pipeline.synthetic.pages.signals import training_recordings, vary
from pipeline.synthetic.pages.targets import ink_targets
from pipeline.synthetic.pages.windows import capture_window
from pipeline.training.image_loop import fit

STEPS = 12000
WINDOW_PX = (576, 448)
CROP_PX = (192, 224)
BATCH = 9
POOL_WINDOWS = 700
STEPS_PER_NEW_WINDOW = 2
RANGE_WINDOWS = 100
STROKE_PX = 56
HEIGHT_WEIGHT = 1.0
"""Makes that loss about as large as the one on each pixel's share."""
KIND_WEIGHTS = torch.tensor([1, 1, 1, 3.0])[:, None, None]
Example = tuple[Image, Image, Image]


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
    pool = deque((example(recordings, rng) for _ in range(min(steps, 100))), maxlen=POOL_WINDOWS)
    network = InkNetwork()
    # Most of a page is not ink; starting from that belief saves the first few hundred steps.
    network.head.bias.data.fill_(-3)[4:8] = 0

    def next_losses() -> dict[str, Tensor]:
        if rng.integers(STEPS_PER_NEW_WINDOW) == 0:
            pool.append(example(recordings, rng))
        crops = [_crop(pool[index], rng) for index in rng.integers(len(pool), size=BATCH)]
        images, fine, coarse = (torch.from_numpy(np.stack(part)) for part in zip(*crops, strict=True))
        return _losses(
            network(fold(images.numpy())).float(), fine.permute(0, 3, 1, 2), coarse.permute(0, 3, 1, 2) / 255
        )

    fit(network, next_losses, steps, out / "ink.safetensors", log, tune)
    save_ranges(network, [image for image, _, _ in list(pool)[-RANGE_WINDOWS:]], out)


def save_ranges(network: InkNetwork, images: Sequence[Image], out: Path) -> None:
    """The ranges let the network run in int8."""
    save_file(measure_ranges(network.eval(), images), out / RANGES_FILE)
    (out / RANGES_FILE).chmod(0o644)


def example(recordings: Sequence[Recording], rng: np.random.Generator) -> Example:
    page, recording = random_format(rng), vary(pick(rng, *recordings), rng)
    if rng.random() < 0.35:
        recording = _with_beat_at(recording, rng.integers(page.layout.columns + 1) / page.layout.columns, rng)
    drawing = compose_page(recording, page, random_habits(len(page.rows), rng), rng)
    room_x, room_y = np.array([drawing.width_mm, drawing.height_mm]) - np.divide(WINDOW_PX, PX_PER_MM)
    # The margins, where the pulses are, get more than their share.
    left = pick(rng, *rng.uniform(-12, 8, 2), room_x + rng.uniform(-5, 12), *rng.uniform(0, room_x, 3))
    top = pick(rng, rng.uniform(-15, 5), room_y + rng.uniform(-5, 15), *rng.uniform(15, room_y, 7))
    window = capture_window(drawing, (left, top), WINDOW_PX, rng)
    return (window.image, *ink_targets(drawing, window))


def _with_beat_at(recording: Recording, share: float, rng: np.random.Generator) -> Recording:
    """A QRS complex that the end of a column cuts through looks much like a pulse's leg or a separator."""
    samples = recording.samples_mv
    steepest = int(np.abs(np.diff(samples)).sum(0).argmax())
    shift = round(share * samples.shape[1]) - steepest + int(rng.integers(-15, 16))
    return Recording(np.roll(samples, shift, 1))


def _crop(source: Example, rng: np.random.Generator) -> Example:
    image, fine, coarse = source
    width, height = CROP_PX
    room = np.subtract(WINDOW_PX, CROP_PX) // 2
    # Pulses, text, the ends of leads and tall waves are rare on a page, so many crops are aimed at them.
    aim = pick(rng, "pulse", "pulse", "pulse", "text", "text", "separator", "upper", "lower")
    wanted = np.argwhere(coarse[::2, ::2, COARSE_MAPS.index(aim)] > 128)
    if len(wanted) and rng.random() < 0.8:
        corner = 2 * pick(rng, *wanted[::10])[::-1] - rng.uniform(0.15, 0.85, 2) * CROP_PX / 2
    else:
        corner = rng.integers(-25, room + 25)
    x, y = np.clip(corner, 0, room).astype(int)
    area = np.s_[2 * y : 2 * y + height, 2 * x : 2 * x + width]
    image, fine, coarse = image[area], fine[area], coarse[y : y + height // 2, x : x + width // 2]
    if rng.random() < 0.25:
        image, fine, coarse = (
            image[::-1, ::-1],
            fine[::-1, ::-1].copy(),
            coarse[::-1, ::-1][..., [2, 1, 0, 3, 4, 5]],
        )
        fine[..., 1] = 255 - fine[..., 1]
    return image, fine, coarse


def _losses(logits: Tensor, fine: Tensor, coarse: Tensor) -> dict[str, Tensor]:
    fine_logits, coarse_logits = unfold(logits)
    line, below, counts = (fine[:, plane] / 255 for plane in range(3))
    on_line = coarse[:, :4].amax(1, keepdim=True)
    return {
        "line": 8 * cross_entropy(fine_logits[:, 0], line),
        "below": 5 * cross_entropy(fine_logits[:, 1], below, weight=counts),
        "height": _height_loss(fine_logits[:, 1].sigmoid() - below, line),
        "kind": 6
        * cross_entropy(
            coarse_logits[:, :4], coarse[:, :4] / on_line.clamp(min=1e-3), weight=on_line * KIND_WEIGHTS
        ),
        "marks": 5 * cross_entropy(coarse_logits[:, 4:], coarse[:, 4:]),
    }


def _height_loss(below_errors: Tensor, line: Tensor) -> Tensor:
    """A height is the sum over a column of a stroke, so errors of one sign on a steep stroke add up."""
    errors_px = (below_errors * line).unflatten(1, (-1, STROKE_PX)).sum(2)
    return smooth_l1_loss(errors_px, torch.zeros_like(errors_px), beta=3) * HEIGHT_WEIGHT
