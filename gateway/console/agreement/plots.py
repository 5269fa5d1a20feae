"""Lays figures out for the page's plots. Places are percentages, so that a plot fits any width."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median_high

from gateway.console.agreement.schemas import Group, Score, Share, Tally, Times

SHARES = {
    "critical": "Critical alarms",
    "needs_review": "Sent for review",
    "escalated": "Escalated",
    "unreadable": "Unreadable",
    "held": "Held",
    "filed_by_print": "Filed from the print",
}
TIMES = {
    "to_ehr": "Time to the EHR",
    "to_acknowledgement": "Time to acknowledge",
    "to_signature": "Time to sign",
}
"""The titles of a workload's figures."""
_SHARE_TOPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
_MINUTE_S = 60
_HOUR_S = 3600
_DAY_S = 86400
_TIME_TOPS_S = (
    *(2, 10, 30),
    *(_MINUTE_S * each for each in (1, 2, 4, 10, 20, 60)),
    *(_HOUR_S * each for each in (2, 4, 8, 12, 24, 48)),
)
"""The ends of an axis. Half of each is a round figure too."""


@dataclass(frozen=True)
class Mark:
    """A dot on a bar: a share in its interval, or a median and the way to its 90th percentile."""

    figure: Share | Times
    at: float
    low: float
    high: float


@dataclass(frozen=True)
class Plot:
    title: str
    is_time: bool
    top: float
    """The end of the axis, which begins at zero."""
    marks: Sequence[Mark | None]
    """One for each group; None where there was nothing to count."""


def score_in(tally: Tally, code: str) -> Score | None:
    return next((each for each in (*tally.priorities, *tally.findings) if each.code == code), None)


def mark(figure: Share | Times | None, top: float = 1) -> Mark | None:
    values = _span(figure)
    if figure is None or values is None:
        return None
    return Mark(figure, *(round(100 * min(each / top, 1), 1) for each in values))


def score_plots(groups: Sequence[Group], code: str) -> Iterator[Plot]:
    scores = [score_in(group, code) for group in groups]
    for title, name in (("Sensitivity", "sensitivity"), ("Predictive value", "positive_predictive_value")):
        yield Plot(title, False, 1, [mark(getattr(score, name, None)) for score in scores])
    yield Plot("Same priority", False, 1, [mark(group.same_priority) for group in groups])


def workload_plots(groups: Sequence[Group], among: str) -> Iterator[Plot]:
    """`among` is `of_signed` or `of_all`."""
    workloads = [getattr(group, among) for group in groups]
    for name, title in SHARES.items():
        yield _fitted(title, [getattr(each, name) for each in workloads], _share_top)
    for name, title in TIMES.items():
        yield _fitted(title, [getattr(each, name) for each in workloads], _time_top)


def _fitted(title: str, figures: Sequence[Share | Times], top_for: Callable[[float], float]) -> Plot:
    """The axis holds every dot and most bars. One group of a few ECGs must not flatten the others."""
    spans = [span for span in map(_span, figures) if span] or [(0, 0, 0)]
    top = top_for(max(*(at for at, _, _ in spans), median_high(high for _, _, high in spans)))
    return Plot(title, top_for is _time_top, top, [mark(each, top) for each in figures])


def _share_top(highest: float) -> float:
    return next(top for top in _SHARE_TOPS if top >= highest)


def _time_top(highest_s: float) -> float:
    whole_days_s = 2 * _DAY_S * math.ceil(highest_s / (2 * _DAY_S))
    return next((top for top in _TIME_TOPS_S if top >= highest_s), whole_days_s)


def _span(figure: Share | Times | None) -> tuple[float, float, float] | None:
    """The dot, and the two ends of the bar."""
    if isinstance(figure, Share) and figure.value is not None and figure.interval:
        return figure.value, *figure.interval
    if isinstance(figure, Times) and figure.median_s is not None and figure.p90_s is not None:
        return figure.median_s, figure.median_s, figure.p90_s
    return None
