"""Picks dates, ages, sexes, numbers and names out of one entry. No sign is used for two of them."""

import re
from collections.abc import Iterator
from typing import Any

from pipeline.cart_text.dates import clock_after_date, find_clock, find_dates, with_digits
from pipeline.cart_text.labelling import Entry
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.wording import Wording, folded
from pipeline.printed_header import Label, Printed, PrintedDate, PrintedId, PrintedNumber, PrintedSex
from pipeline.recording import Sex

_TAKEN = "\x00"
_SEXES: tuple[Sex, ...] = ("male", "female")
_M_MAY_BE_MUJER = ("sexo", "genero")
_YEARS_PER = {"years": 1, "months_old": 1 / 12, "weeks_old": 7 / 365, "days_old": 1 / 365}
_OLDEST_YEARS = 120
_BARE_AGE = re.compile(r"\W*(\d{1,3})\b(?=( ?m\b)?)")
_MOST_MONTHS = 36
"""Up to this, "18 M" may be months as well as a man."""
_BETWEEN_DATE_AND_CLOCK = 8
"""In signs: enough for ", a las "."""
_TOKEN = r"(?:[a-z]{1,8}[-/_]?)?\d(?:[a-z\d]|[-/.](?=[a-z\d]))*+"
_LABELLED_NUMBER = re.compile(rf"[ (*#]*(\d{{1,4}}(?: \d{{2,4}}){{1,3}}(?![\w/:.])|{_TOKEN})")
_BARE_NUMBER = re.compile(rf"(?<![a-z\d])(?<!\d[./])({_TOKEN})(?! (?:hz|mm|ms|bpm)\b)")
_PLACEHOLDER = re.compile(r"0+|9+")
"""What staff type to get past a cart's question for the ID."""
_LEAST_BARE_DIGITS = 4
_LONGEST_ID = 24
_UNITS = ("hz", "ms", "mv")
_NAME_WORD = r"(?:[a-z]+[015]?|[015](?='?[a-z]{3}))(?:[a-z'-]|[015](?=[a-z]))*\.?"
_NAME = re.compile(rf"(?<![a-z\d]){_NAME_WORD}(?:[ ,^]{{1,3}}{_NAME_WORD})*,?(?![a-z\d])")
_GIVEN_NAME_ENDS = re.compile(r", ?[A-Z]{2,}$")
_MOST_NAME_WORDS = 8
_LONGEST_NAME = 70


