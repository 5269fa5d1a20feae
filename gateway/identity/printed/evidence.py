"""Weighs a page's print for and against one person."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from datetime import date
from enum import Enum, auto
from typing import Literal

from gateway.identity.demographics import Person
from gateway.identity.printed.names import Fit, NameMatch, match_name
from gateway.identity.printed.numbers import differences, is_part_of, same_shape, spellings
from pipeline.age import age_on
from pipeline.printed_header import LEGIBLE, SURE, Printed, PrintedDate, PrintedHeader, PrintedId, PrintedName
from storage.register import Patient

Detail = Literal["ID", "order number", "name", "birth date", "sex", "age"]
_SHORTEST_ID = 4
_SLIP_IN_ID = 2
"""An unsure reading that is this close to the person's ID is taken for it, misread."""
AGE_SLACK_YEARS = 2
"""Ages are typed from memory."""
_MOST_NAME_WORDS = 5


class Verdict(Enum):
    AGREES = auto()
    DIFFERS = auto()
    """Read with confidence, and somebody else's. It holds the page, whatever names the patient."""
    DOUBTFUL = auto()
    """It may be somebody else's, or misread. It keeps the print alone from filing the page."""
    FOREIGN = auto()
    """A number of another form than the register's, such as a cart's own counter."""


def _nobodys(_printed: Printed) -> bool:
    return False


@dataclass(frozen=True)
class Suspect:
    """The person, and what the register knows around them."""

    person: Person
    ids: Collection[str]
    order_numbers: Collection[str] = ()
    other_numbers: Collection[str] = ()
    """Of their visits and accounts."""
    is_anothers_id: Callable[[PrintedId], bool] = _nobodys
    is_anothers_order: Callable[[PrintedId], bool] = _nobodys
    is_anothers_name: Callable[[Printed], bool] = _nobodys


@dataclass(frozen=True)
class Evidence:
    person: Person
    verdicts: tuple[tuple[Detail, Verdict], ...]
    name: NameMatch
    """The best of the printed names."""

    def details(self, *wanted: Verdict) -> list[Detail]:
        return list(dict.fromkeys(detail for detail, verdict in self.verdicts if verdict in wanted))

    @property
    def agreeing(self) -> list[Detail]:
        return self.details(Verdict.AGREES)

    @property
    def objections(self) -> list[Detail]:
        return self.details(Verdict.DIFFERS, Verdict.DOUBTFUL)

    @property
    def has_two_identifiers(self) -> bool:
        agreeing = set(self.agreeing)
        return bool(agreeing & {"ID", "order number"} and agreeing & {"name", "birth date"})


def weigh(header: PrintedHeader, suspect: Suspect, today: date) -> Evidence:
    """`today` is the day of arrival, for a page without a date."""
    person = suspect.person
    matches = [(name, match_name(name.text, person)) for name in header.names if name.confidence >= LEGIBLE]
    best = best_name_match(header, person)
    verdicts: list[tuple[Detail, Verdict | None]] = [
        *(pair for number in header.ids for pair in _of_id(number, suspect)),
        *(("order number", _of_order(number, suspect)) for number in header.order_numbers),
        *(("name", _of_name(name, match.fit, best.fit, suspect)) for name, match in matches),
        *(("birth date", each) for each in _of_birth_dates(header, person)),
        *(("sex", _by_confidence(each, each.sex == person.sex)) for each in header.sexes if person.sex),
    ]
    if ("birth date", Verdict.AGREES) not in verdicts:
        verdicts += [("age", each) for each in _of_ages(header, person, today)]
    return Evidence(person, tuple((detail, verdict) for detail, verdict in verdicts if verdict), best)


def weigh_alone(header: PrintedHeader, patient: Patient) -> Evidence:
    """Without asking the register who else there is."""
    return weigh(header, Suspect(patient, {patient.identifier}), date.today())


def best_name_match(header: PrintedHeader, person: Person) -> NameMatch:
    matches = (match_name(name.text, person) for name in header.names if name.confidence >= LEGIBLE)
    return max(matches, default=NameMatch(Fit.UNCLEAR))


def _by_confidence(printed: Printed, agrees: bool) -> Verdict | None:
    if agrees:
        return Verdict.AGREES
    if printed.is_sure:
        return Verdict.DIFFERS
    return Verdict.DOUBTFUL if printed.confidence >= LEGIBLE else None


