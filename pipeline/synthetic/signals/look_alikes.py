"""What raises the ST segment or the T wave without an occlusion, added to real beats for training."""

import numpy as np
from numpy.random import Generator

from pipeline.recording import Samples
from pipeline.synthetic.signals.injuries import IN_QRS, PHASE, bump, chest, limb, plateau, with_waves
from pipeline.triage.shape_inputs import BEFORE_P, WAVE_POINTS

T_PEAK = WAVE_POINTS - 8


def with_early_repolarization(
    rng: Generator, beat_mv: Samples, timings_ms: Samples
) -> tuple[Samples, Samples]:
    """Large complexes, elevation in step with each lead's own T wave, and a notch after a tall R."""
    grown = beat_mv[:, :WAVE_POINTS] * np.where(IN_QRS, rng.uniform(1.1, 1.6), rng.uniform(1.1, 1.7))
    r_mv = grown[:, IN_QRS].max(axis=1, keepdims=True) + grown[:, IN_QRS].min(axis=1, keepdims=True)
    notch = rng.uniform(0, 0.15) * r_mv.clip(0, 2) * bump(rng.uniform(-0.2, 0), 0.1, 0.07)
    raised = rng.uniform(0.05, 0.22) * grown[:, [T_PEAK]] * plateau(rng)
    shorter = np.array([0, rng.uniform(0, 25), 0], np.float32)
    return with_waves(beat_mv, grown + notch + raised), timings_ms - shorter


def with_pericarditis(rng: Generator, beat_mv: Samples, timings_ms: Samples) -> tuple[Samples, Samples]:
    """Elevation towards the apex, which no lead but aVR and V1 mirrors, after a depressed PR segment."""
    facing = limb(rng.uniform(30, 62)) + rng.uniform(0.7, 1.4) * chest(rng.uniform(3.5, 5), 1.9)
    facing -= rng.uniform(0.3, 0.8) * chest(1, 0.7)
    st_mv = rng.uniform(0.06, 0.28)
    pr_mv = rng.uniform(0, 0.5) * st_mv
    course = (st_mv - pr_mv) * plateau(rng) + pr_mv * (1 + PHASE).clip(0, 1)
    changed = with_waves(beat_mv, beat_mv[:, :WAVE_POINTS] + facing[:, None] * course)
    changed[:, BEFORE_P] += pr_mv * facing * (beat_mv[:, BEFORE_P] != 0)
    return changed, timings_ms * np.array([1, 0.92, rng.uniform(0.65, 1)], np.float32)


def with_peaked_t(rng: Generator, beat_mv: Samples, timings_ms: Samples) -> tuple[Samples, Samples]:
    """The narrow, tall T waves of hyperkalaemia."""
    own_mv = beat_mv[:, :WAVE_POINTS]
    width = rng.uniform(0.07, 0.11)
    peaked = 0.4 * own_mv + own_mv[:, [T_PEAK]] * rng.uniform(1.8, 3) * bump(0.68, width, width)
    return with_waves(beat_mv, np.where(IN_QRS, own_mv, peaked)), timings_ms


def enlarged(rng: Generator, beat_mv: Samples, timings_ms: Samples) -> tuple[Samples, Samples]:
    """Hypertrophy or a block whose ST shifts have grown with its QRS."""
    return with_waves(beat_mv, rng.uniform(1.1, 1.7) * beat_mv[:, :WAVE_POINTS]), timings_ms


def with_foreign_waves(rng: Generator, beat_mv: Samples, timings_ms: Samples) -> tuple[Samples, Samples]:
    """A QRS or an ST-T that is turned over or far too large in neighbouring leads.

    A network that has seen only the usual diseases would take any other shape for ordinary.
    """
    waves_mv = beat_mv[:, :WAVE_POINTS].copy()
    if rng.random() < 0.35:
        leads = np.arange(6)
    else:
        first = rng.integers(6, 10)
        leads = np.arange(12)[first : first + rng.integers(3, 6)]
    part = (IN_QRS, ~IN_QRS, np.ones_like(IN_QRS))[rng.integers(3)]
    factor = rng.uniform(3, 5) if rng.random() < 0.25 else -rng.uniform(0.6, 1.6)
    waves_mv[leads] *= np.where(part, factor, 1).astype(np.float32)
    return with_waves(beat_mv, waves_mv), timings_ms
