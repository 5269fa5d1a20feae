"""Injury currents, their look-alikes and other strange shapes, added to real beats for the shape network.

Real occlusions are too few to learn from. The directions follow the leads that face each wall.
"""

import numpy as np
from numpy.random import Generator

from pipeline.measure.intervals_and_axes import LEAD_VECTORS
from pipeline.recording import Samples
from pipeline.synthetic.signals.distortions import smooth_step
from pipeline.triage.shape_network import QRS_POINTS, T_POINTS

PHASE = np.r_[np.linspace(-0.95, -0.05, QRS_POINTS), np.linspace(0.04, 1, T_POINTS)]
"""From -1 at QRS onset, by 0 at the J point, to 1 at the end of the T wave."""
IN_QRS = PHASE < 0
_ANGLES, _LENGTHS = np.array(list(LEAD_VECTORS.values())).T


def _limb(degrees: float) -> np.ndarray:
    return _LENGTHS * np.cos(np.radians(_ANGLES - degrees))


def _chest(centre: float, width: float) -> np.ndarray:
    """`centre` counts from 1 at V1."""
    return np.exp(-0.5 * ((np.arange(1, 7) - centre) / width) ** 2)


def _bump(centre: float, rise: float, fall: float) -> np.ndarray:
    return np.exp(-0.5 * ((PHASE - centre) / np.where(centre > PHASE, rise, fall)) ** 2)


def _wall(rng: Generator, wall: str) -> np.ndarray:
    """How much of the current each lead sees."""

    def perhaps(most: float) -> float:
        return rng.uniform(0, most) if rng.random() < 0.6 else 0.0

    if wall == "inferior":
        limb = _limb(rng.uniform(75, 130))
        chest = (
            perhaps(0.8) * _chest(6, 1.2)
            - perhaps(1.3) * _chest(2.1, 1)
            + perhaps(0.4) * _chest(rng.uniform(0, 4), 1)
        )
    elif wall == "anterior":
        limb = perhaps(0.6) * _limb(rng.uniform(-90, -15)) + perhaps(0.2) * _limb(50)
        chest = _chest(rng.uniform(1.7, 4), rng.uniform(0.9, 1.9)) - perhaps(0.2) * _chest(6, 1)
    elif wall == "lateral":
        limb = _limb(rng.uniform(-70, -5))
        chest = perhaps(1) * _chest(2, 0.7) + perhaps(1) * _chest(5.5, 1.2) - perhaps(0.4) * _chest(1, 1.5)
    else:
        limb = perhaps(0.4) * _limb(rng.uniform(40, 120))
        chest = perhaps(0.5) * _chest(6.5, 1) - _chest(rng.uniform(2, 3.2), 1.1)
    return np.r_[limb, chest * np.exp(rng.normal(0, 0.15, 6))][:, None]


def _plateau(rng: Generator) -> np.ndarray:
    return smooth_step(PHASE, rng.uniform(-0.6, -0.25), rng.uniform(-0.15, 0.05)) - smooth_step(
        PHASE, rng.uniform(0.4, 0.75), 1
    )


