"""Finds leads that lack much of their signal, though little of their length: the tall part went unread."""

import numpy as np

from pipeline.digitize.masks import long_stretches, stretches
from pipeline.digitize.rectify.grid_spectrum import Matrix
from pipeline.digitize.rectify.lighting import PX_PER_MM
from pipeline.digitize.signal.sampling import Segment
from pipeline.recording import RATE_HZ, Samples

AWAY_S = 0.2
"""A tall QRS complex that the paper clips is back sooner."""
FAR_MM = 8
"""From the middle of the lead."""
EDGE_MM = 1.5
LEVEL_MM = 0.1
RAIL_S = 0.5
"""A drifting baseline turns round sooner."""
# Set on generated pages and so that hardly any reference page is doubted.
MOST_DOUBTFUL_OF_LEAD = 0.45
"""Of its power."""
END_S = 0.15
"""A beat that lies this near a lead's end is cut, and is not measured anyway."""
TANGLED_PAGE = (0.02, 0.04)
"""The share of a page's power that is expected to be wrong. From here, all beats may be wrong alike."""
MOST_WRONG_BUT_KEPT_S = (0.075, 0.02)
"""At those two shares. The sum of a lead's chances, where none is high enough to leave the sample out."""
LEAST_CHANCE = 0.07
"""Every steep stroke has a small chance, and those would add up on any page with tall complexes."""
NOISE_MV = 0.1


def runs_off_the_paper(segment: Segment, extent_px: tuple[float, float], page_height_px: int) -> bool:
    """For a time it is unread beyond the picture or far from its row, or lies level at its own extreme.

    `extent_px` is where the page's rows start and end.
    """
    y = segment.y_px[(segment.x_px > extent_px[0]) & (segment.x_px < extent_px[1])]
    read = np.isfinite(y)
    if not read.any():
        return False
    ordered = np.sort(y[read])
    top, middle, bottom = ordered[(len(ordered) * np.array([0.02, 0.5, 0.98])).astype(int)]
    is_far = np.abs(y - middle) > FAR_MM * PX_PER_MM
    is_outside = is_far | (np.minimum(y, page_height_px - y) < EDGE_MM * PX_PER_MM)
    least = AWAY_S * RATE_HZ
    for start, stop in stretches(~read):
        beside = [at for at in (start - 1, stop) if 0 <= at < len(y)]
        if stop - start >= least and is_outside[beside].any():
            return True
    return any(_lies_level_at(y, extreme, middle) for extreme in (top, bottom))


def _lies_level_at(y_px: Matrix, extreme_px: float, middle_px: float) -> bool:
    """Beats can stand on such a rail, so its stretches are summed."""
    level = long_stretches(np.abs(y_px - extreme_px) < LEVEL_MM * PX_PER_MM, AWAY_S * RATE_HZ)
    away_mm = abs(extreme_px - middle_px) / PX_PER_MM
    return bool(
        level.any() and (away_mm > FAR_MM or (away_mm > FAR_MM / 2 and level.sum() > RAIL_S * RATE_HZ))
    )


def wrong_but_kept(segments: list[Segment]) -> list[Segment]:
    """Those of which too much is expected to be wrong, though no stretch is doubtful enough to leave out."""
    if not segments:
        return []
    expected = sum(_power(segment) @ _chances(segment) for segment in segments)
    share = expected / sum(_total(_power(segment)) for segment in segments)
    most_s = np.interp(share, TANGLED_PAGE, MOST_WRONG_BUT_KEPT_S)
    return [segment for segment in segments if _wrong_but_kept_s(segment) > most_s]


def has_lost_its_waves(segment: Segment) -> bool:
    inner = slice(round(END_S * RATE_HZ), -round(END_S * RATE_HZ))
    power = _power(segment)[inner]
    return bool(power[np.isnan(segment.trusted_mv[inner])].sum() > MOST_DOUBTFUL_OF_LEAD * _total(power))


def _power(segment: Segment) -> Samples:
    return np.nan_to_num(segment.samples_mv) ** 2


def _total(power: Samples) -> float:
    return max(float(power.sum()), NOISE_MV**2 * len(power), 1e-6)


def _wrong_but_kept_s(segment: Segment) -> float:
    return float(_chances(segment)[np.isfinite(segment.trusted_mv)].sum()) / RATE_HZ


def _chances(segment: Segment) -> np.ndarray:
    if segment.error_chances is None:
        return np.zeros(len(segment.samples_mv))
    return segment.error_chances * (segment.error_chances > LEAST_CHANCE)
