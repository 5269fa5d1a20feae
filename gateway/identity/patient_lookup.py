"""Finds patients among those that the gateway has heard of."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.identifiers import (
    Identifier,
    Likeness,
    is_record_number,
    likeness,
    own_authority,
    plain_type,
)
from storage.register import Alias, IdentityChange, Patient
from storage.states import IdentityChangeKind


@dataclass
class Lookup:
    """The rows that an ID from a scan can stand for. They may be retired."""

    certain: list[Patient] = field(default_factory=list)
    possible: list[Patient] = field(default_factory=list)
    """The value is theirs, but perhaps as another authority's or another kind of number."""
    namesakes: list[Patient] = field(default_factory=list)
    """Known from other scans alone, under an authority that may be the same."""
    former: list[Patient] = field(default_factory=list)
    """Had this ID before it was given to someone else."""


def chain(patient: Patient) -> list[Patient]:
    """The row, and those that it leads to. The last is the chart."""
    rows = [patient]
    while rows[-1].merged_into:
        rows.append(rows[-1].merged_into)
    return rows


def survivor(patient: Patient) -> Patient:
    return chain(patient)[-1]


def charts(rows: Iterable[Patient]) -> list[Patient]:
    return list(dict.fromkeys(map(survivor, rows)))


def families(session: Session, patients: Iterable[Patient]) -> list[Patient]:
    """Their charts, and every row that leads to one of those."""
    rows = generation = charts(patients)
    while generation:
        merged = select(Patient).where(Patient.merged_into_id.in_([row.id for row in generation]))
        generation = list(session.scalars(merged))
        rows = rows + generation
    return rows


def rows_like(session: Session, rules: Identity, wanted: Identifier) -> dict[Patient, Likeness]:
    rows = session.scalars(
        select(Patient).where(Patient.identifier == wanted.value).order_by(Patient.id)
    ).all()
    graded = {row: likeness(session, rules, wanted, Identifier.of_row(row)) for row in rows}
    return {row: grade for row, grade in graded.items() if grade != Likeness.DIFFERENT}


def look_up(session: Session, rules: Identity, wanted: Identifier) -> Lookup:
    """An ID that comes without an authority fits that of any, unless the site has named its own."""
    is_bare = not (wanted.authority or own_authority(rules))
    found, from_scans = Lookup(), list[Patient]()
    for row, grade in rows_like(session, rules, wanted).items():
        if row.reissued_at:
            found.former.append(row)
        elif not row.registered:
            (from_scans if grade == Likeness.SAME else found.namesakes).append(row)
        else:
            fits = grade == Likeness.SAME or (grade == Likeness.UNSTATED and is_bare)
            (found.certain if fits and (wanted.type or _is_chart_number(row)) else found.possible).append(row)
    if not found.certain:
        _add_aliases(session, rules, wanted, found)
    if not (found.certain or found.possible):
        found.certain = from_scans
    return found


def open_questions(session: Session, patients: Iterable[Patient]) -> Sequence[IdentityChange]:
    about = select(IdentityChange).where(IdentityChange.source_id.in_([row.id for row in patients]))
    rows = session.scalars(about.where(IdentityChange.ended_at.is_(None)))
    return [row for row in rows if row.kind == IdentityChangeKind.QUESTION]


def _is_chart_number(row: Patient) -> bool:
    """Whether charts are kept under this kind of number, which is then the kind written on scans."""
    return is_record_number(row.id_type) or plain_type(row.id_type) == plain_type(survivor(row).id_type)


def _add_aliases(session: Session, rules: Identity, wanted: Identifier, found: Lookup) -> None:
    for alias in session.scalars(select(Alias).where(Alias.identifier == wanted.value)).all():
        grade = likeness(session, rules, wanted, Identifier.of_row(alias))
        is_whole = alias.id_type and plain_type(alias.id_type) == plain_type(wanted.type)
        if grade == Likeness.SAME and is_whole:
            found.certain.append(alias.patient)
        elif grade != Likeness.DIFFERENT:
            found.possible.append(alias.patient)
