"""What a page's print says, where there is no register of patients to check it against."""

import re
from dataclasses import replace
from datetime import UTC, date, datetime
from itertools import combinations, product

from gateway.batch.particulars import Stated
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.dates import DateOrder
from gateway.identity.printed.evidence import Evidence, Suspect, Verdict, weigh
from gateway.identity.printed.names import Fit, match_name
from gateway.identity.printed.numbers import differences, same_shape, spellings
from gateway.identity.printed.recording_time import Circumstances, printed_time
from gateway.research.patients import plain_id
from gateway.subject import Patient, Subject
from pipeline.cart_text.to_recording import printed_age_years, printed_sex
from pipeline.printed_header import LEGIBLE, Place, Printed, PrintedHeader, PrintedId, PrintedName

_SHORTEST_ID = 4
"""A shorter number is a cart's own counter, which many patients share."""
_BARE_ID = re.compile(r"[A-Z]{0,3}\d{6,12}")
# The gaps between an ID and its name in the generated headers, with some room.
_SAME_LINE_MM = 2
_ALONG_LINE_MM = 60
_NEXT_LINE_MM = 4


def stated_on_page(
    header: PrintedHeader, date_order: DateOrder | None, scanned_at: datetime | None
) -> Stated:
    patient_id, doubt = _patient_id(header)
    # UTC stands in for the site's zone, which is not known here, and is taken off again.
    seen_at = (scanned_at or datetime.now()).replace(tzinfo=UTC)
    printed = printed_time(header, Circumstances(seen_at, UTC, scanned_at is not None, date_order))
    is_ambiguous = not printed.at and any(len(set(each.days.values())) > 1 for each in header.times)
    advice = "Give --date-order." if is_ambiguous and not date_order else ""
    subject = Subject(
        Patient(patient_id, sex=printed_sex(header)),
        acquired_at=printed.at and printed.at.replace(tzinfo=None),
    )
    # A birth date alone would give today's age.
    age_years = printed_age_years(header) if header.times or header.ages else None
    note = " ".join(filter(None, (doubt, printed.caution, advice)))
    return Stated("page", subject, age_years, note, is_older_than_scan=printed.is_old)


def printed_person(header: PrintedHeader, date_order: DateOrder | None) -> Patient:
    """The name, in whatever order it is printed, and the birth date, where the page has just one of each."""
    names = {each.text for each in _full_names(header)}
    births: set[date] = set()
    for printed in filter(_is_vouched_for, header.birth_dates):
        if printed.has_century and date_order and date_order in printed.days:
            births.add(printed.days[date_order])
        elif printed.has_century:
            births.update(printed.days.values())
    return Patient(
        "",
        family_name=names.pop() if len(names) == 1 else "",
        birth_date=births.pop() if len(births) == 1 else None,
    )


def weighed(header: PrintedHeader, subject: Subject) -> Evidence:
    """How the print fits the patient whom the file names."""
    patient = subject.patient or Patient("")
    person = Claim(
        family_name=patient.family_name,
        given_name=patient.given_name,
        middle_name=patient.middle_name,
        birth_date=patient.birth_date,
    )
    orders = list(filter(None, (subject.accession, subject.placer_number, subject.filler_number)))
    visits = list(filter(None, [subject.visit_number]))
    return weigh(header, Suspect(person, [patient.id], orders, visits), date.today())


def names_another(evidence: Evidence) -> bool:
    """One detail beside the ID may be a slip, or a new married name."""
    differing = set(evidence.details(Verdict.DIFFERS))
    return "ID" not in evidence.agreeing and ("ID" in differing or differing >= {"name", "birth date"})


def are_of_two(first: PrintedHeader, second: PrintedHeader) -> bool:
    """Whether two pages print different people. One detail is enough, since one cart printed both."""
    pages = (first, second)
    ids = {plain_id(_patient_id(each)[0]) for each in pages} - {""}
    sexes = set(map(printed_sex, pages)) - {None}
    births = [set().union(*_birth_days(each)) for each in pages]
    pairs = product(_full_names(first), _full_names(second))
    fits = [match_name(one.text, Claim(family_name=other.text)).fit for one, other in pairs]
    births_differ = all(births) and births[0].isdisjoint(births[1])
    return len(ids) > 1 or len(sexes) > 1 or births_differ or max(fits, default=Fit.SAME) < Fit.UNCLEAR


def _is_vouched_for(printed: Printed) -> bool:
    return printed.is_sure and printed.label in ("own", "none")


def _full_names(header: PrintedHeader) -> list[PrintedName]:
    return [
        each for each in header.names if _is_vouched_for(each) and (each.label == "own" or "," in each.text)
    ]


def _birth_days(header: PrintedHeader) -> list[set[tuple[int, int, int]]]:
    """For each printed birth date, the days that it can mean. Stickers leave out the century."""
    births = filter(_is_vouched_for, header.birth_dates)
    return [{(day.year % 100, day.month, day.day) for day in each.days.values()} for each in births]


def _patient_id(header: PrintedHeader) -> tuple[str, str]:
    """The page's one ID, or why there is none."""
    numbers = [each for each in header.ids if each.confidence >= LEGIBLE and len(each.text) >= _SHORTEST_ID]
    bare = [each for each in numbers if each.label == "none"]
    likely = [each for each in numbers if each.label == "own"] or _beside_a_name(bare, header)
    if not likely:
        return "", ""
    best = max(likely, key=lambda each: each.confidence)
    # A sticker prints its ID without a label.
    rivals = [*likely, *(each for each in bare if same_shape(each.text, best.text))]
    if any(differences(plain_id(best.text), plain_id(each.text)) for each in rivals):
        return "", "The page prints more than one ID."
    if any(first.isdisjoint(second) for first, second in combinations(_birth_days(header), 2)):
        return "", "The page prints more than one birth date."
    if header.unread_stickers:
        return "", "A sticker on the page could not be read."
    if not best.is_sure:
        return "", "The ID on the page is hard to read."
    return _spelt(best), ""


def _beside_a_name(numbers: list[PrintedId], header: PrintedHeader) -> list[PrintedId]:
    """Some carts label neither. Elsewhere a number may be the cart's own, which all its patients share."""
    places = [each.place for each in _full_names(header)]
    return [
        number
        for number in numbers
        if _BARE_ID.fullmatch(number.text) and any(_is_on_or_next_line(number.place, each) for each in places)
    ]


def _is_on_or_next_line(first: Place, second: Place) -> bool:
    is_level = first.page == second.page and abs(first.top_mm - second.top_mm) < _SAME_LINE_MM
    return first.is_within(_ALONG_LINE_MM if is_level else _NEXT_LINE_MM, second)


def _spelt(number: PrintedId) -> str:
    """In digits, if all its letters can be digits that OCR has misread."""
    if not any(map(str.isalpha, number.text)):
        return number.text
    return next((text for text in spellings(replace(number, with_label="")) if text.isdigit()), number.text)
