"""Trains the network that says how likely a stretch of a trace is wrong, against the true error."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

from pipeline.digitize.orientation import PageAnalysis
from pipeline.digitize.rectify.grid_spectrum import Matrix, Plane
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.confidence import REACH_PX, ConfidenceNetwork, in_one_run
from pipeline.digitize.signal.error_signs import error_signs
from pipeline.digitize.signal.sampling import Segment
from pipeline.digitize.stages import analyze_page, traced_segments
from pipeline.errors import NoEcgError
from pipeline.options import Hints
from pipeline.page import Page
from pipeline.recording import LEADS, LIMB_LEADS, RATE_HZ, Recording, Samples
from pipeline.snr import MOST_SHIFT
from pipeline.stopwatch import Stopwatch
from pipeline.synthetic.pages.capture import CAPTURES
from pipeline.synthetic.pages.compose import PageFormat
from pipeline.synthetic.pages.random_pages import RandomPage, random_page
from pipeline.synthetic.pages.signals import beat_marks, domes, training_recordings
from pipeline.training.fitting import Log, fit

STEPS = 12_000
STEPS_PER_PAGE = 10
BATCH = 32
CROP_PX = 64
LEARNING_RATE = 0.006
INFARCT_SHARE = 0.2
INFARCT_MV = 0.9
HELD_SHARE = 0.2
HELD_S = (0.06, 0.25)
WRONG_MM = 2
SLACK_PX = 5
"""A height is compared with the truth within this width, since steep strokes are never exact."""
MISPLACED_PX = 2
"""A lead that is typically off by more has a wrong gain or time, which its ink cannot show."""
MOST_WRONG_COLUMNS = 60
"""A page with more counts for less. It is doubted anyway, and would drown the lessons of all others."""
Example = tuple[np.ndarray, Plane, Plane]
"""The signs of a lead's pixel columns, whether each is wrong, and how much each counts."""


