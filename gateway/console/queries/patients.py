"""Finds patients, lists a patient's ECGs and compares two of them."""

import unicodedata
from dataclasses import dataclass

from sqlalchemy import and_, func, or_, select
from sqlalchemy.orm import Session

from gateway.console.auth.sessions import Caller
from gateway.console.queries.worklist import patient_of, summaries
from gateway.console.schemas import responses
from gateway.console.schemas.requests import MEASUREMENTS
from gateway.identity.identifiers import Authority, Identifier
from gateway.identity.patient_lookup import charts, look_up
from gateway.record.errors import RefusedError
from gateway.record.register.search import get_patient
from gateway.record.results import priors
from gateway.record.results.reports import headline_of
from gateway.record.results.versions import get_ecg, version_of
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.records import RECORDED_AT, Ecg
from storage.register import Patient
from storage.states import EcgState
from storage.worklist import unindexed

MOST_FOUND = 50
MOST_BESIDE = 20
"""Of a patient's ECGs, on the page of one of them."""
_IS_RELEASED = unindexed(Ecg.state == EcgState.RELEASED)
_ACCENTED = "[\u00c0-\u024f\u0300-\u036f\u1e00-\u1eff]"
_STRUCK_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe"})


@dataclass(frozen=True)
class Series:
    ecgs: list[responses.EcgSummary]
    total: int


def look_up_patients(who: Caller, patient_id: str, issuer: str) -> list[responses.Patient]:
    patient_id = one_line(patient_id)
    issuer = one_line(issuer)
    with who.gateway.database.reading() as session:
        found = look_up(
            session, who.gateway.config.identity, Identifier(patient_id, Authority.written(issuer))
        )
        patients = [patient_of(row) for row in charts(found.certain or found.possible)]
    who.audit("patient_looked_up", patient_id=patient_id)
    return patients


def search_patients(who: Caller, search: str) -> responses.FoundPatients:
    """Only those with an ECG: the register may hold the whole hospital."""
    if not search:
        return responses.FoundPatients(patients=[], more=False)
    with who.gateway.database.reading() as session:
        keys = _matching_keys(session, search)
        shown = keys[:MOST_FOUND]
        rows = session.execute(
            select(Patient, func.count(Ecg.id), func.max(RECORDED_AT))
            .join(Ecg, (Ecg.patient_id == Patient.id) & _IS_RELEASED)
            .where(Patient.id.in_(shown))
            .group_by(Patient.id)
            .order_by(Patient.search_name, Patient.id)
        )
        patients = [
            responses.FoundPatient(**dict(patient_of(row)), ecg_count=count, last_recorded_at=last)
            for row, count, last in rows
        ]
    who.audit("patient_looked_up", search=search, patient_ids=[each.patient_id for each in patients])
    return responses.FoundPatients(patients=patients, more=len(keys) > len(shown))


def patient_row(gateway: Gateway, key: int) -> Patient:
    with gateway.database.reading() as session:
        return get_patient(session, key)


def patient_ecgs(who: Caller, key: int) -> responses.PatientEcgs:
    with who.gateway.database.reading() as session:
        (chart,) = charts([get_patient(session, key)])
        found = responses.PatientEcgs(
            patient=patient_of(chart), ecgs=summaries(who, session, priors.ecgs_of(session, chart))
        )
    _audit_series(who, found.patient, found.ecgs)
    return found


def series_beside(who: Caller, ecg: responses.EcgDetail, compared_id: int | None) -> Series:
    """The patient's newest ECGs, and always this one, its prior and the one that it is compared with."""
    if ecg.patient is None:
        return Series([], 0)
    with who.gateway.database.reading() as session:
        rows = priors.ecgs_of(session, session.get_one(Patient, ecg.patient.key))
        if all(row.id == ecg.id for row in rows):
            return Series([], len(rows))
        needed = (ecg.id, ecg.previous_id, compared_id)
        shown = [row for place, row in enumerate(rows) if place < MOST_BESIDE or row.id in needed]
        series = Series(summaries(who, session, shown), len(rows))
    _audit_series(who, ecg.patient, series.ecgs)
    return series


def compare(who: Caller, ecg_id: int, other_id: int, version: int | None = None) -> responses.EcgPair:
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        other = get_ecg(session, other_id)
        in_chart = ecg.state != EcgState.HELD and other.state == EcgState.RELEASED
        if ecg is other or not in_chart or ecg.patient_id != other.patient_id:
            raise RefusedError(f"ECGs {ecg_id} and {other_id} are not two ECGs of one patient.")
        row = version_of(ecg, version)
        ours, theirs = summaries(who, session, [ecg, other])
        newest_first = [each.id for each in priors.ecgs_of(session, other.patient)] if other.patient else []
        is_earlier = ecg_id not in newest_first or newest_first.index(ecg_id) < newest_first.index(other_id)
        later, earlier = (row, other.current) if is_earlier else (other.current, row)
        shown = {
            "priority": row.priority,
            "headline": headline_of(row),
            "measurements": {name: getattr(row, name) for name in MEASUREMENTS},
        }
        pair = responses.EcgPair(
            ecg=ours.model_copy(update=shown),
            other=theirs,
            other_is_earlier=is_earlier,
            changes=list(map(responses.SerialChange.model_validate, priors.changes_between(later, earlier))),
        )
    for each in (ecg_id, other_id):
        who.audit("viewed", each, part="comparison")
    return pair


def _audit_series(who: Caller, patient: responses.Patient, ecgs: list[responses.EcgSummary]) -> None:
    who.audit("listed", None, patient_id=patient.patient_id, ecgs=[ecg.id for ecg in ecgs])


def _matching_keys(session: Session, search: str) -> list[int]:
    """By a whole ID, or by the beginnings of any of the names, in any order and with or without accents."""
    has_ecg = select(Ecg.id).where(Ecg.patient_id == Patient.id, _IS_RELEASED).exists()
    numbered = session.scalars(select(Patient).where(Patient.identifier.in_({search, search.upper()})))
    keys = [row.id for row in charts(list(numbered))]
    if wanted := name_parts(search):
        is_like = and_(*(Patient.search_name.contains(part, autoescape=True) for part in wanted))
        # Neither database takes accents off without an extension, so those names are sifted here.
        may_match = or_(is_like, Patient.search_name.regexp_match(_ACCENTED))
        named = (
            select(Patient.id, Patient.search_name).where(may_match, has_ecg).order_by(Patient.search_name)
        )
        for key, name in session.execute(named):
            parts = name_parts(name)
            if key not in keys and all(any(part.startswith(each) for part in parts) for each in wanted):
                keys.append(key)
            if len(keys) > MOST_FOUND:
                break
    return keys


def name_parts(name: str) -> list[str]:
    """Its words, without case or accents."""
    folded = "".join(map(_bare, name.casefold().translate(_STRUCK_LETTERS)))
    return folded.translate(str.maketrans(",-'\u2019()", "      ")).split()


def _bare(letter: str) -> str:
    first = unicodedata.normalize("NFD", letter)[0]
    if first.isascii():
        return first
    is_latin_accent = unicodedata.combining(letter) and letter < "\u0370"
    return "" if is_latin_accent else letter
