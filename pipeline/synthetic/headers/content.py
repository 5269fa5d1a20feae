"""What a cart or a sticker is asked to print, and what the page then really shows."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from pipeline.page import Page
from pipeline.recording import Sex

DateOrder = Literal["dmy", "mdy", "ymd"]


@dataclass(frozen=True)
class Identity:
    patient_id: str | None = None
    family_name: str | None = None
    given_name: str | None = None
    middle_name: str | None = None
    birth_date: date | None = None
    age_years: int | None = None
    sex: Sex | None = None
    order_number: str | None = None


@dataclass(frozen=True)
class Measurements:
    rate_bpm: int | None = None
    pr_ms: int | None = None
    qrs_ms: int | None = None
    qt_ms: int | None = None
    qtc_ms: int | None = None
    axes_deg: tuple[int, int, int] | None = None
    """Of P, QRS and T."""


@dataclass(frozen=True)
class Filters:
    high_pass_hz: float | None = None
    low_pass_hz: float | None = None
    mains_hz: int | None = None


@dataclass(frozen=True)
class CartText:
    identity: Identity = Identity()
    recorded_at: datetime | None = None
    measurements: Measurements = Measurements()
    statements: tuple[str, ...] = ()
    filters: Filters = Filters()


@dataclass(frozen=True)
class Sticker:
    identity: Identity
    over_header: bool | None = None
    """Whether it seeks out the cart's text or keeps to free paper. None leaves that to the seed."""


@dataclass(frozen=True)
class PrintedDate:
    text: str
    order: DateOrder
    is_ambiguous: bool
    """Whether it is another valid date with day and month exchanged."""
    has_short_year: bool


@dataclass(frozen=True)
class StickerTruth:
    identity: Identity
    """Only what is printed, with the names spelled as printed."""
    birth_date: PrintedDate | None
    barcode: str
    """The patient's ID, or a visit number."""
    turn_deg: float
    lines: tuple[str, ...]


@dataclass(frozen=True)
class Truth:
    make: str
    language: str
    cart: CartText
    """Only what is printed and not covered: names as they are spelled there, the time at its precision."""
    time_precision: Literal["second", "minute"] | None
    recorded_date: PrintedDate | None
    birth_date: PrintedDate | None
    default_age_years: int | None
    """What the cart printed for want of an age. If it had no sex either, it printed a man's."""
    covered: frozenset[str]
    """The fields that the sticker hides, wholly or in part."""
    sticker: StickerTruth | None
    lines: tuple[str, ...]
    """All the text of the header and footer, covered or not."""


@dataclass(frozen=True, eq=False)
class PrintOut:
    page: Page
    truth: Truth
