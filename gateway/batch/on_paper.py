"""What a page's print says, where there is no register of patients to check it against."""

from dataclasses import replace
from datetime import UTC, date, datetime

from gateway.batch.particulars import Stated
from gateway.identity.claims.claim import Claim
from gateway.identity.claims.dates import DateOrder
from gateway.identity.printed.evidence import Evidence, Suspect, Verdict, weigh
from gateway.identity.printed.names import Fit, match_name
from gateway.identity.printed.numbers import differences, spellings
from gateway.identity.printed.recording_time import Circumstances, printed_time
from gateway.research.pseudonyms import plain_id
from gateway.subject import Patient, Subject
from pipeline.cart_text.to_recording import printed_age_years, printed_sex
from pipeline.printed_header import LEGIBLE, Printed, PrintedHeader, PrintedId

_SHORTEST_ID = 4
"""A shorter number is a cart's own counter, which many patients share."""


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
    births = [
        {day for each in page.birth_dates if _is_vouched_for(each) for day in each.days.values()}
        for page in pages
    ]
    names = [
        [
            each.text
            for each in page.names
            if _is_vouched_for(each) and (each.label == "own" or "," in each.text)
        ]
        for page in pages
    ]
    fits = [match_name(one, Claim(family_name=other)).fit for one in names[0] for other in names[1]]
    births_differ = all(births) and births[0].isdisjoint(births[1])
    return len(ids) > 1 or len(sexes) > 1 or births_differ or max(fits, default=Fit.SAME) < Fit.UNCLEAR


def _is_vouched_for(printed: Printed) -> bool:
    return printed.is_sure and printed.label in ("own", "none")


def _patient_id(header: PrintedHeader) -> tuple[str, str]:
    """The one ID that a label vouches for, or why there is none. A number alone may be the cart's."""
    labelled = [
        each
        for each in header.ids
        if each.label == "own" and each.confidence >= LEGIBLE and len(each.text) >= _SHORTEST_ID
    ]
    if not labelled:
        return "", ""
    best = max(labelled, key=lambda each: each.confidence)
    if any(differences(best.text, each.text) for each in labelled):
        return "", "The page prints more than one ID."
    if not best.is_sure:
        return "", "The ID on the page is hard to read."
    return _spelt(best), ""


def _spelt(number: PrintedId) -> str:
    """In digits, if all its letters can be digits that OCR has misread."""
    if not any(map(str.isalpha, number.text)):
        return number.text
    return next((text for text in spellings(replace(number, with_label="")) if text.isdigit()), number.text)
