"""How one cart or sticker printer words labels, names and dates."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cache
from importlib.resources import files
from random import Random

from anyascii import anyascii

from pipeline.synthetic.headers.content import DateOrder, Identity, PrintedDate

_GERMAN_SPELLING = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})
_DATE_FORMS = {
    "en": (
        *(
            "{dd}-{MON}-{yyyy}",
            "{dd}-{Mon}-{yyyy}",
            "{dd} {Mon} {yy}",
            "{Mon} {d}, {yyyy}",
            "{dd}{MON}{yyyy}",
        ),
        *("{m}/{d}/{yyyy}", "{mm}/{dd}/{yyyy}", "{mm}/{dd}/{yy}", "{dd}/{mm}/{yyyy}", "{dd}/{mm}/{yy}"),
    ),
    "de": ("{dd}.{mm}.{yyyy}", "{dd}.{mm}.{yyyy}", "{dd}.{mm}.{yy}", "{d}. {Mon} {yyyy}", "{d}.{m}.{yyyy}"),
}
_ROMANCE_DATE_FORMS = ("{dd}/{mm}/{yyyy}", "{dd}/{mm}/{yyyy}", "{dd}/{mm}/{yy}", "{dd}-{Mon}-{yyyy}")
_COMMON_DATE_FORMS = ("{yyyy}-{mm}-{dd}", "{dd}-{mm}-{yyyy}", "{dd}-{MON}-{yyyy}", "{d} {Month} {yyyy}")
_CLOCK_FORMS = ("{HH}:{MM}:{SS}", "{HH}:{MM}:{SS}", "{HH}:{MM}", "{H}:{MM}:{SS}")
_TWELVE_HOUR_FORMS = ("{h}:{MM}:{SS} {AM}", "{hh}:{MM} {AM}", "{h}:{MM} {am}")
_NAME_FORMS = (
    *["{family}, {given}"] * 4,
    *["{given} {family}"] * 2,
    *("{family} {given}", "{family},{given}", "{FAMILY} {given}", "{FAMILY}, {given}", "{given} {FAMILY}"),
)


@dataclass(frozen=True)
class Wording:
    language: str
    words: Mapping[str, str]
    """One alternative for each key of words.toml."""
    after_label: str
    date_form: str
    clock_form: str
    name_form: str
    upper_case: bool
    """Of names."""
    accents: str
    """Kept, dropped, or spelled out as in German."""
    middle_name: str
    """Whole, initial or none."""
    longest_name: int
    """Of the family name, and of the given name."""

    def spelled(self, identity: Identity) -> Identity:
        """The identity with its names as this printer gives them."""
        middle = identity.middle_name if identity.given_name else None
        middle_length = {"whole": self.longest_name, "initial": 1, "none": 0}[self.middle_name]
        family_in_capitals = self.upper_case or "{FAMILY}" in self.name_form
        return replace(
            identity,
            family_name=self._spell(identity.family_name, self.longest_name, family_in_capitals),
            given_name=self._spell(identity.given_name, self.longest_name, self.upper_case),
            middle_name=self._spell(middle, middle_length, self.upper_case),
        )

    def _spell(self, name: str | None, length: int, in_capitals: bool) -> str | None:
        name = name or ""
        if self.accents == "spelled out":
            name = name.translate(_GERMAN_SPELLING)
        if self.accents != "kept":
            name = anyascii(name)
        if in_capitals:
            name = name.upper()
        return name[:length].rstrip() or None

    def whole_name(self, family: str, given: str) -> str:
        if not (family and given):
            return family or given
        return self.name_form.format(family=family, FAMILY=family, given=given)

    def date(self, day: date) -> PrintedDate:
        form = self.date_form
        month = self.words["months"].split()[day.month - 1]
        text = form.format(
            d=day.day,
            dd=f"{day.day:02}",
            m=day.month,
            mm=f"{day.month:02}",
            Mon=month,
            MON=month.upper(),
            Month=self.words["whole_months"].split()[day.month - 1],
            yy=f"{day.year % 100:02}",
            yyyy=day.year,
        )
        orders: dict[str, DateOrder] = {"d": "dmy", "m": "mdy", "y": "ymd"}
        order = orders[form[1].lower()]
        could_be_exchanged = "{m" in form and order != "ymd" and day.day <= 12 and day.day != day.month
        return PrintedDate(text, order, could_be_exchanged, "{yy}" in form)

    def clock(self, time: datetime) -> str:
        hour = time.hour % 12 or 12
        half = "AM" if time.hour < 12 else "PM"
        return self.clock_form.format(
            H=time.hour,
            HH=f"{time.hour:02}",
            h=hour,
            hh=f"{hour:02}",
            MM=f"{time.minute:02}",
            SS=f"{time.second:02}",
            AM=half,
            am=half.lower(),
        )

    def date_and_clock(self, time: datetime) -> str:
        return f"{self.date(time).text} {self.clock(time)}"

    @property
    def shows_seconds(self) -> bool:
        return "{SS}" in self.clock_form


@cache
def alternatives(language: str) -> dict[str, list[str]]:
    table = tomllib.loads(files(__package__).joinpath("words.toml").read_text("utf-8"))[language]
    return {key: text.split("|") for key, text in table.items()}


def random_wording(language: str, rng: Random) -> Wording:
    options = alternatives(language)
    words = {key: rng.choice(each) for key, each in options.items()}
    words["female"] = options["female"][options["male"].index(words["male"])]
    return Wording(
        language,
        words,
        after_label=rng.choice((":", ":", ":", " :", "")),
        date_form=rng.choice((*_DATE_FORMS.get(language, _ROMANCE_DATE_FORMS) * 2, *_COMMON_DATE_FORMS)),
        clock_form=rng.choice(_CLOCK_FORMS + (_TWELVE_HOUR_FORMS if language == "en" else ())),
        name_form=rng.choice(_NAME_FORMS),
        upper_case=rng.random() < 0.4,
        accents=rng.choice(
            ("kept", "kept", "kept", "dropped", "spelled out" if language == "de" else "dropped")
        ),
        middle_name=rng.choice(("whole", "initial", "none")),
        longest_name=rng.choice((40, 40, 40, 20, 16, 12, 10)),
    )
