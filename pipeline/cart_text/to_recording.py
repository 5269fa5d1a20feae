"""Gives a page's recording what a cart's file would have come with."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from typing import TypeVar

from pipeline.age import age_on
from pipeline.printed_header import PrintedHeader
from pipeline.recording import CART_MEASUREMENTS, Filters, Sex
from pipeline.result import EcgResult

Value = TypeVar("Value")


def with_header(result: EcgResult) -> EcgResult:
    """Adds the printed age, sex, filters, measurements and statements."""
    header = result.header
    recording = result.reading.recording
    if header is None or recording is None:
        return result
    figures = {
        name: each.value for name, each in {**header.settings, **header.measurements}.items() if each.is_sure
    }
    recording = replace(
        recording,
        age_years=printed_age_years(header),
        sex=printed_sex(header),
        filters=Filters.stated(
            figures.get("high_pass_hz"), figures.get("low_pass_hz"), figures.get("notch_hz")
        ),
        cart_rate_bpm=figures.get("heart_rate_bpm"),
        cart_measurements={name: figures[name] for name in CART_MEASUREMENTS if name in figures},
        cart_statements=tuple(each.text for each in header.statements),
    )
    return replace(result, reading=replace(result.reading, recording=recording))


def printed_sex(header: PrintedHeader) -> Sex | None:
    """None unless it is sure, and nothing on the page says otherwise."""
    is_sure = any(each.is_sure for each in header.sexes)
    return _only(each.sex for each in header.sexes) if is_sure else None


def printed_age_years(header: PrintedHeader) -> float | None:
    """The completed years since the printed birth date, or else the printed age."""
    births = [each for each in header.birth_dates if each.is_sure and each.label != "unlikely"]
    # 1925 or 2025? Taking the one for the other would make a child of an old man.
    born = [each.earliest for each in births if each.has_century or each.earliest.year < 2000]
    recorded = min((each.earliest for each in header.times), default=date.today())
    years = _only(age_on(day, recorded) for day in born)
    # An infant's printed age is finer, and a page without a date may be old.
    if years is not None and (not header.ages or (years >= 1 and header.times)):
        return float(int(years))
    is_sure = any(each.is_sure for each in header.ages)
    return _only(each.value for each in header.ages) if is_sure else None


def _only(values: Iterable[Value]) -> Value | None:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None
