"""Lines of text in, the header's fields out. No template is used: labels and the values' forms decide."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from pipeline.cart_text.dates import find_clock, find_dates
from pipeline.cart_text.fax_line import fax_line_entries
from pipeline.cart_text.figures import measurements_in, settings_in
from pipeline.cart_text.labelling import NAME_KINDS, UNKNOWN, Entry, columns_in, entries_in
from pipeline.cart_text.lines import ILLEGIBLE, TextLine
from pipeline.cart_text.names import UNLIKELY, NamePart, names_from
from pipeline.cart_text.statements import in_reading_order, statement_columns
from pipeline.cart_text.values import Values, words
from pipeline.cart_text.wording import Wording, folded
from pipeline.printed_header import (
    DEFAULT_AGES_YEARS,
    Label,
    PrintedDate,
    PrintedHeader,
    PrintedId,
    PrintedNumber,
    PrintedSex,
)

_ABOUT_THE_PATIENT = (
    None,
    UNKNOWN,
    *NAME_KINDS,
    "patient_id",
    "order_number",
    "birth_date",
    "age",
    "sex",
    "time",
)
_FARTHEST_CLOCK_MM = 40
_NEXT_COLUMN_MM = 10


@dataclass
class _Found:
    ids: list[PrintedId] = field(default_factory=list)
    order_numbers: list[PrintedId] = field(default_factory=list)
    name_parts: list[NamePart] = field(default_factory=list)
    birth_dates: list[PrintedDate] = field(default_factory=list)
    ages: list[PrintedNumber] = field(default_factory=list)
    sexes: list[PrintedSex] = field(default_factory=list)
    times: list[PrintedDate] = field(default_factory=list)


def header_in(lines: Sequence[TextLine], wording: Wording) -> PrintedHeader:
    unread = tuple(line.place for line in lines if line.text == ILLEGIBLE)
    lines = [line for line in lines if line.text != ILLEGIBLE]
    columns = columns_in(lines, wording)
    statements = statement_columns(columns, wording)
    entries = entries_in([column for column in columns if column not in statements], wording)
    found = _Found()
    fax_line = fax_line_entries(entries)
    for entry in entries:
        if entry in fax_line or _is_admitting_doctor(entry, entries):
            _take_unlikely_values(found, entry, wording)
        elif entry.value.text and entry.kind not in ("staff", "other_time"):
            _take_values(found, entry, entries, statements, wording)
        elif entry.value.text:
            _take_strays(found, entry, Values(entry, wording))
    for line in statements:
        if "," in line.text:
            _take_unlikely_values(found, Entry(None, line), wording)
    ages, sexes = _without_defaults(found)
    return PrintedHeader(
        tuple(found.ids),
        tuple(found.order_numbers),
        tuple(names_from(found.name_parts, wording)),
        tuple(found.birth_dates),
        ages,
        sexes,
        tuple(found.times),
        measurements_in(entries),
        settings_in(lines),
        tuple(words(line, "none") for line in in_reading_order(statements)),
        unread,
    )


def _is_admitting_doctor(entry: Entry, entries: Sequence[Entry]) -> bool:
    """Stickers print one, with no label, right behind the day of admission."""
    if entry.kind is not None or any(map(str.isdigit, entry.value.text)):
        return False
    gaps_mm = (other.whole.gap_to_mm(entry.start) for other in entries if other.kind == "other_time")
    return any(gap_mm is not None and gap_mm < _NEXT_COLUMN_MM for gap_mm in gaps_mm)


def _take_unlikely_values(found: _Found, entry: Entry, wording: Wording) -> None:
    """What is taken for a statement or a fax line may yet name a patient."""
    values = Values(entry, wording)
    _take_strays(found, entry, values)
    found.name_parts += [NamePart(run, UNLIKELY) for run in values.runs_of_words()]


def _take_strays(found: _Found, entry: Entry, values: Values) -> None:
    """A label that was left empty, or that a sticker lies beside, may seem to own an ID or a birth date."""
    dates = [day for day, _ in values.dates()]
    if entry.kind not in (None, "other_time"):
        found.birth_dates += [replace(day, label="unlikely") for day in dates if day.must_be_a_birth_date]
    if entry.kind == "other_number":
        values.labelled_number()
    found.ids += values.bare_numbers("unlikely")


def _take_values(
    found: _Found, entry: Entry, entries: Sequence[Entry], statements: Sequence[TextLine], wording: Wording
) -> None:
    values = Values(entry, wording)
    dates = values.dates()
    if entry.kind == "patient_id":
        found.ids += values.labelled_number()
    elif entry.kind == "order_number":
        found.order_numbers += values.labelled_number()
    if entry.touching_label and entry.kind != "patient_id":
        # An ID such as SN123456 only looks as if it began with a label.
        found.ids += Values(Entry(None, entry.as_printed), wording).bare_numbers("unlikely")
    ages = values.ages() if entry.kind in _ABOUT_THE_PATIENT else []
    found.ages += ages
    found.sexes += values.sexes()
    for position, (day, part) in enumerate(dates):
        if entry.kind == "birth_date" and position == 0:
            found.birth_dates.append(replace(day, label="own", clock=None))
        elif not _goes_on_from_another_time(entry, part, entries, statements, wording):
            _sort_date(found, _with_clock(day, entry, part, entries, wording), entry, has_age=bool(ages))
    if entry.kind in _ABOUT_THE_PATIENT:
        label: Label = "unknown" if entry.kind == UNKNOWN else "none"
        found.ids += values.bare_numbers(label)
        without_label = UNLIKELY if settings_in([entry.value]) else None
        for position, run in enumerate(values.runs_of_words()):
            is_the_value = position == 0 and entry.kind in (*NAME_KINDS, UNKNOWN)
            found.name_parts.append(NamePart(run, entry.kind if is_the_value else without_label))
    else:
        _take_strays(found, entry, Values(entry, wording))


def _sort_date(found: _Found, day: PrintedDate, entry: Entry, *, has_age: bool) -> None:
    if entry.kind == "time":
        found.times.append(replace(day, label="own"))
    elif day.clock is not None:
        found.times.append(
            replace(day, label="unknown" if entry.kind in (UNKNOWN, "uncertain_time") else "none")
        )
    elif entry.kind in _ABOUT_THE_PATIENT:
        found.birth_dates.append(replace(day, label="none" if has_age else "unlikely"))


def _with_clock(
    day: PrintedDate, entry: Entry, part: TextLine, entries: Sequence[Entry], wording: Wording
) -> PrintedDate:
    """Adds a time of day that stands by itself, beside or below the date or under a label of its own."""
    if day.clock is not None:
        return day
    for other in sorted(entries, key=lambda each: part.distance_mm(each.start)):
        text = folded(other.value.text)
        clock = find_clock(text) if other.kind in (None, UNKNOWN, "time") else None
        if clock is None or clock.start > 1 or any(find_dates(text, wording)):
            continue
        gap_mm = part.gap_to_mm(other.start)
        is_below = part.is_just_above(other.value) or entry.start.is_just_above(other.start)
        is_near = is_below or (gap_mm is not None and gap_mm < _FARTHEST_CLOCK_MM)
        is_in_its_row = entry.kind == "time" and gap_mm is not None
        has_its_label = entry.kind in ("time", "uncertain_time") and other.kind == "time"
        if is_near or is_in_its_row or has_its_label:
            confidence = min(day.confidence, other.value.part(clock.start, clock.stop).weakest)
            return replace(day, clock=clock.clock, confidence=round(confidence, 3))
    return day


def _goes_on_from_another_time(
    entry: Entry, part: TextLine, entries: Sequence[Entry], statements: Sequence[TextLine], wording: Wording
) -> bool:
    """Whether a date without a label ends a sentence about a prior ECG, a confirmation or a fax."""
    if entry.kind not in (None, UNKNOWN):
        return False
    about_other_times = [each.whole for each in entries if each.kind == "other_time"]
    about_other_times += [
        line for line in statements if wording.pattern("other_time").search(folded(line.text))
    ]
    for line in about_other_times:
        gap_mm = line.gap_to_mm(part)
        follows = line.is_just_above(entry.start) or (gap_mm is not None and gap_mm < _FARTHEST_CLOCK_MM)
        if follows and not any(find_dates(folded(line.text), wording)):
            return True
    return False


def _without_defaults(found: _Found) -> tuple[tuple[PrintedNumber, ...], tuple[PrintedSex, ...]]:
    """A default age comes with a default sex. An age that fits the printed birth date is no default."""
    defaults = [
        age for age in found.ages if age.value in DEFAULT_AGES_YEARS and not _is_borne_out(age, found)
    ]
    if not defaults:
        return tuple(found.ages), tuple(found.sexes)
    return (
        tuple(age for age in found.ages if age not in defaults),
        tuple(each for each in found.sexes if each.sex != "male"),
    )


def _is_borne_out(age: PrintedNumber, found: _Found) -> bool:
    years = [day.year for time in found.times for day in time.days.values()] or [date.today().year]
    born = [day.year for each in found.birth_dates for day in each.days.values()]
    return any(0 <= year - birth_year - age.value <= 1 for year in years for birth_year in born)
