"""The chance that each stretch of a trace is wrong, and the leaving out of those that probably are."""

from dataclasses import replace
from functools import cache

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor, nn

from pipeline.digitize.detect.ink import Ink
from pipeline.digitize.masks import Mask, long_stretches
from pipeline.digitize.rectify.grid_spectrum import Plane
from pipeline.digitize.signal.error_signs import SIGNS, error_signs
from pipeline.digitize.signal.sampling import Segment
from pipeline.networks import load_weights
from pipeline.networks.inference import for_inference
from pipeline.networks.layers import Residual, convolution

CHANNELS = 24
DILATIONS = (2, 4, 8, 16)
REACH_PX = sum(DILATIONS) + 1
"""To each side: a whole QRS complex at 25 mm/s."""
USUAL_LOG_ODDS = -5
"""Where training starts: few heights are wrong."""
GAP_PX = 8
"""Between two leads that are judged in one run."""
# Set on generated pages that the network had not seen, and so that few reference pages lose anything.
PROBABLY_WRONG = 0.4
PERHAPS_WRONG = 0.1
"""A doubtful stretch reaches to each side as far as the chance stays over this."""
LEAST_STRETCH_PX = 4
"""20 ms at 25 mm/s. A briefer error moves a peak at most, and the median beat outvotes it."""
STUB_PX = (18, 36)
BREAK_BEFORE_STUB = 0.3
"""What follows a doubt so near a lead's end never returns to the baseline, and may be another row's."""


class ConfidenceNetwork(nn.Module):
    """From the signs along a trace to the log odds that each height is 2 mm or more off the true one."""

    def __init__(self) -> None:
        super().__init__()
        # Without batch norms, since its batches hold far more errors than a page does.
        self.layers = nn.Sequential(
            convolution(len(SIGNS), CHANNELS, 3, normed=False),
            *(Residual(CHANNELS, 3, dilation, normed=False) for dilation in DILATIONS),
            nn.Conv2d(CHANNELS, 1, 1),
        )

    def forward(self, signs: Tensor) -> Tensor:
        """From (n, signs, columns) to (n, columns)."""
        return self.layers(signs[:, :, None])[:, 0, 0] + USUAL_LOG_ODDS


@cache
def confidence_network() -> ConfidenceNetwork:
    return for_inference(load_weights(ConfidenceNetwork(), "confidence"))


def with_doubts_marked(segments: list[Segment], ink: Ink) -> list[Segment]:
    """A vector page's own paths are beyond doubt."""
    if not len(ink.x) or all(segment.cell.row.path_px is not None for segment in segments):
        return segments
    marked = []
    all_chances = _chances(error_signs(ink, [each.cell for each in segments]))
    for segment, chances in zip(segments, all_chances, strict=True):
        if len(chances) and segment.cell.row.path_px is None:
            chances *= np.isfinite(segment.cell.row.y_px[segment.cell.columns])
            at = (np.rint(segment.x_px).astype(int) - segment.cell.columns.start).clip(0, len(chances) - 1)
            doubtful = doubtful_columns(chances)[at]
            segment = replace(
                segment, error_chances=chances[at], doubtful=doubtful if doubtful.any() else None
            )
        marked.append(segment)
    return marked


def in_one_run(of_leads: list[Plane], between: float = 0) -> Plane:
    """Joins arrays along their columns, with a gap after each."""
    gap = np.full((*of_leads[0].shape[:-1], GAP_PX), between, of_leads[0].dtype)
    return np.concatenate([part for each in of_leads for part in (each, gap)], -1)


def _chances(signs: list[Plane]) -> list[Plane]:
    with torch.inference_mode():
        chances = confidence_network()(torch.from_numpy(in_one_run(signs))[None])[0].sigmoid().numpy()
    stops = np.cumsum([each.shape[1] + GAP_PX for each in signs])
    return [each[:-GAP_PX] for each in np.split(chances, stops[:-1])]


def doubtful_columns(chances: Plane) -> Mask:
    cores = long_stretches(chances > PROBABLY_WRONG, LEAST_STRETCH_PX)
    for way in (1, -1):
        breaks = STUB_PX[0] + np.flatnonzero(chances[::way][slice(*STUB_PX)] > BREAK_BEFORE_STUB)
        cores[::way][: breaks.max(initial=-1) + 1] = True
    return ndimage.binary_propagation(cores, mask=chances > PERHAPS_WRONG) if cores.any() else cores
