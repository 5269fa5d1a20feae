"""Settles an ECG's patient, time, age and sex from all its sources. A conflict leaves it without an ID."""

from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import timedelta
from pathlib import Path, PurePosixPath
from typing import TypeVar

from gateway.batch.beside import stated_beside
from gateway.batch.on_paper import are_of_two, names_another, printed_person, stated_on_page, weighed
from gateway.batch.particulars import DETAILS, Particulars, Stated
from gateway.batch.settings import Settings
from gateway.batch.tagged import read_tagged
from gateway.identity.claims.claim import MAX_LENGTH, Claim
from gateway.identity.identifiers import Authority, may_be_one
from gateway.identity.printed.evidence import Verdict
from gateway.research.patients import issuer_of, plain_id
from gateway.subject import Patient, Subject
from pipeline.age import age_at_ecg
from pipeline.printed_header import PrintedHeader
from pipeline.result import EcgResult

Record = TypeVar("Record", Patient, Subject)
_NOBODY = Patient("")
_SILENT = Stated("page")
"""Stands for the source of what none gives."""
_DUMMY_YEAR = 1900
_AGE_HOLDS = timedelta(days=365)


class FileIdentity:
    """What is known of one scan. Its ECGs are settled in the order of its pages."""

    def __init__(self, name: str, path: Path, sidecars: Sequence[bytes], settings: Settings) -> None:
        tagged = read_tagged(path, settings.limits)
        self.source = tagged.source
        self.before_reading = _combined([tagged.stated], settings)
        """From the tags and the options alone. Mostly that is all that triage needs."""
        beside = stated_beside(
            PurePosixPath(name).name, sidecars, settings, has_own_id=bool(tagged.stated.patient.id)
        )
        self._stated = [_without_dummies(each) for each in (tagged.stated, *beside)]
        self._settings = settings
        self._earlier_headers: list[PrintedHeader] = []
        self._is_mixed = False
        """A page has named somebody else. The file's identity now holds only for pages that print its ID."""

    def settle(self, result: EcgResult) -> Particulars:
        stated = list(self._stated)
        notes = [each.note for each in stated]
        if (recording := result.reading.recording) and not result.pages:
            own = Subject(Patient("", sex=recording.sex), acquired_at=recording.acquired_at)
            stated.insert(1, _without_dummies(Stated("tags", own, recording.age_years)))
        is_disputed = _name_several(stated)
        if is_disputed:
            notes.append("The file's tags, sidecars and name do not give the same patient ID.")
            stated = [each for each in stated if each.origin == "tags"]
        elif result.header and any(_names_somebody(each.patient) for each in stated):
            evidence = weighed(result.header, _merged(stated))
            is_of_another = any(are_of_two(each, result.header) for each in self._earlier_headers)
            self._is_mixed = self._is_mixed or is_of_another or names_another(evidence)
            self._earlier_headers.append(result.header)
            if self._is_mixed and "ID" not in evidence.agreeing:
                notes.append("The file is labelled with one patient, and prints another.")
                stated = []
                # A later page is the next patient of a stack. On the first, the label or the print is wrong.
                is_disputed = 1 in result.pages
            elif differing := evidence.details(Verdict.DIFFERS):
                notes.append(f"The page also prints another {' and '.join(differing)}.")
        if result.header:
            scanned_at = next(
                (each.subject.acquired_at for each in stated if each.subject.is_scan_time), None
            )
            on_page = stated_on_page(result.header, self._settings.date_order, scanned_at)
            stated.append(_without_dummies(on_page))
            notes.append(on_page.note)
        found = _combined(stated, self._settings)
        if is_disputed:
            found = _anonymous(found)
        person = found.subject.patient
        if person and result.header:
            person = _filled(_NOBODY, [person, printed_person(result.header, self._settings.date_order)])
        return replace(found, notes=tuple(filter(None, notes)), person=person)


