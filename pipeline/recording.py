"""The signal that every source yields and every later stage reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal

import numpy as np
from numpy.typing import NDArray

RATE_HZ = 500
LIMB_LEADS = ("I", "II", "III", "aVR", "aVL", "aVF")
CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
LEADS = LIMB_LEADS + CHEST_LEADS
RIGHT_LEADS = ("V3R", "V4R", "V5R", "V6R")
POSTERIOR_LEADS = ("V7", "V8", "V9")
ADDED_LEADS = RIGHT_LEADS + POSTERIOR_LEADS
LIMB_SUMS: tuple[dict[str, float], ...] = (
    {"I": 1, "III": 1, "II": -1},
    {"aVR": 1, "aVL": 1, "aVF": 1},
    {"I": 0.5, "II": 0.5, "aVR": 1},
)
"""Sums of limb leads that are zero on every ECG."""

CART_MEASUREMENTS = ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "p_axis_deg", "qrs_axis_deg", "t_axis_deg")

Samples = NDArray[np.float32]
Sex = Literal["male", "female"]


@dataclass(frozen=True)
class Filters:
    """The filters that the cart says it applied. None where it says nothing, or that one was off."""

    high_pass_hz: float | None = None
    """The lower end of the pass band, such as 0.05: the baseline filter."""
    low_pass_hz: float | None = None
    """The upper end, such as 150: the muscle filter."""
    notch_hz: float | None = None
    """The mains filter."""

    @classmethod
    def stated(
        cls, high_pass_hz: float | None, low_pass_hz: float | None, notch_hz: float | None
    ) -> "Filters":
        """Leaves out what no such filter can be, as the 0 that carts write for one that is off."""
        return cls(_within(high_pass_hz, 0.001, 5), _within(low_pass_hz, 10, 5000), _within(notch_hz, 15, 65))


def _within(value: float | None, lowest: float, highest: float) -> float | None:
    return float(value) if value and lowest <= value <= highest else None


@dataclass(frozen=True, eq=False)
class Recording:
    """Twelve leads at 500 Hz, each at the time it was recorded and NaN where it was not read."""

    samples_mv: Samples
    """Shape (12, samples), in the order of LEADS."""
    unnamed_mv: tuple[Samples, ...] = ()
    """Traces whose lead is not known. They can give a rate, never a finding."""
    age_years: float | None = None
    sex: Sex | None = None
    acquired_at: datetime | None = None
    doubtful_leads: tuple[str, ...] = ()
    """Leads that were read but are not trusted. They can show a finding, but not rule one out."""
    doubt: str = ""
    """Why the file says that they are not to be trusted, as a sentence for a ward clerk, if it does."""
    cart_statements: tuple[str, ...] = ()
    """The interpretation that the cart stored or printed, one line each, in its own words."""
    cart_rate_bpm: float | None = None
    pacing_spikes_s: tuple[float, ...] = ()
    """Seconds from the start, in order, as the cart marked them or the page shows them."""
    filters: Filters = Filters()
    added_mv: Mapping[str, Samples] = field(default_factory=dict)
    """Those of ADDED_LEADS that were recorded, in that order, each as long as the twelve."""
    resolution_mv: float = 0.0
    """The height of one pixel of the received picture; 0 for a digital recording."""
    cart_measurements: Mapping[str, float] = field(default_factory=dict)
    """Those of CART_MEASUREMENTS that the cart stored or printed."""

    def lead(self, name: str) -> Samples:
        """One of the twelve, or an added lead that was recorded."""
        return self.added_mv[name] if name in self.added_mv else self.samples_mv[LEADS.index(name)]

    @property
    def lead_names(self) -> tuple[str, ...]:
        """The twelve, read or not, and then the added leads that were recorded."""
        return LEADS + tuple(self.added_mv)

    @property
    def all_samples_mv(self) -> Samples:
        """A row for each of `lead_names`."""
        return np.vstack([self.samples_mv, *self.added_mv.values()]) if self.added_mv else self.samples_mv

    def with_all_samples(self, samples_mv: Samples) -> "Recording":
        """With other rows in place of `all_samples_mv`."""
        added_mv = dict(zip(self.added_mv, samples_mv[len(LEADS) :], strict=True))
        return replace(self, samples_mv=samples_mv[: len(LEADS)], added_mv=added_mv)

    @property
    def leads_read(self) -> tuple[str, ...]:
        """Those of the twelve that have samples."""
        return tuple(name for name in LEADS if np.isfinite(self.lead(name)).any())

    @property
    def duration_s(self) -> float:
        return self.samples_mv.shape[1] / RATE_HZ


def true_runs(mask: np.ndarray, shortest: int = 1) -> list[tuple[int, int]]:
    """Start and end (exclusive) of each stretch where the mask holds."""
    runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [(start, end) for start, end in runs[runs[:, 1] - runs[:, 0] >= shortest].tolist()]