class Values:
    """What is left of an entry's text. Each method takes what it finds out of it."""

    def __init__(self, entry: Entry, wording: Wording) -> None:
        self._entry = entry
        self._line = entry.value
        self._wording = wording
        self._text = folded(entry.value.text)

    def dates(self) -> list[tuple[PrintedDate, TextLine]]:
        """Each with its time of day, if one stands beside it, and with its part of the line."""
        compact_too = self._entry.kind in ("birth_date", "time")
        found = list(find_dates(self._text, self._wording, compact_too=compact_too))
        for each in found:
            self._take(each.start, each.stop)
        dates = []
        for each in found:
            start = each.start
            stop = each.stop
            clock = clock_after_date(self._text[stop:], is_compact=self._line.text[start:stop].isdigit())
            if clock and clock.start <= _BETWEEN_DATE_AND_CLOCK:
                self._take(stop, stop + clock.stop)
                stop += clock.stop
            elif (clock := find_clock(self._text[:start])) and start - clock.stop <= _BETWEEN_DATE_AND_CLOCK:
                self._take(clock.start, start)
                start = clock.start
            else:
                clock = None
            part = self._line.part(start, stop)
            fields = _fields(part, "none", _of_date(part))
            time = clock.clock if clock else None
            dates.append(
                (PrintedDate(**fields, days=each.days, clock=time, has_century=each.has_century), part)
            )
        return dates

    def ages(self) -> list[PrintedNumber]:
        ages = []
        is_labelled = self._entry.kind == "age"
        for unit, years in _YEARS_PER.items():
            words = self._wording.pattern(unit).pattern
            for match in re.finditer(
                rf"(?<![a-z\d.,/-])(\d{{1,3}}) ?({words})\.?(?!\d)", with_digits(self._text)
            ):
                if (is_labelled or self._is_age(match, unit)) and int(match[1]) * years <= _OLDEST_YEARS:
                    ages.append(self._age(match, years))
        if is_labelled and not ages and (bare := _BARE_AGE.match(self._text)):
            may_be_months = bare[2] and int(bare[1]) <= _MOST_MONTHS
            ages = [self._age(bare, 1)] if 0 < int(bare[1]) <= _OLDEST_YEARS and not may_be_months else []
        # In "3 yr 2 mo" the first says enough. "0 years" is what some carts print when none was entered.
        return [
            age for age in ages if age.value or not self._wording.pattern("years").search(folded(age.text))
        ][:1]

    def _is_age(self, match: re.Match[str], unit: str) -> bool:
        """Without a label. "Bed 4A", "Hauptstrasse 4a" and "chest pain 2 days" give none."""
        if self._text[: match.start()].endswith("("):
            return True
        if unit == "years" and match[2] != "a":
            return True
        rest = self._text[: match.start()] + self._text[match.end() :]
        for sex in _SEXES:
            rest = self._wording.pattern(sex).sub("", rest)
        return not self._line.text[match.start(2) :].startswith("A") and not re.search("[a-z]{2}", rest)

    def sexes(self) -> list[PrintedSex]:
        return [each for sex in _SEXES for each in self._sexes(sex)]

    def labelled_number(self, label: Label = "own") -> list[PrintedId]:
        match = _LABELLED_NUMBER.match(self._text)
        if match is None or _PLACEHOLDER.fullmatch(match[1]):
            return []
        part = self._take(*match.span(1))
        with_label = self._entry.touching_label and self._entry.touching_label + part.text
        return [PrintedId(**_fields(part, label), with_label=with_label)]

    def bare_numbers(self, label: Label) -> list[PrintedId]:
        spans = [match.span(1) for match in _BARE_NUMBER.finditer(self._text) if _can_be_id(match[1])]
        return [PrintedId(**_fields(self._take(*span), label)) for span in spans]

    def runs_of_words(self) -> list[TextLine]:
        """What is left that could be a name."""
        runs = (self._line.part(*match.span()) for match in _NAME.finditer(self._text))
        return [
            run
            for run in runs
            if 1 < len(run.text) <= _LONGEST_NAME and len(run.text.split()) <= _MOST_NAME_WORDS
        ]

    def _sexes(self, sex: Sex) -> Iterator[PrintedSex]:
        # Male is a family name too.
        found = self._wording.pattern(sex).finditer(self._text)
        matches = [
            each for each in found if not _GIVEN_NAME_ENDS.match(self._line.text, each.end()) or each.start()
        ]
        label = self._entry.label
        if label and self._entry.kind == "sex":
            short = self._wording.pattern(f"labelled_{sex}").match(self._text)
            if short and not (short[0] == "m" and folded(label.text).startswith(_M_MAY_BE_MUJER)):
                matches.append(short)
        for match in matches:
            own: Label = "own" if self._entry.kind == "sex" else "none"
            yield PrintedSex(**_fields(self._take(*match.span()), own), sex=sex)

    def _age(self, match: re.Match[str], years_per_unit: float) -> PrintedNumber:
        label: Label = "own" if self._entry.kind == "age" else "none"
        part = self._take(*match.span())
        return PrintedNumber(**_fields(part, label), value=round(int(match[1]) * years_per_unit, 2))

    def _take(self, start: int, stop: int) -> TextLine:
        self._text = self._text[:start] + _TAKEN * (stop - start) + self._text[stop:]
        return self._line.part(start, stop)


def words(line: TextLine, label: Label) -> Printed:
    """A slip in one letter does not make a name or a statement another, so the mean confidence counts."""
    return Printed(**_fields(line, label, line.mean_confidence))


def _can_be_id(text: str) -> bool:
    is_figure = text.endswith(_UNITS)
    return sum(map(str.isdigit, text)) >= _LEAST_BARE_DIGITS and len(text) <= _LONGEST_ID and not is_figure


def _of_date(part: TextLine) -> float:
    """A month's name is in the table, which vouches for its letters."""
    digits = [
        each
        for sign, each in zip(with_digits(folded(part.text)), part.confidences, strict=True)
        if sign.isdigit()
    ]
    return float(min(digits))


def _fields(part: TextLine, label: Label, confidence: float | None = None) -> dict[str, Any]:
    confidence = part.weakest if confidence is None else confidence
    return {"text": part.text, "place": part.place, "confidence": round(confidence, 3), "label": label}
