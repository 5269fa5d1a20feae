"""Reads patients, identifiers and visits from their segments."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from gateway.config import Config
from gateway.hl7.er7 import Hl7Error, Segment
from gateway.identity.claims.claim import Claim, claim_from_fields
from gateway.identity.claims.dates import parse_time
from gateway.identity.identifiers import Authority, Components, Identifier, own_authority, text_at
from gateway.record.register.patients import NAMES, PatientNotice
from gateway.record.register.visits import VisitNotice
from gateway.text import one_line

SOURCE = "HL7 feed"
_LONGEST_PART = 200
_IDENTIFIER_PARTS = 6
"""Up to the assigning facility. The dates that follow are no part of it."""
_RECORD_NUMBERS = ("MR", "MRN")
_OTHER_NUMBERS = ("SS", "AN", "VN", "DL", "PPN", "MC", "MA", "SN", "MB")
"""From table 0203: social security, account, visit, licence, passport and insurance numbers."""


def whole(segment: Segment, field: int, count: int | None = None) -> Components:
    """The first `count` components of a field, with their subcomponents."""
    return _components(segment.structure(field)[0][:count])


def identifiers(segment: Segment, field: int) -> list[Identifier]:
    """Without the stand-ins that many patients share."""
    listed = []
    for repetition in segment.structure(field):
        parts = _components(repetition[:_IDENTIFIER_PARTS])
        if value := Claim(SOURCE, text_at(parts)).cleaned().patient_id:
            authority = Authority(text_at(parts, 3), text_at(parts, 3, 1))
            listed.append(Identifier(value, authority, text_at(parts, 4), [value, *parts[1:]]))
    return listed


def best_first(config: Config, listed: Sequence[Identifier]) -> list[Identifier]:
    """Our own issuer's, then the medical record number, then as they came."""
    own = own_authority(config.identity)
    own_names = {own.namespace, own.oid} - {""}

    def merit(each: Identifier) -> tuple[bool, ...]:
        is_own = bool(own_names & {each.authority.namespace, each.authority.oid})
        return each.type.upper() not in _OTHER_NUMBERS, is_own, each.type.upper() in _RECORD_NUMBERS

    return sorted(listed, key=merit, reverse=True)


def patient_notice(config: Config, pid: Segment, listed: Sequence[Identifier] | None = None) -> PatientNotice:
    """`listed` stands in for PID-3."""
    listed = best_first(config, identifiers(pid, 3) if listed is None else listed)
    if not listed:
        raise Hl7Error(101, "PID-3 holds no usable patient ID")
    values = dict(zip(NAMES, pid.parts(5), strict=False))
    details = claim_from_fields(SOURCE, values | {"birth_date": pid.value(7)[:8], "sex": pid.value(8)})
    cleared = list(NAMES) if pid.is_null(5) else []
    if pid.is_null(7):
        cleared.append("birth_date")
    if pid.is_null(8) or (pid.value(8) and not details.sex):
        cleared.append("sex")
    others = [
        each
        for each in (*listed[1:], *identifiers(pid, 2), *identifiers(pid, 4))
        if each.value != listed[0].value
    ]
    return PatientNotice(listed[0], details, others, cleared)


def visit_notice(config: Config, pid: Segment, pv1: Segment) -> VisitNotice:
    places = {
        "patient_class": (pv1, 2, 1),
        "location": (pv1, 3, 9),
        "visit": (pv1, 19, _IDENTIFIER_PARTS),
        "account": (pid, 18, _IDENTIFIER_PARTS),
    }
    details = {name: parts for name, place in places.items() if (parts := whole(*place))}
    if details.get("patient_class") in (["N"], ["U"]):
        del details["patient_class"]
    cleared = [name for name, (segment, field, _) in places.items() if segment.is_null(field)]
    return VisitNotice(details, cleared, time_of(config, pv1.value(44)), bool(pv1.value(45)))


def time_of(config: Config, text: str) -> datetime | None:
    with suppress(ValueError):
        return parse_time(text, zone=config.zone)
    return None


def _components(structure: list[list[str]]) -> Components:
    parts = [_trimmed([one_line(text)[:_LONGEST_PART] for text in component]) for component in structure]
    return _trimmed([part if len(part) > 1 else "".join(part) for part in parts])


def _trimmed(parts: Components) -> Components:
    while parts and not parts[-1]:
        parts.pop()
    return parts
