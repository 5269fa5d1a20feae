"""Tells which ECGs are of one patient, where there is no register to ask."""

import re
import sqlite3
from collections import defaultdict
from collections.abc import Mapping

from pydantic import TypeAdapter

from gateway.identity.claims.claim import Claim, combined
from gateway.identity.demographics import corroborates, disagreement, is_someone_else
from gateway.identity.identifiers import Authority, may_be_one
from gateway.research.key import Key
from gateway.subject import Patient

SCHEMA = """
CREATE TABLE IF NOT EXISTS patients (
    id_code TEXT, details TEXT, pseudonym TEXT, PRIMARY KEY (id_code, details)
);
"""
_SEPARATORS = re.compile(r"[\s./_-]")
_PADDING = re.compile(r"^(?:MRN)?0*(?=.)")
_CLAIM = TypeAdapter(Claim)


def pseudonym_of(patient: Patient, key: Key, database: sqlite3.Connection) -> str:
    """Each answer is stored, so that patients who come later do not change it."""
    id_code = key.code("patient", plain_id(patient.id))
    issuer = issuer_of(patient)
    claim = Claim(
        issuer=issuer.namespace,
        issuer_oid=issuer.oid,
        family_name=patient.family_name.casefold(),
        given_name=patient.given_name.casefold(),
        birth_date=patient.birth_date,
        sex=patient.sex,
    )
    query = "SELECT details, pseudonym FROM patients WHERE id_code = ? ORDER BY rowid"
    rows = database.execute(query, (id_code,))
    seen: dict[Claim, str] = {_CLAIM.validate_json(details): pseudonym for details, pseudonym in rows}
    if claim in seen:
        return seen[claim]
    details = _CLAIM.dump_json(claim, exclude_defaults=True).decode()
    if seen:
        pseudonym = _best_fit(claim, seen) or f"P{key.code('namesake', id_code, details)}"
    else:
        pseudonym = f"P{id_code}"
    database.execute("INSERT INTO patients VALUES (?, ?, ?)", (id_code, details, pseudonym))
    return pseudonym


def plain_id(identifier: str) -> str:
    """Carts pad an ID with zeros, and stickers space it out."""
    return _PADDING.sub("", _SEPARATORS.sub("", identifier).upper())


def issuer_of(patient: Patient) -> Authority:
    return Authority.written(patient.issuer.casefold(), patient.issuer_oid).comparable


def _best_fit(claim: Claim, seen: Mapping[Claim, str]) -> str | None:
    """Of those who have this ID. None if nobody fits, or several fit equally well."""
    claims_of = defaultdict(list)
    for earlier, pseudonym in seen.items():
        claims_of[pseudonym].append(earlier)
    fits = {
        pseudonym: (_has_same_issuer(claim, person), corroborates(claim, person))
        for pseudonym, claims in claims_of.items()
        if _may_be(claim, person := combined(claims))
    }
    best_fit = max(fits.values(), default=None)
    best = [pseudonym for pseudonym, fit in fits.items() if fit == best_fit]
    return best[0] if len(best) == 1 else None


def _may_be(first: Claim, second: Claim) -> bool:
    """Paper names no issuer. And a name alone parts nobody, since it may be misread, or a stand-in."""
    issuers = (Authority(each.issuer, each.issuer_oid) for each in (first, second))
    are_two = disagreement(first, second) == "birth date" and is_someone_else(first, second)
    return may_be_one(*issuers) and not are_two


def _has_same_issuer(first: Claim, second: Claim) -> bool:
    same_name = first.issuer and first.issuer == second.issuer
    return bool(same_name or (first.issuer_oid and first.issuer_oid == second.issuer_oid))