def with_injury(rng: Generator, beat_mv: Samples) -> Samples:
    wall = rng.choice(["inferior", "anterior", "lateral", "posterior"], p=[0.36, 0.44, 0.12, 0.08])
    stage = rng.choice(["raised", "hyperacute", "evolved", "massive"], p=[0.45, 0.15, 0.28, 0.12])
    facing, size = _wall(rng, wall), 1.6 if wall == "anterior" else 1.0
    st_mv = size * np.exp(rng.uniform(np.log(0.08), np.log(0.55)))
    t_mv = rng.uniform(0, 1.2) * st_mv + size * rng.uniform(0, 0.25)
    st_shape = _plateau(rng)
    t_wave = _bump(rng.uniform(0.48, 0.68), rng.uniform(0.16, 0.3), rng.uniform(0.11, 0.16)) * ~IN_QRS
    if wall == "posterior":
        st_mv, t_mv = max(st_mv, 0.12), rng.uniform(-0.15, 0.1)
    elif stage == "hyperacute":
        st_mv = rng.uniform(-0.2 if wall == "anterior" else 0.02, 0.1)
        t_mv = size * rng.uniform(0.25, 0.7)
    elif stage == "evolved":
        # The end of the T wave turns over first, while the ST segment is still raised.
        st_mv, t_mv = max(st_mv, 0.13 * size), -rng.uniform(0, 0.45)
        t_wave = _bump(rng.uniform(0.65, 0.8), 0.11, 0.1)
    elif stage == "massive":
        # QRS and T merge into one wave, which may fall from its start like a shark's fin.
        st_mv, t_mv = size * rng.uniform(0.35, 1.3), rng.uniform(-0.25, 0.2)
        rise = smooth_step(PHASE, rng.uniform(-0.9, -0.5), rng.uniform(-0.45, -0.05))
        st_shape = rise * (1 - smooth_step(PHASE, rng.uniform(-0.4, 0.5), rng.uniform(0.6, 1)))
    lost_t = rng.uniform(0.3, 1) if stage in ("evolved", "massive") else rng.uniform(0, 0.5)
    if stage == "raised" and rng.random() < 0.25:
        st_mv, t_mv, lost_t = max(st_mv, 0.15 * size), 0, 0
    injured = beat_mv * (1 - np.abs(facing).clip(0, 1) * ~IN_QRS * lost_t) + facing * (
        st_mv * st_shape + t_mv * t_wave
    )
    if rng.random() < (0.85 if stage == "evolved" else 0.45):
        # Muscle that no longer conducts takes away the R wave that it made.
        dead = facing.clip(0, 1) * IN_QRS
        injured -= dead * (
            rng.uniform(0.2, 1) * beat_mv.clip(0) + rng.uniform(0, 0.5) * size * _bump(-0.7, 0.13, 0.16)
        )
    return injured.astype(np.float32)


def with_early_repolarization(rng: Generator, beat_mv: Samples) -> Samples:
    """Large complexes, and elevation in step with each lead's own T wave."""
    grown = beat_mv * np.where(IN_QRS, rng.uniform(1.1, 1.5), rng.uniform(1.1, 1.6))
    t_mv = grown[:, [-8]]
    return (grown + rng.uniform(0.05, 0.2) * t_mv * _plateau(rng)).astype(np.float32)


def with_pericarditis(rng: Generator, beat_mv: Samples) -> Samples:
    """Elevation towards the apex, which no lead but aVR and V1 mirrors."""
    facing = np.r_[_limb(rng.uniform(35, 62)), _chest(rng.uniform(3.8, 5), 2) - 0.45 * _chest(1, 0.6)][
        :, None
    ]
    return (beat_mv + rng.uniform(0.07, 0.24) * facing * (_plateau(rng) + 0.3 * (PHASE > 0.6))).astype(
        np.float32
    )


def with_peaked_t(rng: Generator, beat_mv: Samples) -> Samples:
    """The narrow, tall T waves of hyperkalaemia."""
    t_mv = beat_mv[:, [-8]] * rng.uniform(1.8, 3)
    width = rng.uniform(0.07, 0.11)
    return np.where(IN_QRS, beat_mv, 0.4 * beat_mv + t_mv * _bump(0.68, width, width)).astype(np.float32)


def with_foreign_waves(rng: Generator, beat_mv: Samples) -> Samples:
    """A QRS or an ST-T that is turned over or far too large in neighbouring leads.

    A network that has seen only the usual diseases would take any other shape for ordinary.
    """
    changed = beat_mv.copy()
    if rng.random() < 0.35:
        leads = np.arange(6)
    else:
        first = rng.integers(6, 10)
        leads = np.arange(12)[first : first + rng.integers(3, 6)]
    part = (IN_QRS, ~IN_QRS, np.ones_like(IN_QRS))[rng.integers(3)]
    factor = rng.uniform(3, 5) if rng.random() < 0.25 else -rng.uniform(0.6, 1.6)
    changed[leads] *= np.where(part, factor, 1).astype(np.float32)
    return changed
