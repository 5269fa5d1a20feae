"""Trains the text network on generated lead names, scale statements and other words."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import cross_entropy

from pipeline.digitize.detect.label_network import (
    CAPITAL_HEIGHT_PX,
    FRAME_PX,
    GAIN_TOKENS,
    LEAD_TOKENS,
    LINE_HEIGHT_PX,
    TOKENS,
    TextNetwork,
)
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.layouts import EXTRA_LEAD
from pipeline.page import Image
from pipeline.recording import Recording
from pipeline.synthetic.pages import lettering
from pipeline.synthetic.pages.compose import compose_page, random_format
from pipeline.synthetic.pages.drawing import Bar, Text, log_uniform, pick
from pipeline.synthetic.pages.habits import random_habits
from pipeline.synthetic.pages.signals import training_recordings, vary
from pipeline.synthetic.pages.typesetting import BY_HAND, SMALL
from pipeline.synthetic.pages.windows import capture_window
from pipeline.training.image_loop import fit

STEPS = 9000
WINDOW_PX = (832, 448)
POOL_LINES = 30000
ROW_PX, NAMES_IN_ROW = 320, 4
NAME_ROWS, STATEMENT_ROWS = 11, 11
SAME_UPSIDE_DOWN = ("I", "II", "III")


@dataclass(frozen=True, eq=False)
class Line:
    image: Image
    centre_px: float
    capital_px: float
    edges_px: NDArray[np.float64]
    tokens: tuple[str, ...]
    is_symmetric: bool
    """Whether it reads the same upside down."""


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
    names: deque[Line] = deque(maxlen=POOL_LINES)
    statements: deque[Line] = deque(maxlen=POOL_LINES // 2)
    network = TextNetwork()

    def row(pool: Sequence[Line], count: int) -> tuple[Image, NDArray[np.int64]]:
        crops = [_crop(pool[index], ROW_PX // count, rng) for index in rng.integers(len(pool), size=count)]
        images, frames = zip(*crops, strict=True)
        return np.hstack(images), np.hstack(frames)

    def next_losses() -> dict[str, Tensor]:
        while not names or len(statements) < min(steps, 300) or rng.random() < 0.4:
            for line in printed_lines(recordings, rng):
                (names if len(line.tokens) == 1 else statements).append(line)
        rows = [row(names, NAMES_IN_ROW) for _ in range(NAME_ROWS)]
        rows += [row(statements, 1) for _ in range(STATEMENT_ROWS)]
        images, frames = (torch.from_numpy(np.stack(part)) for part in zip(*rows, strict=True))
        # In one batch: given one for each, the network learns to tell them apart by their batch statistics.
        logits = network(images).float()
        weights = torch.tensor([0.3, 0.3, 0.3] + [1.0] * (len(TOKENS) - 3))
        return {
            kind: cross_entropy(logits[own], frames[own], weights, ignore_index=-1)
            for kind, own in (("names", slice(NAME_ROWS)), ("scale", slice(NAME_ROWS, None)))
        }

    fit(network, next_losses, steps, out / "text.safetensors", log, tune)


def printed_lines(recordings: Sequence[Recording], rng: np.random.Generator) -> list[Line]:
    """Fills a window of an ordinary page with text, so that traces run through some of it."""
    page = random_format(rng)
    drawing = compose_page(vary(pick(rng, *recordings), rng), page, random_habits(len(page.rows), rng), rng)
    # More rows, so that more names have a trace through them.
    drawing.curves += [
        replace(curve, y_mm=curve.y_mm + 14.3) for curve in drawing.curves[:: rng.integers(1, 4)]
    ]
    corner = (rng.uniform(0, 170), rng.uniform(0, drawing.height_mm - 56))
    width_mm, height_mm = np.divide(WINDOW_PX, PX_PER_MM)
    drawing.texts.clear()
    baseline = corner[1] + 6
    while baseline < corner[1] + height_mm:
        font = lettering.random_font(rng)
        left = corner[0] + rng.uniform(2, 6)
        if rng.random() < 0.6:
            limb = pick(rng, 10, 10, 20, *GAIN_TOKENS.values())
            gains = (limb, pick(rng, limb, limb, limb, *[max(limb / 2, 2.5)] * 2))
            statement = lettering.scale_statement(pick(rng, 25, 25, 25, 25, 50, 50, 12.5, 10), gains, rng)
            if rng.random() < 0.35:
                statement = (*lettering.filler(rng, 3), (" ", "other"), *lettering.filler(rng, 4))
            font = replace(font, height_mm=log_uniform(rng, 1.4, 3))
            drawing.texts.append(Text(statement, left, baseline, font))
            left = np.inf
        while left < corner[0] + width_mm - 8:
            is_name = rng.random() < 0.88
            lead = pick(rng, *LEAD_TOKENS, "I", "II", "III", "I", "II", "III", EXTRA_LEAD)
            pieces = (
                lettering.lead_name(lead, rng, lettering.random_spelling(rng))
                if is_name
                else lettering.filler(rng, 1)
            )
            # Far Eastern fonts set II and III as one character, with the strokes close or joined.
            is_narrow = pieces[0][0] in SAME_UPSIDE_DOWN and rng.random() < 0.2
            own_font = replace(font, spacing=-rng.uniform(0.04, 0.16)) if is_narrow else font
            drawing.texts.append(Text(pieces, left, baseline, own_font))
            if is_name and rng.random() < 0.3:
                x = left - rng.uniform(-0.2, 1.5)
                top = baseline - rng.uniform(2, 7)
                drawing.bars.append(
                    Bar(
                        (x - log_uniform(rng, 0.15, 0.7), top, x, top + rng.uniform(5, 9)),
                        True,
                        pick(rng, 0, 0, 0.6),
                    )
                )
            left += (
                len(pieces[0][0].replace(BY_HAND, "").replace(SMALL, ""))
                * (0.9 + font.spacing)
                * font.stretch
                + 2
            ) * font.height_mm
        baseline += font.height_mm * 0.6 + rng.uniform(3.6, 5)
    window = capture_window(drawing, corner, WINDOW_PX, rng)
    lines = []
    for text, edges in zip(drawing.texts, window.text_edges_mm, strict=True):
        capital = text.font.height_mm * window.px_per_mm
        centre = (text.baseline_mm - corner[1]) * window.px_per_mm - capital / 2
        edges_px = (np.array(edges) + text.left_mm - corner[0]) * window.px_per_mm
        if edges and centre + capital < WINDOW_PX[1] and edges_px[1] < WINDOW_PX[0]:
            top = max(int(centre - 1.6 * capital), 0)
            left = max(int(edges_px[0] - 3 * capital), 0)
            image = window.image[
                top : int(centre + 1.6 * capital), left : int(edges_px[-1] + 3 * capital)
            ].copy()
            lines.append(
                Line(
                    image,
                    centre - top,
                    capital,
                    edges_px - left,
                    tuple(token for _, token in text.pieces),
                    text.pieces[0][0] in SAME_UPSIDE_DOWN,
                )
            )
    return lines


def _crop(line: Line, width_px: int, rng: np.random.Generator) -> tuple[Image, NDArray[np.int64]]:
    """The line as the reader cuts it out, with the errors of a real cut, and the token under each frame."""
    step_y = line.capital_px / CAPITAL_HEIGHT_PX * log_uniform(rng, 0.8, 1.4)
    step_x = step_y * log_uniform(rng, 0.88, 1.15)
    edges = line.edges_px
    if len(line.tokens) == 1:
        left = edges.mean() - (width_px / 2 + rng.uniform(-10, 10)) * step_x
    else:
        chosen = pick(
            rng,
            0,
            len(line.tokens) - 1,
            *(index for index, token in enumerate(line.tokens) if " mm/" in token),
        )
        left = (
            min(edges[chosen], line.image.shape[1] - 100 * step_x) - rng.uniform(10, width_px - 150) * step_x
        )
    top = line.centre_px + rng.normal(0.02, 0.12) * line.capital_px - LINE_HEIGHT_PX / 2 * step_y
    to_line = np.array([[step_x, 0, left], [0, step_y, top]])
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    image = cv2.warpAffine(
        line.image, to_line, (width_px, LINE_HEIGHT_PX), flags=flags, borderValue=(250, 250, 250)
    )
    x = left + (np.arange(width_px // FRAME_PX) + 0.5) * FRAME_PX * step_x
    upside_down = rng.random() < 0.12
    # Neighbouring words are in sight beyond this margin, and their frames do not count.
    frames = np.where((x > edges[0] - 1.5 * line.capital_px) & (x < edges[-1] + 1.5 * line.capital_px), 0, -1)
    visible = min(x[-1], line.image.shape[1])
    for index, token in enumerate(line.tokens):
        start, end = edges[index : index + 2]
        shown = TOKENS.index("upside down" if upside_down and not line.is_symmetric else token)
        unit_cut_off = " mm/" in token and end + 4.5 * line.capital_px > visible
        frames[(x > start - step_x) & (x < end + step_x)] = (
            -1 if unit_cut_off or (token != "other" and start < left) else shown
        )
    frames[x > visible] = -1
    return (image[::-1, ::-1], frames[::-1]) if upside_down else (image, frames)
