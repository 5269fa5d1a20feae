"""Finds dates and times of day in folded text. Where day and month could change places, both are kept."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, time
from functools import cache

from pipeline.cart_text.wording import Wording
from pipeline.printed_header import DateOrder

_EARLIEST_YEAR = 1901
"""Carts print 1900 for a birth date that was not entered."""
_DAY = r"(?P<day>[0-3]?\d)"
# OCR may drop the space between a year and an hour.
_THEN_NO_DIGIT = r"(?:(?![\d]|:\d)|(?=\d\d?:\d\d))"
_YEAR = rf"(?P<year>(?:19|20)\d\d|\d\d){_THEN_NO_DIGIT}"
_YEAR_BEFORE_CLOCK = r"(?P<year>(?:19|20)\d\d)(?= ?\d\d:\d\d)"
_NO_FOURTH_PART = r"(?![./](?!\d\d?:\d\d)\d)"
"""A version has one. A speck before the time of day is none."""
_MARK = r" ?[-/.,] ?"
_GAP = r"(?: de |[-/.,:+ ]{0,3})"
_HALF = r"[ap]\.? ?m(?![a-z])\.?"
_HALF_AFTER = rf"{_HALF}|pn\b|fm\b|(?<=\d)[ap]\b|p$"
"""With what OCR and short forms make of PM."""
_NOT_WITHIN_A_CLOCK = r"(?<!\d)(?<!\b\d:)(?<!\b\d\d:)(?<!\d:[a-z])"
"""What is left of 11:14:46 when a digit is lost must not pass for 4:46."""
_LOST_BEFORE_SECONDS = rf" (?=\d\d ?(?:{_HALF}|$))"
"""Two digits that anything else follows may be an age or a rate."""
_CLOCK = re.compile(
    rf"(?:(?<![a-z])(?P<half_before>{_HALF}) ?)?{_NOT_WITHIN_A_CLOCK}"
    r"(?P<hour>[0-2]?\d)(?: ?[:h] ?)(?P<minute>[0-5]\d)"
    rf"(?:(?: ?[:.] ?|{_LOST_BEFORE_SECONDS})?(?P<second>[0-5]\d))?(?!\d)(?: ?(?P<half>{_HALF_AFTER}))?"
)
_DOTTED_CLOCK = re.compile(r"(?<= )([0-2]?\d)[.;]([0-5]\d)(?=[.:][0-5]\d\b|$| )")
_LOST_COLONS = re.compile(
    rf"^([ ,.]{{1,2}}[0-2]?\d) ([0-5]\d)(?:[:.;]|{_LOST_BEFORE_SECONDS})([0-5]\d)(?![\d:])"
)
"""Read in part, 5 11:48 would be a time six hours later."""
_DOTTED_SECONDS = re.compile(r"(?:[01]?\d|2[0-3])\.[0-5]\d\.[0-5]\d")
_RUN_TOGETHER = re.compile(
    r" ?t?(?P<hour>[01]\d|2[0-3])[:.;]?(?P<minute>[0-5]\d)[:.;]?(?P<second>[0-5]\d)(?![\d:])"
)
_COMPACT = r"(?<!\d)(?P<year>(?:19|20)\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?=\D|$|\d{6}(?!\d))"
_DIGIT_AS_LETTER = re.compile(r"(?<![a-z])(?:[oil]{1,2}(?=\d)|b(?=:\d\d))|(?<=\d)[oilb]{1,2}(?![a-z])")
_DIGITS = str.maketrans("oilb", "0118")


@dataclass(frozen=True)
class FoundDate:
    start: int
    stop: int
    days: dict[DateOrder, date]
    has_century: bool


@dataclass(frozen=True)
class FoundClock:
    start: int
    stop: int
    clock: time


def with_digits(text: str) -> str:
    """Takes an O, l or B beside a digit for the digit that it looks like. The length stays."""
    return _DIGIT_AS_LETTER.sub(lambda match: match[0].translate(_DIGITS), text)


def find_dates(text: str, wording: Wording, *, compact_too: bool = False) -> Iterator[FoundDate]:
    """In order. Eight digits in a row may as well be an ID, so they count only with `compact_too`."""
    text = with_digits(text)
    patterns = [*_patterns(wording.months), *([re.compile(_COMPACT)] if compact_too else [])]
    matches = sorted((match for each in patterns for match in each.finditer(text)), key=lambda m: m.start())
    end = 0
    for match in matches:
        is_clock = end and match.start() == end + 1 and _DOTTED_SECONDS.fullmatch(match[0])
        if match.start() >= end and not is_clock and (days := _days(match.groupdict(), wording)):
            end = match.end()
            yield FoundDate(match.start(), end, days, len(match["year"]) == 4)


def find_clock(text: str) -> FoundClock | None:
    """The first time of day."""
    for match in _CLOCK.finditer(with_digits(text)):
        if clock := _time(match, match["half"] or match["half_before"]):
            return FoundClock(*match.span(), clock)
    return None


def clock_after_date(text: str, *, is_compact: bool) -> FoundClock | None:
    """Here 10.22 is a time of day, and so is 1022:31. Six bare digits are one only after a compact date."""
    text = _LOST_COLONS.sub(r"\1:\2:\3", with_digits(text))
    found = find_clock(_DOTTED_CLOCK.sub(r"\1:\2", text, count=1))
    match = _RUN_TOGETHER.match(text)
    if not match or (found and found.start <= match.start("hour")):
        return found
    if match[0].strip(" t").isdigit() and not is_compact:
        return found
    half = re.match(rf" ?({_HALF_AFTER})", text[match.end() :])
    clock = _time(match, half and half[1])
    return (
        FoundClock(match.start("hour"), match.end() + (half.end() if half else 0), clock) if clock else None
    )


def _time(match: re.Match[str], half: str | None) -> time | None:
    hour = int(match["hour"])
    if half and hour <= 12:
        hour = hour % 12 + (0 if half.startswith("a") else 12)
    return time(hour, int(match["minute"]), int(match["second"] or 0)) if hour < 24 else None


@cache
def _patterns(months: str) -> list[re.Pattern[str]]:
    month = rf"(?P<month>{months})"
    long_year = r"(?<!\d)(?P<year>(?:19|20)\d\d)"
    return [
        re.compile(pattern)
        for pattern in (
            rf"{long_year}{_MARK}(?P<month>[01]?\d){_MARK}{_DAY}{_THEN_NO_DIGIT}",
            rf"{long_year}[-/. ]{month}[-/. ]{_DAY}{_THEN_NO_DIGIT}",
            rf"(?<!\d){_DAY}(?:st|nd|rd|th|er)?{_GAP}{month}{_GAP}{_YEAR}",
            rf"(?<![a-z\d]){month}[-/. ]{{0,2}}{_DAY}(?:st|nd|rd|th)?[-/., ]{{1,3}}{_YEAR}",
            rf"(?<![\dv])(?<!\d[./-])(?P<first>\d\d?){_MARK}(?P<second>\d\d?){_MARK}{_YEAR}{_NO_FOURTH_PART}",
            # A faint hyphen is lost more easily than a digit, and a grid line makes a colon of a dot.
            rf"(?<!\d)(?<!\d:)(?P<first>\d\d)[-/., ](?P<second>\d\d)[-/.,:; ]{long_year}{_THEN_NO_DIGIT}",
            rf"(?<![\d:])(?P<first>\d\d):(?P<second>\d\d)[/.]{long_year}{_THEN_NO_DIGIT}",
            rf"(?<![\d.])(?P<first>\d\d)\.(?P<second>\d\d){_YEAR_BEFORE_CLOCK}",
            rf"(?<![\d.])(?P<first>\d\d)(?P<second>\d\d)\.{long_year}(?= \d\d[:.]?\d\d[:.])",
        )
    ]


def _days(parts: dict[str, str], wording: Wording) -> dict[DateOrder, date]:
    year = _year(parts["year"])
    readings: dict[DateOrder, tuple[int, int, int]]
    if "first" in parts:
        first = int(parts["first"])
        second = int(parts["second"])
        readings = {"dmy": (year, second, first), "mdy": (year, first, second)}
        if len(parts["year"]) == len(parts["first"]) == 2:
            readings["ymd"] = (_year(parts["first"]), second, int(parts["year"]))
    else:
        month = int(parts["month"]) if parts["month"].isdigit() else wording.month_number(parts["month"])
        readings = {"dmy": (year, month, int(parts["day"]))}
    days = {}
    for order, numbers in readings.items():
        with suppress(ValueError):
            if numbers[0] >= _EARLIEST_YEAR:
                days[order] = date(*numbers)
    return days


def _year(digits: str) -> int:
    """Two digits stand for the latest such year that has begun, here or in any time zone."""
    if len(digits) == 4:
        return int(digits)
    latest = date.fromordinal(date.today().toordinal() + 1).year
    return latest - (latest - int(digits)) % 100