def train(table: Path, out: Path, *, seed: int, steps: int | None, log: Log) -> None:
    steps = steps or STEPS
    recordings = training_recordings(table)
    examples: list[Example] = []
    for number in range(-(-steps // STEPS_PER_PAGE)):
        if printed := _analyzed_page(recordings, seed, number):
            examples += _examples(*printed)
    fitted(examples, steps, seed, out / "confidence.safetensors", log)


def fitted(examples: list[Example], steps: int, seed: int, path: Path, log: Log) -> ConfidenceNetwork:
    """Wrong columns are rare, so they are drawn more often and weighed less. The chances stay calibrated."""
    torch.manual_seed(seed)
    of_leads, wrong_of_leads, counts_of_leads = (list(part) for part in zip(*examples, strict=True))
    signs = in_one_run(of_leads)
    wrong = in_one_run(wrong_of_leads, np.nan)
    starts = np.arange(REACH_PX, len(wrong) - CROP_PX - REACH_PX, CROP_PX)
    of_columns = 1 + 200 * np.nan_to_num(wrong) + signs.sum(0, np.float32) ** 2 / 10
    interest = of_columns[starts[:, None] + np.arange(CROP_PX)].mean(1, np.float64)
    shares = interest * in_one_run(counts_of_leads)[starts + CROP_PX // 2]
    batches = iter(np.random.default_rng(seed).choice(len(starts), (steps, BATCH), p=shares / shares.sum()))
    network = ConfidenceNetwork()

    def next_loss() -> Tensor:
        batch = next(batches)
        columns = starts[batch, None] + np.arange(-REACH_PX, CROP_PX + REACH_PX)
        inner = slice(REACH_PX, -REACH_PX)
        logits = network(torch.from_numpy(signs[:, columns]).transpose(0, 1).float())[:, inner].float()
        truth = torch.from_numpy(wrong[columns[:, inner]]).float()
        weights = torch.from_numpy(100 * interest.mean() / interest[batch, None]).float() * truth.isfinite()
        return functional.binary_cross_entropy_with_logits(logits, truth.nan_to_num(), weights)

    fit(network, next_loss, steps, LEARNING_RATE, path, log)
    return network


def wrong_columns(y_px: Plane, true_px: Matrix) -> Matrix:
    """1 or 0, and NaN for a column that was not read or has no truth."""
    top = ndimage.minimum_filter1d(true_px, SLACK_PX)
    bottom = ndimage.maximum_filter1d(true_px, SLACK_PX)
    off_px = np.maximum(top - y_px, y_px - bottom)
    is_known = np.isfinite(y_px - true_px)
    if not is_known.any() or np.median(np.abs(y_px - true_px)[is_known]) > MISPLACED_PX:
        return np.full(len(y_px), np.nan)
    return np.where(is_known, off_px > WRONG_MM * PX_PER_MM, np.nan)


def _tall(recordings: list[Recording], rng: np.random.Generator) -> Recording:
    """Errors come where rows overlap, so the tallest of a few is taken, and enlarged.

    Some get the ST segments of an infarct, so that a tall, broad wave is not taken for an error.
    """
    drawn = [recordings[index] for index in rng.integers(len(recordings), size=rng.integers(1, 5))]
    tallest = max(drawn, key=lambda each: np.nanstd(each.samples_mv))
    samples_mv = tallest.samples_mv * np.float32(rng.uniform(1, 1.4))
    if rng.random() < INFARCT_SHARE:
        chest = slice(len(LIMB_LEADS), None)
        samples_mv[chest] += domes(beat_marks(np.nan_to_num(samples_mv)), INFARCT_MV, rng)[chest]
    return replace(tallest, samples_mv=samples_mv)


def _held(recording: Recording, rng: np.random.Generator) -> Recording:
    """Some recorders end early and repeat their last sample. Within a QRS complex that leaves level bars."""
    length = recording.samples_mv.shape[1]
    held = round(rng.uniform(*HELD_S) * RATE_HZ)
    steepness = np.nan_to_num(np.abs(np.diff(recording.samples_mv[:, -2 * RATE_HZ :]))).sum(0) ** 2 + 1e-9
    last = length - 2 * RATE_HZ + rng.choice(len(steepness), p=steepness / steepness.sum())
    samples_mv = np.pad(recording.samples_mv[:, :last], ((0, 0), (0, held)), "edge")
    samples_mv = np.pad(samples_mv, ((0, 0), (2 * RATE_HZ, 0)), "reflect")
    return replace(recording, samples_mv=samples_mv[:, -length:])


def _analyzed_page(
    recordings: list[Recording], seed: int, number: int
) -> tuple[RandomPage, PageAnalysis] | None:
    rng = np.random.default_rng([seed, number])
    recording = _tall(recordings, rng)
    if rng.random() < HELD_SHARE:
        recording = _held(recording, rng)
    page = random_page(recording, CAPTURES[number % len(CAPTURES)], rng)
    try:
        return page, analyze_page(Page(page.image), Hints(), Stopwatch())
    except NoEcgError:
        return None


def _examples(page: RandomPage, analysis: PageAnalysis) -> Iterator[Example]:
    segments = traced_segments(analysis)
    all_signs = error_signs(analysis.ink, [segment.cell for segment in segments]) if segments else []
    known = []
    for segment, signs in zip(segments, all_signs, strict=True):
        if segment.standard_lead in LEADS and _has_true_scale(segment, page.format):
            true_px = _true_heights_px(segment, page.truth_mv[LEADS.index(segment.standard_lead)])
            wrong = wrong_columns(segment.cell.row.y_px[segment.cell.columns], true_px)
            # Half floats, or a whole run's examples would take a gigabyte.
            known.append((signs.astype(np.float16), wrong.astype(np.float32)))
    count = MOST_WRONG_COLUMNS / max(sum(np.nansum(wrong) for _, wrong in known), MOST_WRONG_COLUMNS)
    yield from ((signs, wrong, np.full_like(wrong, count)) for signs, wrong in known)


def _has_true_scale(segment: Segment, page: PageFormat) -> bool:
    speed_mm_s = (segment.x_px[1] - segment.x_px[0]) * RATE_HZ / PX_PER_MM
    gain_mm_mv = abs(segment.px_per_mv) / PX_PER_MM
    return bool(np.allclose([speed_mm_s / page.speed_mm_s, gain_mm_mv / page.gain(segment.lead)], 1, 0.3))


def _true_heights_px(segment: Segment, truth_mv: Samples) -> Matrix:
    """For each pixel column of its cell."""
    at = np.arange(segment.span.start, segment.span.stop) + np.arange(-MOST_SHIFT, MOST_SHIFT + 1)[:, None]
    shifted_mv = truth_mv.take(at, mode="clip")
    y_px = -shifted_mv[np.nan_to_num(shifted_mv - segment.samples_mv).var(1).argmin()] * segment.px_per_mv
    offsets_px = (segment.y_px - y_px)[np.isfinite(segment.y_px - y_px)]
    columns = np.arange(segment.cell.columns.start, segment.cell.columns.stop)
    return np.interp(columns, segment.x_px, y_px + (np.median(offsets_px) if offsets_px.size else np.nan))
