"""What one source says about the patient and the order."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, tzinfo
from typing import Annotated, Any

from pydantic import PlainSerializer, TypeAdapter

from gateway.identity.claims.dates import DateOrder, both_passes, parse_date, parse_local_time
from gateway.text import one_line
from pipeline.printed_header import PrintedHeader
from pipeline.recording import Sex

Moment = Annotated[datetime, PlainSerializer(datetime.isoformat)]
"""Stored with +00:00 rather than Z: a file that is sent again is known by the hash of its stored claims."""
MAX_LENGTH = 64
"""The longest identifier that DICOM can carry."""
TAGS = "DICOM tags"
PRINTED = "print"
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
    """DICOM tags, cart's file, file name, sidecar, barcode, print or person."""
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
    acquired_at: Moment | None = None
    second_pass_at: Moment | None = None
    """The other moment that its local time can mean, in the hour that autumn repeats."""
    caution: str = ""
    """Something that could not be used. It is reported with the result."""
    problem: str = ""
    """Why this source cannot be believed. It holds the result."""
    issuer_oid: str = ""
    id_type: str = ""
    header: PrintedHeader | None = None
    """What is printed on the ECG's own pages. Whom it names is for the register to say."""
    is_ecg: bool = True
    """False for the print of a page that holds no ECG. That can contradict, and never files."""
    lapses_with_own_print: bool = False
    """Its problem or caution is only that the page does not name its patient."""

    @property
    def identifies(self) -> bool:
        return bool(self.patient_id or self.accession or self.order_number)

    def cleaned(self) -> "Claim":
        texts: dict[str, Any] = {
            name: one_line(value) for name, value in vars(self).items() if isinstance(value, str)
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


_CODEC = TypeAdapter(Claim)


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
                    parsed |= time_fields(parse_local_time(text[field], date_order), zone)
            except ValueError as error:
                parsed[field] = None
                cautions.append(f"The {title} in the {source} was left out: {error}.")
    return Claim(source, caution=" ".join(cautions), **parsed).cleaned()


def time_fields(local: datetime, zone: tzinfo | None) -> dict[str, Any]:
    """The fields of a claim for a time of recording, which is in `zone` unless it has an offset."""
    first, second = both_passes(local, zone)
    return {"acquired_at": first, "second_pass_at": second}


def claim_from_pattern(
    source: str, pattern: str, text: str, date_order: DateOrder | None = None, zone: tzinfo | None = None
) -> Claim | None:
    match = re.search(pattern, text)
    return claim_from_fields(source, match.groupdict(), date_order, zone) if match else None


def combined(claims: Iterable[Claim]) -> Claim:
    """Each field from the first claim that has it. A printed header is left out."""
    known: dict[str, Any] = {}
    for claim in claims:
        if claim.header is None:
            known = {name: value for name, value in vars(claim).items() if value not in ("", None)} | known
    return Claim(**known)


def print_among(claims: Iterable[Claim]) -> Claim | None:
    """The newest reading of the page's header."""
    return next((claim for claim in reversed(list(claims)) if claim.header), None)


def to_json(claims: Iterable[Claim]) -> list[dict[str, Any]]:
    return [
        {"source": each.source} | _CODEC.dump_python(each, mode="json", exclude_defaults=True)
        for each in claims
    ]


def from_json(stored: Iterable[Mapping[str, Any]]) -> list[Claim]:
    return [_CODEC.validate_python(entry) for entry in stored]


def _name_parts(name: str) -> list[str]:
    """Without a caret or comma it is not known which word is the family name, so the name stays whole."""
    return name.split("^") if "^" in name else name.split(",", 1)
