"""What is printed on a page beside its traces, as data. It names the patient, so it never goes into a log."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, time
from typing import Literal

from pipeline.criteria import ADULT_YEARS
from pipeline.recording import Sex

SURE = 0.9
"""From this confidence on, a value is taken as printed. It was set on generated pages."""
LEGIBLE = 0.5
"""Below this a value is noise."""
DEFAULT_AGES_YEARS = (40, 50)
"""With no age entered, one make prints a man of 40 and another a man of 50."""

Label = Literal["own", "none", "unknown", "unlikely"]
"""What a value stands behind: a label for just such a value, no label, or one that is not in the table.

An unlikely value has no label, and is more probably something else: a ward's name, or the day of admission.
"""
DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Place:
    """From the top left corner of the straightened page. Print beyond that picture's edge lies outside it."""

    page: int
    left_mm: float
    top_mm: float
    right_mm: float
    bottom_mm: float

    def is_within(self, gap_mm: float, other: "Place") -> bool:
        across_mm = max(self.left_mm - other.right_mm, other.left_mm - self.right_mm)
        down_mm = max(self.top_mm - other.bottom_mm, other.top_mm - self.bottom_mm)
        return self.page == other.page and max(across_mm, down_mm) <= gap_mm


@dataclass(frozen=True, kw_only=True)
class Printed:
    text: str
    place: Place
    confidence: float
    """From 0 to 1: that of its weakest sign, or for words the mean. A PDF's own text has 1."""
    label: Label = "none"

    @property
    def is_sure(self) -> bool:
        return self.confidence >= SURE


@dataclass(frozen=True, kw_only=True)
class PrintedId(Printed):
    with_label: str = ""
    """Where the label touches the number, as in MRN-123, the two together may be the ID."""

    @property
    def readings(self) -> tuple[str, ...]:
        return (self.text, self.with_label) if self.with_label else (self.text,)


@dataclass(frozen=True, kw_only=True)
class PrintedName(Printed):
    weakest_sign: float
    """The lowest confidence of a letter. One letter can tell twins apart."""


@dataclass(frozen=True, kw_only=True)
class PrintedNumber(Printed):
    value: float


@dataclass(frozen=True, kw_only=True)
class PrintedSex(Printed):
    sex: Sex


@dataclass(frozen=True, kw_only=True)
class PrintedDate(Printed):
    days: Mapping[DateOrder, date]
    """The day for each order in which it can be read. 05/06/2025 has two, and 05-JUN-2025 one."""
    clock: time | None = None
    has_century: bool = True

    @property
    def earliest(self) -> date:
        """With the year last, if it can be read so."""
        return min([day for order, day in self.days.items() if order != "ymd"] or self.days.values())

    @property
    def must_be_a_birth_date(self) -> bool:
        """Nothing else on a page is so old and has no time of day. But 10/18/71 may be the axes."""
        is_spelled_out = self.has_century or any(map(str.isalpha, self.text))
        return is_spelled_out and not self.clock and self.earliest.year < date.today().year - ADULT_YEARS

    def can_be(self, day: date) -> bool:
        years = 10_000 if self.has_century else 100
        return any(
            (each.year % years, each.month, each.day) == (day.year % years, day.month, day.day)
            for each in self.days.values()
        )


@dataclass(frozen=True)
class PrintedHeader:
    """The header, footer and stickers together. They may be of different people, so each field is a list."""

    ids: tuple[PrintedId, ...] = ()
    """Patient IDs, and numbers without a label that may be one, or an order's."""
    order_numbers: tuple[PrintedId, ...] = ()
    names: tuple[PrintedName, ...] = ()
    """As printed, in either order. Without a label it is any short line that may be a name."""
    birth_dates: tuple[PrintedDate, ...] = ()
    """Any date without a label or a time of day is listed too: as "unlikely", unless an age follows."""
    ages: tuple[PrintedNumber, ...] = ()
    """In years, without a cart's default."""
    sexes: tuple[PrintedSex, ...] = ()
    """Without a cart's default."""
    times: tuple[PrintedDate, ...] = ()
    """Of the recording, in the cart's local time: not of birth, a prior ECG, confirmation or printing."""
    measurements: Mapping[str, PrintedNumber] = field(default_factory=dict)
    """The cart's own, by the field names of `Measurements`."""
    settings: Mapping[str, PrintedNumber] = field(default_factory=dict)
    """`speed_mm_s`, `gain_mm_mv`, `high_pass_hz`, `low_pass_hz` and `notch_hz`.

    Of two gains, as in 10/5 mm/mV, the first is `limb_gain_mm_mv`.
    """
    statements: tuple[Printed, ...] = ()
    """The cart's reading, line by line."""
    unread_stickers: tuple[Place, ...] = ()
    """Each may name somebody else."""

    def __add__(self, other: "PrintedHeader") -> "PrintedHeader":
        """For an ECG that is printed over two pages."""
        return PrintedHeader(
            self.ids + other.ids,
            self.order_numbers + other.order_numbers,
            self.names + other.names,
            self.birth_dates + other.birth_dates,
            self.ages + other.ages,
            self.sexes + other.sexes,
            self.times + other.times,
            {**other.measurements, **self.measurements},
            {**other.settings, **self.settings},
            self.statements or other.statements,
            self.unread_stickers + other.unread_stickers,
        )
