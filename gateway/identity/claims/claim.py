"""What one source says about the patient and the order."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import date, datetime, tzinfo
from typing import Any

from gateway.identity.claims.dates import DateOrder, parse_date, parse_time
from gateway.text import one_line
from pipeline.recording import Sex

MAX_LENGTH = 64
"""The longest identifier that DICOM can carry."""
TAGS = "DICOM tags"
PRINTED = "printed ID"
BARCODE = "barcode"
CART = "cart's file"
PERSON = "person"
FILE_NAME = "file name"
NUMBERS = ("patient_id", "accession", "order_number")
"""The fields that can identify."""
# Stand-ins that devices and people enter when they do not know. Many patients would share them.
_NO_ID = re.compile(r"(?i)[0\W_]*|unknown|unk|anon(ymous|ymi[sz]ed)?|none|null|n/?a|no_?id")
_FULL_WIDTH = {0xFEE0 + code: code for code in range(ord("!"), ord("~") + 1)}
_SEXES: dict[str, Sex] = {"m": "male", "male": "male", "man": "male"}
_SEXES |= {"f": "female", "female": "female", "w": "female", "woman": "female"}


@dataclass(frozen=True)
class Claim:
    source: str = PERSON
    """DICOM tags, cart's file, file name, sidecar, barcode, printed ID or person."""
    patient_id: str = ""
    issuer: str = ""
    family_name: str = ""
    given_name: str = ""
    middle_name: str = ""
    birth_date: date | None = None
    sex: Sex | None = None
    age_years: float | None = None
    accession: str = ""
    order_number: str = ""
    """A placer or filler number."""
    visit: str = ""
    study_uid: str = ""
    acquired_at: datetime | None = None
    caution: str = ""
    """Something that could not be used. It is reported with the result."""
    problem: str = ""
    """Why this source cannot be believed. It holds the result."""
    issuer_oid: str = ""
    id_type: str = ""

    @property
    def identifies(self) -> bool:
        return self.source != PRINTED and bool(self.patient_id or self.accession or self.order_number)

    def cleaned(self) -> "Claim":
        texts: dict[str, Any] = {
            name: one_line(value) for name, value in asdict(self).items() if isinstance(value, str)
        }
        for name in NUMBERS:
            texts[name] = texts[name].translate(_FULL_WIDTH)
            if _NO_ID.fullmatch(texts[name]):
                texts[name] = ""
            elif len(texts[name]) > MAX_LENGTH:
                texts[name] = ""
                texts["problem"] = f"The {self.source} gave a number of more than {MAX_LENGTH} characters."
        for name in ("issuer", "issuer_oid", "id_type", "family_name", "given_name", "middle_name", "visit"):
            texts[name] = texts[name][: 2 * MAX_LENGTH]
        return replace(self, **texts)


def claim_from_fields(
    source: str,
    values: Mapping[str, str | None],
    date_order: DateOrder | None = None,
    zone: tzinfo | None = None,
) -> Claim:
    """`values` is keyed by the names in IDENTITY_FIELDS."""
    text = {name: value.strip() for name, value in values.items() if value and value.strip()}
    name = text.pop("name", "")
    names = dict(zip(("family_name", "given_name", "middle_name"), _name_parts(name), strict=False))
    parsed: dict[str, Any] = {**names, **text, "sex": _SEXES.get(text.get("sex", "").lower())}
    cautions = []
    for field, title in (("birth_date", "birth date"), ("acquired_at", "recording time")):
        if field in text:
            try:
                if field == "birth_date":
                    parsed[field] = parse_date(text[field], date_order)
                else:
                    parsed[field] = parse_time(text[field], date_order, zone)
            except ValueError as error:
                parsed[field] = None
                cautions.append(f"The {title} in the {source} was left out: {error}.")
    return Claim(source, caution=" ".join(cautions), **parsed).cleaned()


def claim_from_pattern(
    source: str, pattern: str, text: str, date_order: DateOrder | None = None, zone: tzinfo | None = None
) -> Claim | None:
    match = re.search(pattern, text)
    return claim_from_fields(source, match.groupdict(), date_order, zone) if match else None


def combined(claims: Iterable[Claim]) -> Claim:
    """Each field from the first claim that has it."""
    known: dict[str, Any] = {}
    for claim in claims:
        known = _filled(claim) | known
    return Claim(**known)


def to_json(claims: Iterable[Claim]) -> list[dict[str, Any]]:
    return [
        {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in _filled(claim).items()
        }
        for claim in claims
    ]


def from_json(stored: Iterable[Mapping[str, Any]]) -> list[Claim]:
    readers: dict[str, Any] = {"birth_date": date.fromisoformat, "acquired_at": datetime.fromisoformat}
    return [
        Claim(**{name: readers[name](value) if name in readers else value for name, value in entry.items()})
        for entry in stored
    ]


def _filled(claim: Claim) -> dict[str, Any]:
    values = {field.name: getattr(claim, field.name) for field in fields(claim)}
    return {name: value for name, value in values.items() if value not in ("", None)}


def _name_parts(name: str) -> list[str]:
    """Without a caret or comma it is not known which word is the family name, so the name stays whole."""
    return name.split("^") if "^" in name else name.split(",", 1)
