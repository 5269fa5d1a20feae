"""The patients whom a held page may belong to, best first, for a person to choose from."""

from dataclasses import dataclass
from datetime import date

from sqlalchemy import select

from gateway.identity.patient_lookup import charts
from gateway.identity.printed.evidence import Detail, Evidence, best_name_match, weigh
from gateway.identity.printed.filing import candidates
from gateway.identity.printed.names import Fit
from gateway.identity.printed.numbers import differences, numbers_on, one_sign_away
from gateway.identity.printed.suspects import Register
from pipeline.printed_header import PrintedHeader
from storage.register import Patient

_MOST_PROPOSALS = 5
_MOST_WEIGHED = 12
_MOST_BORN_ALIKE = 200
_WEIGHTS: dict[Detail, float] = {
    "name": 4,
    "birth date": 3,
    "ID": 3,
    "order number": 3,
    "sex": 0.5,
    "age": 0.5,
}
"""Our choice. A cart keeps the last patient's ID more often than their name."""
_NEAR_ID_WEIGHT = 1.5


@dataclass(frozen=True)
class Proposal:
    patient: Patient
    agrees: tuple[Detail, ...]
    differs: tuple[Detail, ...]
    """Also what only may be somebody else's."""
    has_near_id: bool
    """A printed number is one sign away from their ID."""
    score: float

    @property
    def reasons(self) -> str:
        parts = [f"{', '.join(self.agrees)} agree{'s' * (len(self.agrees) == 1)}"] if self.agrees else []
        if self.has_near_id:
            parts.append("the ID is one sign away")
        if differs := [each for each in self.differs if each != "ID" or not self.has_near_id]:
            parts.append(f"{', '.join(differs)} differ{'s' * (len(differs) == 1)}")
        return "; ".join(parts)


def proposals(register: Register, header: PrintedHeader, today: date) -> list[Proposal]:
    found = [each.chart for each in candidates(register, header, today)]
    found += _by_details(register, header)
    weighed = (
        _proposal(header, chart, weigh(header, register.suspect(chart), today))
        for chart in list(dict.fromkeys(found))[:_MOST_WEIGHED]
    )
    identified = (each for each in weighed if {*each.agrees} - {"sex", "age"})
    return sorted(identified, key=lambda each: -each.score)[:_MOST_PROPOSALS]


def _by_details(register: Register, header: PrintedHeader) -> list[Patient]:
    """Those with a printed name or birth date, or a like name and nearly a printed ID."""
    days = {day for each in header.birth_dates for day in each.days.values()}
    days |= {
        _century_before(day)
        for each in header.birth_dates
        if not each.has_century
        for day in each.days.values()
    }
    near = {text for number in numbers_on(header)[:3] for text in one_sign_away(number.readings[-1])}
    born = register.session.scalars(
        select(Patient).where(Patient.birth_date.in_(days)).limit(_MOST_BORN_ALIKE)
    )
    neighbours = register.session.scalars(select(Patient).where(Patient.identifier.in_(near)))
    named = [
        chart for name in header.names if name.label != "unlikely" for chart in register.charts_named(name)
    ]

    def hints(chart: Patient) -> int:
        is_named = best_name_match(header, chart).fit >= Fit.FAMILY_NAME_ONLY
        return 3 * is_named + 2 * (chart.birth_date in days) + (chart.identifier in near)

    scores = {chart: hints(chart) for chart in charts([*born, *neighbours, *named])}
    return sorted((chart for chart, score in scores.items() if score > 1), key=lambda chart: -scores[chart])


def _century_before(day: date) -> date:
    """The year 1900 had no 29 February."""
    return day.replace(year=day.year - 100) if (day.year, day.month, day.day) != (2000, 2, 29) else day


def _proposal(header: PrintedHeader, chart: Patient, evidence: Evidence) -> Proposal:
    agrees = evidence.agreeing
    if evidence.name.fit == Fit.SIMILAR:
        agrees = list(dict.fromkeys([*agrees, "name"]))
    differs = [each for each in evidence.objections if each not in agrees]
    has_near_id = "ID" not in agrees and any(
        differences(text, chart.identifier) <= 1 for each in header.ids for text in each.readings
    )
    score = sum(_WEIGHTS[each] for each in agrees) - sum(_WEIGHTS[each] for each in differs) / 2
    score += _NEAR_ID_WEIGHT * has_near_id + evidence.name.closeness / 2
    return Proposal(chart, tuple(agrees), tuple(differs), has_near_id, score)
