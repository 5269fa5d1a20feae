"""A lead whose every peak is known, and pictures of it."""

from dataclasses import replace

import numpy as np

from pipeline.synthetic.lead_pictures import print_lead
from pipeline.synthetic.pages.render import Stationery

PALE_GRID = Stationery(major_strength=0.6, minor_strength=0.35)
R_TIMES_S = (0.5, 1.3, 2.1)
# Seconds from R, millivolts and width in seconds.
WAVES = {
    "p": (-0.16, 0.12, 0.022),
    "q": (-0.036, -0.2, 0.008),
    "r": (0, 1.2, 0.011),
    "s": (0.04, -0.35, 0.009),
    "t": (0.26, 0.3, 0.045),
}


def lead(r_times_s=R_TIMES_S, seconds=2.6, **changed):
    time_s = np.arange(round(seconds * 500)) / 500
    waves = (WAVES | changed).values()
    bumps = [
        mv * np.exp(-0.5 * ((time_s - r - at) / width) ** 2) for r in r_times_s for at, mv, width in waves
    ]
    return np.sum(bumps, 0).astype(np.float32)


def picture(lead_mv=None, stationery=PALE_GRID, kind="clean"):
    """Seed 1 leaves a clean picture uncompressed."""
    return print_lead(lead() if lead_mv is None else lead_mv, stationery, kind, np.random.default_rng(1))


def repainted(printed, image):
    return replace(printed, crop=replace(printed.crop, image=np.ascontiguousarray(image, np.uint8)))


def shadowed(printed):
    width = printed.crop.image.shape[1]
    return repainted(printed, printed.crop.image * np.interp(range(width), (150, 350), (1, 0.3))[:, None])


def errors_px(method, printed):
    heights = method.trace(printed.crop).y_px
    return heights - np.interp(np.arange(len(heights)), printed.x_px, printed.y_px)


def snr_db(method, printed):
    """A column that was not read counts as 2 mm off."""
    return 10 * np.log10(printed.y_px.var() / np.mean(np.nan_to_num(errors_px(method, printed), nan=16) ** 2))


def unchanged(first, *_):
    return first
