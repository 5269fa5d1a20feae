"""Learns Wang's histograms from generated pictures of lead II."""

from pathlib import Path

import numpy as np
import torch
from scipy import ndimage

from pipeline.datasets.records import read_records
from pipeline.datasets.tables import TableError
from pipeline.measure.conditioning import samples
from pipeline.methods import wang, wang_qrs
from pipeline.methods.pan_tompkins import find_beats
from pipeline.methods.results import LEAD
from pipeline.methods.wang_qrs import PICTURE_S, WAVES
from pipeline.networks import save_weights
from pipeline.recording import RATE_HZ, Samples
from pipeline.synthetic.lead_pictures import PX_PER_MV, PX_PER_S, LeadPicture, print_lead
from pipeline.synthetic.pages.render import random_stationery
from pipeline.training.fitting import Log

PICTURES = 326
"""As many as the paper had."""
SMALLEST_WAVE_MV = 0.03
SMALLEST_R_MV = 0.3
MATCH_PX = 4


def train(table: Path, out: Path, *, seed: int, steps: int | None = None, log: Log = print) -> None:
    """Writes wang.safetensors into the folder `out`. `steps` is the number of pictures."""
    rng, records = np.random.default_rng(seed), read_records(table, "train")
    patterns, shapes = np.zeros((len(WAVES), 256)), np.zeros((len(WAVES), wang_qrs.BINS))
    pictures = 0
    for index in rng.permutation(len(records)):
        lead_mv = records[index].load().lead(LEAD)[: PICTURE_S * RATE_HZ]
        if beats := reference_peaks(lead_mv):
            _count(print_lead(lead_mv, random_stationery(rng), "scan", rng), beats, patterns, shapes)
            pictures += 1
        if pictures == (steps or PICTURES):
            break
    if not patterns.any(1).all():
        raise TableError(
            f"The training records of {table.name} show no upright complex with Q and S in {LEAD}"
        )
    learnt = wang_qrs.Histograms()
    shapes = ndimage.gaussian_filter1d(shapes, 0.7, mode="nearest")
    # An R wave may be of any height, but a Q or S is never as far away as the last bin.
    shapes[1] += 0.01
    shapes[::2, -1] = 0
    for buffer, counts in ((learnt.patterns, patterns), (learnt.shapes, shapes)):
        buffer.copy_(torch.from_numpy(counts / counts.sum(1, keepdims=True)))
    save_weights(learnt, out / f"{wang_qrs.WEIGHTS}.safetensors")
    seen = ", ".join(
        f"{count:.0f} {wave.upper()}" for wave, count in zip(WAVES, patterns.sum(1), strict=True)
    )
    log(f"wang: {seen} in {pictures} pictures")


def reference_peaks(lead_mv: Samples) -> list[dict[str, int | None]]:
    """The samples of q, r and s in each beat of a digital lead; none unless its complexes are qRs or Rs.

    A Q or S counts if it is a trough that lies 0.03 mV under the signal on its far side.
    """
    beats, reach = find_beats(lead_mv), samples(24)
    rises = [lead_mv[beat.r] - lead_mv[max(beat.q - reach, 0)] for beat in beats]
    falls = [lead_mv[max(beat.q - reach, 0)] - min(lead_mv[beat.q], lead_mv[beat.s]) for beat in beats]
    if not beats or not np.median(rises) > max(SMALLEST_R_MV, np.median(falls)):
        return []

    def trough(sample: int, side: int) -> int | None:
        sample += side * int(lead_mv[sample::side][: samples(10)].argmin())
        beyond = lead_mv[sample::side][1 : reach + 1]
        is_wave = beyond.size and beyond.min() >= lead_mv[sample] <= beyond.max() - SMALLEST_WAVE_MV
        return sample if is_wave else None

    return [{"q": trough(beat.q, -1), "r": beat.r, "s": trough(beat.s, 1)} for beat in beats]


def _count(
    picture: LeadPicture, beats: list[dict[str, int | None]], patterns: np.ndarray, shapes: np.ndarray
) -> None:
    """Each true peak labels the nearest corner."""
    ink = wang.binary_image(picture.crop)
    x, y = wang_qrs.harris_corners(ink)
    codes = wang_qrs.binary_patterns(ink, x, y)
    for beat in beats:
        for wave, name in enumerate(WAVES):
            if (sample := beat[name]) is None:
                continue
            distances = np.hypot(x - picture.x_px[sample], y - picture.y_px[sample])
            if distances.min(initial=np.inf) <= MATCH_PX:
                corner = distances.argmin()
                amplitude_mv = (picture.crop.baseline_px[0] - y[corner]) / PX_PER_MV
                from_r_s = abs(x[corner] - picture.x_px[beat["r"]]) / PX_PER_S
                patterns[wave, codes[corner]] += 1
                shapes[wave, wang_qrs.bin_of(wave, np.array(amplitude_mv if name == "r" else from_r_s))] += 1
