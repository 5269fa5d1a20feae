"""Counts, rates and their 95 % intervals."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from pipeline.interpretation import State

_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Proportion:
    count: int
    total: int

    @property
    def value(self) -> float | None:
        return self.count / self.total if self.total else None

    @property
    def interval(self) -> tuple[float, float] | None:
        """Wilson's score interval."""
        if not self.total:
            return None
        return _wilson_low(self.count, self.total), 1 - _wilson_low(self.total - self.count, self.total)

    def __str__(self) -> str:
        if not self.interval:
            return "-"
        low, high = self.interval
        return f"{self.value:.3f} ({self.count}/{self.total}; {low:.3f}-{high:.3f})"


def _wilson_low(count: int, total: int) -> float:
    """SciPy gives the same, but takes a millisecond, and the console asks for thousands at a time."""
    if not count:
        return 0.0
    margin = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4)
    return (count + _Z**2 / 2 - margin) / (total + _Z**2)


@dataclass(frozen=True)
class Confusion:
    """One finding against its labels. An indeterminate result counts as not flagged."""

    true_positives: int = 0
    false_positives: int = 0
    false_negatives: int = 0
    true_negatives: int = 0
    indeterminate: int = 0

    @classmethod
    def of(cls, cases: Iterable[tuple[bool | None, State]]) -> "Confusion":
        """From pairs of label and result. A case whose label is None is left out."""
        known = [(bool(truth), state) for truth, state in cases if truth is not None]
        flagged = [(truth, state == "present") for truth, state in known]
        return cls(
            flagged.count((True, True)),
            flagged.count((False, True)),
            flagged.count((True, False)),
            flagged.count((False, False)),
            sum(state == "indeterminate" for _, state in known),
        )

    @property
    def sensitivity(self) -> Proportion:
        return Proportion(self.true_positives, self.true_positives + self.false_negatives)

    @property
    def specificity(self) -> Proportion:
        return Proportion(self.true_negatives, self.true_negatives + self.false_positives)

    @property
    def precision(self) -> Proportion:
        return Proportion(self.true_positives, self.true_positives + self.false_positives)

    @property
    def indeterminate_rate(self) -> Proportion:
        return Proportion(self.indeterminate, self.sensitivity.total + self.specificity.total)

    @property
    def f1(self) -> float | None:
        total = 2 * self.true_positives + self.false_positives + self.false_negatives
        return 2 * self.true_positives / total if total else None

    @property
    def f1_interval(self) -> tuple[float, float] | None:
        """F1 is 2J / (1 + J) for the proportion J = TP / (TP + FP + FN), so J's interval carries over."""
        overlap = Proportion(self.true_positives, self.sensitivity.total + self.false_positives).interval
        return overlap and (2 * overlap[0] / (1 + overlap[0]), 2 * overlap[1] / (1 + overlap[1]))


@dataclass(frozen=True)
class Errors:
    """Measured minus true values. `missed` counts true values for which nothing was measured."""

    values: tuple[float, ...] = ()
    missed: int = 0

    @classmethod
    def of(cls, cases: Iterable[tuple[float | None, float | None]]) -> "Errors":
        """From pairs of true and measured value. A case whose true value is None is left out."""
        known = [(truth, measured) for truth, measured in cases if truth is not None]
        values = tuple(measured - truth for truth, measured in known if measured is not None)
        return cls(values, len(known) - len(values))

    @property
    def mean(self) -> float | None:
        return float(np.mean(self.values)) if self.values else None

    @property
    def standard_deviation(self) -> float | None:
        return float(np.std(self.values, ddof=1)) if len(self.values) > 1 else None

    @property
    def median_absolute(self) -> float | None:
        return float(np.median(np.abs(self.values))) if self.values else None

    def within(self, limit: float) -> Proportion:
        """A missed value counts as outside the limit."""
        return Proportion(sum(abs(value) < limit for value in self.values), len(self.values) + self.missed)
