"""Generated pictures of single leads with their truth, from which the published methods learn."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from numpy.random import Generator

from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.methods.crop import Crop, Heights, Mask
from pipeline.recording import RATE_HZ, Samples
from pipeline.synthetic.pages.capture import capture
from pipeline.synthetic.pages.drawing import Curve, Drawing
from pipeline.synthetic.pages.render import Stationery, print_window

PX_PER_S = 25 * PX_PER_MM
PX_PER_MV = 10 * PX_PER_MM
INKED = 0.4
"""A pixel belongs to the trace if the pen covers this much of it."""


@dataclass(frozen=True, eq=False)
class LeadPicture:
    crop: Crop
    ink: Mask
    x_px: Heights
    y_px: Heights
    """Where each sample was printed."""


def print_lead(
    lead_mv: Samples, stationery: Stationery, kind: str, rng: Generator, height_mm: int = 56
) -> LeadPicture:
    """At 25 mm/s and 10 mm/mV, at the resolution of a straightened page, through one of the captures."""
    x_mm = np.arange(len(lead_mv)) / RATE_HZ * PX_PER_S / PX_PER_MM
    y_mm = (
        height_mm / 2 - np.nan_to_num(lead_mv - np.nanmedian(lead_mv)).astype(float) * PX_PER_MV / PX_PER_MM
    )
    width_mm = int(x_mm[-1])
    window = (0, 0, width_mm, height_mm)
    size_px = (round(width_mm * PX_PER_MM), round(height_mm * PX_PER_MM))
    drawing = Drawing(width_mm, height_mm, window, [Curve(x_mm, y_mm, None)])
    image = capture(print_window(drawing, stationery, window, size_px)[0], kind, PX_PER_MM, rng)
    pen_only = Stationery(major="none", minor="none", pen_mm=stationery.pen_mm, nib_mm=stationery.nib_mm)
    bare = print_window(drawing, replace(pen_only, jagged=stationery.jagged), window, size_px)[0]
    crop = Crop(image, np.full(size_px[0], size_px[1] / 2 - 0.5))
    ink = cv2.extractChannel(bare, 0) < 255 * (1 - INKED)
    return LeadPicture(crop, ink, x_mm * PX_PER_MM - 0.5, y_mm * PX_PER_MM - 0.5)
