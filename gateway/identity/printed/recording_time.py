"""When a page was recorded, by its print. Day and month are settled, or left unknown; never guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta, tzinfo

from gateway.identity.claims.dates import DateOrder, both_passes
from pipeline.printed_header import LEGIBLE, PrintedDate, PrintedHeader

RECENT = timedelta(days=7)
"""Live paper that is dated within this before its arrival needs no explanation."""
AHEAD_OF_CLOCK = timedelta(hours=14)
"""More than a wrong time zone explains."""
_LIKELY = 0.7
"""The confidence that is enough for a time which its arrival bears out."""
_REPRINT = timedelta(days=1)
"""Of two times within this, the later is that of printing."""
_PRINTED_AT_ONCE = timedelta(hours=1)
_FIRST_YEAR = 1970
"""No cart printed a date before it."""
_NOON = time(12)
Stay = tuple[datetime, datetime]


@dataclass(frozen=True)
class PrintedTime:
    at: datetime | None = None
    second_pass_at: datetime | None = None
    is_old: bool = False
    """The page is not recent, though its date is not settled."""
    caution: str = ""


@dataclass(frozen=True)
class Circumstances:
    """What can settle a printed date."""

    received_at: datetime
    zone: tzinfo | None
    is_live: bool
    date_order: DateOrder | None = None
    stays: Sequence[Stay] = ()
    """The patient's visits, from beginning to end."""
    birth_date: date | None = None


def printed_time(header: PrintedHeader, around: Circumstances) -> PrintedTime:
    """The time of recording, or what is known in its place."""
    born = around.birth_date
    legible = [
        each for each in header.times if each.confidence >= LEGIBLE and not (born and each.can_be(born))
    ]
    printed = [each for each in legible if each.confidence >= _LIKELY]
    if not printed:
        return _without_a_time(header, legible, around)
    # A label vouches for a time, and a time of day for a date.
    best = max(map(_rank, printed))
    times = [_settled(each, around) for each in printed if _rank(each) == best]
    latest = max((each.at for each in times if each.at), default=None)
    # Yet "Date" may be a signature's. Seconds are the cart's, and nothing but its recording is earlier.
    by_a_cart = [_settled(each, around) for each in printed if _rank(each) < best and _has_seconds(each)]
    times += [each for each in by_a_cart if latest and each.at and each.at < latest]
    dated = {each.at: each for each in times if each.at}
    if not dated:
        return times[0]
    earliest = min(dated)
    if max(dated) - earliest > _REPRINT:
        is_old = earliest < around.received_at - RECENT
        return PrintedTime(is_old=is_old, caution="The page prints several dates, and its own is not known.")
    if max(dated) - earliest > _PRINTED_AT_ONCE:
        return replace(
            dated[earliest], caution="The page prints two times. The earlier is taken as the ECG's."
        )
    return dated[earliest]


def _without_a_time(header: PrintedHeader, unsure: list[PrintedDate], around: Circumstances) -> PrintedTime:
    """The arrival stands in, unless a date that is not quite a time of recording speaks against it."""
    born = around.birth_date
    admissions = [begin for begin, end in around.stays if end >= around.received_at]
    recent = (around.received_at - RECENT).date()
    if any(max(each.days.values()) < recent for each in unsure):
        return _unsettled(unsure[0], is_old=False)
    bare = [each for each in header.birth_dates if each.label == "unlikely" and each.is_sure]
    # A sticker prints the days of birth and of admission so.
    since = min([recent, *(each.date() for each in admissions)])
    if born and any(max(each.days.values()) < since and not each.can_be(born) for each in bare):
        return PrintedTime(is_old=True, caution="The page bears an old date, which may be that of the ECG.")
    return PrintedTime()


def _has_seconds(printed: PrintedDate) -> bool:
    return printed.label == "none" and printed.text.count(":") > 1


def _rank(printed: PrintedDate) -> tuple[bool, int]:
    return printed.clock is not None, ("unknown", "none", "own").index(printed.label)


def _settled(printed: PrintedDate, around: Circumstances) -> PrintedTime:
    moments = {order: _moment(day, printed, around) for order, day in printed.days.items()}
    moments = {order: at for order, at in moments.items() if at.year >= _FIRST_YEAR} or moments
    possible = {order: at for order, at in moments.items() if at <= around.received_at + AHEAD_OF_CLOCK}
    if not possible:
        return PrintedTime(caution="The date on the page lies in the future. Check the clock of the cart.")
    recent = {at for at in possible.values() if around.is_live and at >= around.received_at - RECENT}
    # A year of two digits stands first only on Japanese carts, so that reading needs the arrival to back it.
    usual = {at for order, at in possible.items() if order != "ymd"}
    if usual and recent and recent.isdisjoint(usual) and max(recent) < around.received_at - _REPRINT:
        return _unsettled(printed, is_old=False)
    in_a_stay = {
        at for at in usual if any(begin - timedelta(days=1) <= at <= end for begin, end in around.stays)
    }
    ordered = {possible[around.date_order]} if around.date_order in possible else set()
    # Staff set a cart to their own habit or leave it as it came, so the arrival goes before `date_order`.
    choices = (recent, ordered, usual, in_a_stay) if printed.is_sure else (recent,)
    at = next((each.pop() for each in choices if len(each) == 1), None)
    if at is None:
        return _unsettled(printed, is_old=not recent)
    if printed.clock is not None:
        return PrintedTime(*both_passes(at.astimezone(around.zone).replace(tzinfo=None), around.zone))
    if (
        around.is_live
        and at.astimezone(around.zone).date() == around.received_at.astimezone(around.zone).date()
    ):
        return PrintedTime()
    return PrintedTime(at, caution="The page gives the day, but not the time of day.")


def _unsettled(printed: PrintedDate, *, is_old: bool) -> PrintedTime:
    if not printed.is_sure:
        return PrintedTime(caution="The date on the page is hard to read, and may not be recent. Check it.")
    caution = f"The page is dated {printed.text}, which can be read in more than one order."
    return PrintedTime(is_old=is_old, caution=caution)


def _moment(day: date, printed: PrintedDate, around: Circumstances) -> datetime:
    return datetime.combine(day, _NOON if printed.clock is None else printed.clock, around.zone).astimezone(
        UTC
    )