def _of_id(number: PrintedId, suspect: Suspect) -> Iterator[tuple[Detail, Verdict | None]]:
    written = set(spellings(number))
    if not written.isdisjoint(suspect.ids):
        yield "ID", Verdict.AGREES
    elif not written.isdisjoint(suspect.order_numbers):
        yield "order number", Verdict.AGREES
    elif number.label != "unknown" and len(number.text) >= _SHORTEST_ID:
        yield "ID", _of_other_id(number, suspect)


def _of_other_id(number: PrintedId, suspect: Suspect) -> Verdict | None:
    own = [*suspect.ids, *suspect.order_numbers, *suspect.other_numbers]
    nearest = min(
        (differences(text, each) for text in number.readings for each in own), default=len(number.text)
    )
    if nearest == 0 or (nearest <= _SLIP_IN_ID and not number.is_sure):
        return None
    is_of_our_form = any(same_shape(text, each) for text in number.readings for each in suspect.ids)
    if suspect.is_anothers_id(number) and (is_of_our_form or number.label == "own"):
        return _by_confidence(number, agrees=False)
    if number.label != "own" or any(is_part_of(number.text, each) for each in suspect.ids):
        return None
    return _by_confidence(number, agrees=False) if is_of_our_form else Verdict.FOREIGN


def _of_order(number: PrintedId, suspect: Suspect) -> Verdict | None:
    if not set(spellings(number)).isdisjoint(suspect.order_numbers):
        return Verdict.AGREES
    return _by_confidence(number, agrees=False) if suspect.is_anothers_order(number) else None


def _of_name(name: PrintedName, fit: Fit, best: Fit, suspect: Suspect) -> Verdict | None:
    if fit == Fit.SIMILAR and name.weakest_sign >= SURE and best == Fit.SIMILAR:
        return Verdict.DOUBTFUL
    if fit >= Fit.FAMILY_NAME_ONLY:
        return Verdict.AGREES
    if fit == Fit.UNCLEAR or name.label == "unknown":
        return None
    if name.label == "own" or fit == Fit.OTHER_GIVEN_NAME or suspect.is_anothers_name(name):
        return _by_confidence(name, agrees=False)
    # Any other line without a label may be a town, or a ward. It counts where the person's name is missing.
    if best >= Fit.FAMILY_NAME_ONLY or not _looks_like_a_name(name.text):
        return None
    return _by_confidence(name, agrees=False) if "," in name.text else Verdict.DOUBTFUL


def _looks_like_a_name(text: str) -> bool:
    words = [word for word in text.replace(",", " ").split() if len(word) > 3]
    return 2 <= len(text.replace(",", " ").split()) <= _MOST_NAME_WORDS and all(
        word[0].isupper() for word in words
    )


def _of_birth_dates(header: PrintedHeader, person: Person) -> Iterator[Verdict | None]:
    born = person.birth_date
    if born is None:
        return
    is_found = any(each.can_be(born) for each in header.birth_dates)
    for printed in header.birth_dates:
        if printed.can_be(born):
            yield Verdict.AGREES
        elif printed.label == "unknown":
            # It may be the day of admission.
            yield Verdict.DOUBTFUL if not is_found and _is_long_ago(printed, header) else None
        elif not _is_cut_short(printed, born) and (printed.is_sure or not is_found):
            yield _by_confidence(printed, agrees=False)


def _is_long_ago(printed: PrintedDate, header: PrintedHeader) -> bool:
    recorded = min((each.earliest for each in header.times), default=None)
    return bool(
        recorded and printed.is_sure and printed.has_century and printed.earliest.year < recorded.year - 1
    )


def _is_cut_short(printed: PrintedDate, born: date) -> bool:
    """With its end hidden, 02-JUL-1949 reads as a day in 2019."""
    same_day = (day for day in printed.days.values() if (day.month, day.day) == (born.month, born.day))
    return not printed.has_century and any(day.year % 100 == born.year // 100 for day in same_day)


def _of_ages(header: PrintedHeader, person: Person, today: date) -> Iterator[Verdict | None]:
    """An age identifies nobody, and so it never holds a page that another source has named."""
    days = [day for each in header.times for day in each.days.values()] or [today]
    ages = [age for day in days if person.birth_date and (age := age_on(person.birth_date, day)) is not None]
    for printed in header.ages:
        if any(abs(printed.value - age) <= AGE_SLACK_YEARS for age in ages):
            yield Verdict.AGREES
        elif ages and printed.is_sure and (header.times or printed.value > max(ages)):
            yield Verdict.DOUBTFUL