def _combined(stated: Sequence[Stated], settings: Settings) -> Particulars:
    """`stated` has the best source first."""
    if any(each.is_older_than_scan for each in stated):
        stated = [_without_time_of_scan(each) for each in stated]
    # The page's own time comes first, and the time of its scan last.
    times = sorted(stated, key=lambda each: (each.origin != "page", each.subject.is_scan_time))
    timed = next((each for each in times if each.subject.acquired_at), _SILENT)
    subject = replace(
        _merged(stated),
        acquired_at=timed.subject.acquired_at,
        is_scan_time=timed.subject.is_scan_time,
    )
    told = [Stated("option", Subject(Patient("", sex=settings.sex)), settings.age_years), *stated]
    named = next((each for each in told if each.patient.id), _SILENT)
    aged = next((each for each in told if _age(each, subject) is not None), _SILENT)
    sexed = next((each for each in told if each.patient.sex), _SILENT)
    firsts = zip(DETAILS, (named, timed, aged, sexed), strict=True)
    origins = {name: each.origin for name, each in firsts if each is not _SILENT}
    subject = replace(subject, patient=_completed(subject.patient or _NOBODY, settings))
    return Particulars(subject, _age(aged, subject), sexed.patient.sex, origins)


def _completed(patient: Patient, settings: Settings) -> Patient | None:
    """None if it has no more than a sex. A report then names the file instead."""
    if replace(patient, sex=None) == _NOBODY:
        return None
    if patient.id and not (patient.issuer or patient.issuer_oid):
        own = Authority.written(settings.issuer)
        patient = replace(patient, issuer=own.namespace, issuer_oid=own.oid)
    return replace(patient, sex=settings.sex or patient.sex)


def _age(stated: Stated, subject: Subject) -> float | None:
    """At the time of the ECG, never of the run."""
    at = subject.acquired_at
    scanned_at = stated.subject.acquired_at if stated.subject.is_scan_time else None
    is_outdated = at and scanned_at and scanned_at.date() - at.date() > _AGE_HOLDS
    if stated.age_years is not None and not is_outdated:
        return stated.age_years
    return age_at_ecg(None, stated.patient.birth_date, at) if at else None


def _without_time_of_scan(stated: Stated) -> Stated:
    if not stated.subject.is_scan_time:
        return stated
    return replace(stated, subject=replace(stated.subject, acquired_at=None), age_years=None)


def _without_dummies(stated: Stated) -> Stated:
    """Many patients share an ID such as UNKNOWN or 0000, and anonymizers write dates such as 0001-01-01."""
    subject = stated.subject
    if not Claim(patient_id=stated.patient.id[:MAX_LENGTH]).cleaned().patient_id:
        subject = replace(subject, patient=replace(stated.patient, id=""))
    if subject.acquired_at and subject.acquired_at.year <= _DUMMY_YEAR:
        subject = replace(subject, acquired_at=None)
    return replace(stated, subject=subject)


def _anonymous(found: Particulars) -> Particulars:
    subject = Subject(acquired_at=found.subject.acquired_at, is_scan_time=found.subject.is_scan_time)
    origins = {name: origin for name, origin in found.origins.items() if name != "patient_id"}
    return replace(found, subject=subject, origins=origins)


def _names_somebody(patient: Patient) -> bool:
    return bool(patient.id or (patient.family_name and patient.birth_date))


def _name_several(stated: Sequence[Stated]) -> bool:
    first, *others = [each.patient for each in stated if each.patient.id] or [_NOBODY]
    return not all(
        plain_id(each.id) == plain_id(first.id) and may_be_one(issuer_of(each), issuer_of(first))
        for each in others
    )


def _merged(stated: Sequence[Stated]) -> Subject:
    patient = _filled(_NOBODY, [each.patient for each in stated])
    return replace(_filled(Subject(), [each.subject for each in stated]), patient=patient)


def _filled(blank: Record, records: Sequence[Record]) -> Record:
    """Each field from the first record that has it."""
    known = {
        field.name: value
        for record in reversed(records)
        for field in fields(record)
        if (value := getattr(record, field.name))
    }
    return replace(blank, **known)
