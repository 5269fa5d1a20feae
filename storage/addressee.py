"""The patient, order and visit that a version of a result, or one message of it, is for."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from pydantic import TypeAdapter
from sqlalchemy import JSON, Dialect, TypeDecorator


@dataclass(frozen=True)
class AddressedPatient:
    id: str
    issuer: str = ""
    issuer_oid: str = ""
    issuer_oid_type: str = ""
    id_type: str = ""
    family_name: str = ""
    given_name: str = ""
    middle_name: str = ""
    birth_date: date | None = None
    sex: Literal["male", "female"] | None = None

    def has_other_id(self, other: "AddressedPatient") -> bool:
        """A part of the identifier that only one of them has is no difference."""
        parts = ("id", "issuer", "issuer_oid", "id_type")
        pairs = ((getattr(self, part), getattr(other, part)) for part in parts)
        return any(ours and theirs and ours != theirs for ours, theirs in pairs)


@dataclass(frozen=True)
class Addressee:
    patient: AddressedPatient
    accession: str = ""
    placer_number: str = ""
    visit: str = ""
    report_number: str = ""
    study_uid: str = ""
    details: dict[str, list[Any]] = field(default_factory=dict)
    """HL7 fields of the patient, the order and the visit, each as its list of components."""
    cautions: tuple[str, ...] = ()


_CODEC = TypeAdapter(Addressee)


class AddresseeJson(TypeDecorator[Addressee]):
    """Stores None as an empty object."""

    impl = JSON
    cache_ok = True
    should_evaluate_none = True

    def process_bind_param(self, value: Addressee | None, dialect: Dialect) -> Any:
        return _CODEC.dump_python(value, mode="json") if value else {}

    def process_result_value(self, value: Any, dialect: Dialect) -> Addressee | None:
        return _CODEC.validate_python(value) if value else None
