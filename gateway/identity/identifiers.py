"""Whole identifiers, and whether two of them are the same."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claims.claim import Claim
from storage.register import AuthorityName, Identified

Components = list[Any]
"""An HL7 field as it came: each component is text, or the list of its subcomponents."""
_OID = re.compile(r"[0-2](\.\d+){2,}")
_RECORD_NUMBER = "MR"


class Likeness(Enum):
    SAME = auto()
    UNSTATED = auto()
    """Only one of the two names an authority."""
    MAYBE = auto()
    """Both name one, in ways that cannot be compared."""
    DIFFERENT = auto()


@dataclass(frozen=True)
class Authority:
    namespace: str = ""
    oid: str = ""

    def __bool__(self) -> bool:
        return bool(self.namespace or self.oid)

    @classmethod
    def written(cls, text: str, oid: str = "") -> "Authority":
        """From a name, or from HL7's form `HOSP&2.999.1&ISO`."""
        namespace, written_oid, *_ = [*text.split("&"), ""]
        return cls(namespace, written_oid) if _OID.fullmatch(written_oid) else cls(text, oid)

    @property
    def comparable(self) -> "Authority":
        """DICOM has one tag for both, so an OID often stands where the name belongs."""
        return Authority("", self.oid or self.namespace) if _OID.fullmatch(self.namespace) else self


@dataclass(frozen=True)
class Identifier:
    value: str
    authority: Authority = Authority()
    type: str = ""
    as_received: Components = field(default_factory=list, compare=False)

    @classmethod
    def of_row(cls, row: Identified) -> "Identifier":
        return cls(row.identifier, Authority(row.issuer, row.issuer_oid), row.id_type)

    @classmethod
    def of_claim(cls, claim: Claim) -> "Identifier":
        return cls(claim.patient_id, Authority.written(claim.issuer, claim.issuer_oid), claim.id_type)


def own_authority(rules: Identity) -> Authority:
    return Authority.written(rules.issuer)


def plain_type(id_type: str) -> str:
    """An ID without a type is taken to be what a ward writes on paper: the medical record number."""
    return _RECORD_NUMBER if id_type.upper() in ("", "MRN") else id_type.upper()


def is_record_number(id_type: str) -> bool:
    return plain_type(id_type) == _RECORD_NUMBER


def likeness(session: Session, rules: Identity, first: Identifier, second: Identifier) -> Likeness:
    types_differ = first.type and second.type and plain_type(first.type) != plain_type(second.type)
    if first.value != second.value or types_differ:
        return Likeness.DIFFERENT
    return authority_likeness(session, rules, first.authority, second.authority)


def authority_likeness(session: Session, rules: Identity, first: Authority, second: Authority) -> Likeness:
    own = own_authority(rules)
    first, second = (_completed(each, own).comparable for each in (first, second))
    if not (first and second):
        return Likeness.UNSTATED if first or second else Likeness.SAME
    if first.oid and second.oid:
        return Likeness.SAME if first.oid == second.oid else Likeness.DIFFERENT
    if first.namespace and second.namespace:
        if first.namespace.casefold() != second.namespace.casefold():
            return Likeness.DIFFERENT
        return Likeness.SAME if first.namespace == second.namespace else Likeness.MAYBE
    namespace, oid = first.namespace or second.namespace, first.oid or second.oid
    known = session.scalars(select(AuthorityName.oid).where(AuthorityName.namespace == namespace)).all()
    if known and oid not in known:
        return Likeness.DIFFERENT
    return Likeness.SAME if len(known) == 1 else Likeness.MAYBE


def _completed(authority: Authority, own: Authority) -> Authority:
    return own if authority in (Authority(), Authority(own.namespace), Authority("", own.oid)) else authority


def text_at(components: Sequence[Any] | None, index: int = 0, subindex: int = 0) -> str:
    part = components[index] if components and index < len(components) else ""
    parts = [part] if isinstance(part, str) else part
    return str(parts[subindex]) if subindex < len(parts) else ""


def may_be_one(first: Authority, second: Authority) -> bool:
    """For the numbers of orders and visits, whose namespace many messages leave out."""
    if first.oid and second.oid:
        return first.oid == second.oid
    return not (first.namespace and second.namespace) or first.namespace == second.namespace
