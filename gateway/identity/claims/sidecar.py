"""Identity from the JSON, XML or CSV file that a document scanner writes beside a scan."""

import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from datetime import tzinfo
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from gateway.config.folders import Folder
from gateway.identity.claims.claim import NUMBERS, Claim, claim_from_fields
from gateway.identity.claims.file_names import is_stock_name
from pipeline.text_encoding import declared_code_page, decode_text

SOURCE = "sidecar"
MAX_BYTES = 1024 * 1024
Entry = tuple[str, str, str]
"""The enclosing element's name, the field's name and its value."""

_SPELLINGS = {
    "patient_id": "patientid patid pid mrn medicalrecordnumber patientnumber patientno hospitalnumber",
    "issuer": "issuer issuerofpatientid assigningauthority",
    "name": "patientname",
    "family_name": "familyname lastname surname",
    "given_name": "givenname firstname forename",
    "birth_date": "birthdate dateofbirth dob",
    "sex": "sex gender",
    "accession": "accession accessionnumber accessionno",
    "order_number": "ordernumber orderno orderid placernumber placerordernumber fillernumber",
    "visit": "visit visitnumber visitid encounter encounternumber encounterid",
    "acquired_at": "acquiredat acquisitiondatetime recordedat ecgdatetime",
}
_FIELDS = {spelling: field for field, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_NOT_THE_PATIENT = re.compile(
    "operator|user(?!field|data|defined)|physician|doctor|provider|author|(?:^|of)kin|contact|guarantor"
    "|technician|nurse|mother|father|spouse|insured|subscriber|previous|prior(?!ity)"
)
_MACHINE = re.compile("process|job|task|thread|service|daemon|app|software|system|device|scanner|usb|host")
_PERSONAL = {"name", "family_name", "given_name", "birth_date", "sex"}
_LARGEST_PROCESS_ID = 2**22
_LONGEST_NAME = 200
_MOST_REPEATED = 10_000_000
"""Characters. The XML parser repeats a namespace, and an attribute's default, for every element."""
_REPEATED_IN_XML = re.compile(r"""(?<=xmlns)[\w:.-]{0,200}\s{0,200}=\s*["'][^"'<]*|<!ATTLIST[^<]*""")
_PLACEHOLDER = re.compile(r"\$?\{.*\}|\$\(.*\)|%.*%|<.*>|\[.*\]|\$\w+\$?")
_SPREADSHEET_NUMBER = re.compile(r"(?i)\d([.,]\d+)?e\+\d+|\d+[.,]00?|\d{1,3}(,\d{3})+")


def read_sidecar(data: bytes, folder: Folder, zone: tzinfo | None = None) -> Claim:
    """A sidecar that cannot be understood gives a claim with a problem, which holds the result."""
    try:
        values = sidecar_values(data, folder, {})
    except ValueError as error:
        return Claim(SOURCE, problem=f"The sidecar cannot be used: {error}.")
    claim = claim_from_fields(SOURCE, values, folder.date_order, zone)
    if folder.sidecar == "required" and not claim.identifies:
        return Claim(SOURCE, problem="The sidecar names no patient or order. See sidecar_fields.")
    return (
        claim if values else Claim(SOURCE, caution="A sidecar came, but none of its fields was recognized.")
    )


def sidecar_values(data: bytes, folder: Folder, more_fields: Mapping[str, str]) -> dict[str, str]:
    """The text of each field. `more_fields` gives the field for further spellings. Raises ValueError."""
    if len(data) > MAX_BYTES:
        raise ValueError("it is larger than 1 MB")
    names = {
        **_FIELDS,
        **more_fields,
        **{_key(theirs): ours for ours, theirs in folder.sidecar_fields.items()},
    }
    try:
        return _values(list(_entries(_text(data, folder), names)), names, folder)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _text(data: bytes, folder: Folder) -> str:
    try:
        text = decode_text(data, folder.sidecar_encoding or declared_code_page(data))
    except ValueError as error:
        raise ValueError(f"{error}; set sidecar_encoding for this folder") from None
    return unicodedata.normalize("NFC", text).strip()


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.rpartition("}")[2][:_LONGEST_NAME]).casefold()


def _entries(text: str, names: Mapping[str, str]) -> Iterator[Entry]:
    if not text:
        raise ValueError("it is empty")
    if text.startswith("<") and _repeated_in(text) * text.count("<") > _MOST_REPEATED:
        raise ValueError("its namespaces or default attributes are too long")
    try:
        if text.startswith(("{", "[")):
            # Numbers stay as they were written, and a repeated key is kept so that it can be compared.
            yield from _json_entries(
                json.loads(text, parse_int=str, parse_float=str, object_pairs_hook=tuple), "", ""
            )
        elif text.startswith("<"):
            yield from _xml_entries(fromstring(text), "")
        else:
            yield from _csv_entries(text, names)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno} is not valid JSON") from None
    except ParseError as error:
        raise ValueError(f"line {error.position[0]} is not valid XML") from None
    except csv.Error:
        raise ValueError("it is not valid CSV") from None
    except ValueError as error:
        raise ValueError("it defines XML entities" if text.startswith("<") else error) from None


def _repeated_in(xml: str) -> int:
    """At most, for one element."""
    found = _REPEATED_IN_XML.findall(xml)
    defaults = sum(len(each) for each in found if each.startswith("<"))
    return defaults + max(map(len, found), default=0)


def _json_entries(value: Any, parent: str, name: str) -> Iterator[Entry]:
    if isinstance(value, str):
        yield parent, name, value
    elif isinstance(value, list):
        for element in value:
            yield from _json_entries(element, parent, name)
    elif isinstance(value, tuple):
        yield from _named_value(
            {_key(key): each for key, each in value if isinstance(each, str)}, _enclosing(parent, name)
        )
        for key, each in value:
            yield from _json_entries(each, _enclosing(parent, name), _key(key))


def _xml_entries(element: Element, parent: str) -> Iterator[Entry]:
    tag = _key(element.tag)
    text = element.text or ""
    attributes = {_key(name): value for name, value in element.attrib.items()}
    yield parent, tag, attributes.get("value", text)
    yield from ((_enclosing(parent, tag), name, value) for name, value in attributes.items())
    yield from _named_value(
        {"value": text, **attributes, **{_key(c.tag): c.text or "" for c in element}}, parent
    )
    for child in element:
        yield from _xml_entries(child, _enclosing(parent, tag))


def _enclosing(outer: str, inner: str) -> str:
    """All that lies within another person's element is that person's, however deep."""
    return outer if _NOT_THE_PATIENT.search(outer) and inner != "patient" else inner


def _named_value(parts: Mapping[str, str], parent: str) -> Iterator[Entry]:
    """An index field in the form {"name": "MRN", "value": "123"}."""
    for label in ("name", "key", "label", "field", "fieldname"):
        if label in parts:
            yield parent, _key(parts[label]), parts.get("fieldvalue", parts.get("value", ""))


def _csv_entries(text: str, names: Mapping[str, str]) -> Iterator[Entry]:
    def known(cell: str) -> bool:
        return _field("", _key(cell), names) is not None

    tables = [list(csv.reader(io.StringIO(text), delimiter=sign, skipinitialspace=True)) for sign in ",;\t|="]
    table = max(
        tables, key=lambda rows: (sum(known(cell) for row in rows for cell in row), max(map(len, rows)))
    )
    rows = [row for row in table if any(cell.strip() for cell in row)]
    start = next((index for index, row in enumerate(rows) if any(map(known, row))), len(rows))
    rows = rows[start:]
    is_pairs = rows and sum(map(known, rows[0])) == 1 and known(rows[0][0]) and len(rows[0]) > 1
    # "MRN,Ward" over "123,A" is a header and a row; "MRN,123" over "Ward,A" is two pairs.
    if is_pairs and (
        len(rows) == 1 or any(known(row[0]) for row in rows[1:]) or re.search(r"\d", rows[0][1])
    ):
        if len(rows) == 2 and not known(rows[1][0]) and re.search(r"\d", rows[1][0]):
            raise ValueError("it is not clear whether the first line is a header")
        yield from (("", _key(row[0]), row[1]) for row in rows if len(row) > 1)
        return
    header = [_key(name) for name in rows[0]] if rows else []
    for row in rows[1:]:
        if any(cell.strip() for cell in row[len(rows[0]) :]):
            raise ValueError("a row has more values than the header has names")
        if len(row) > 1 or len(rows[0]) == 1 or row is rows[1]:
            yield from (
                ("", name, cell) for name, cell in zip(header, row, strict=False) if _key(cell) != name
            )


def _field(parent: str, name: str, names: Mapping[str, str]) -> str | None:
    if _NOT_THE_PATIENT.search(parent):
        return None
    return names.get(parent + name) or names.get(name) or names.get(re.sub("^patients?", "", name))


def _pid_is_patients(parent: str, value: str, is_about_a_person: bool) -> bool:
    """PID is also what programs call their process ID, and USB devices their product ID."""
    if "patient" in parent:
        return True
    if _MACHINE.search(parent):
        return False
    could_be_process = re.fullmatch("[1-9][0-9]{0,19}", value) and int(value) <= _LARGEST_PROCESS_ID
    return is_about_a_person or not could_be_process


def _is_about_a_person(entries: list[Entry], names: Mapping[str, str]) -> bool:
    filled = [(around, name) for around, name, text in entries if text.strip()]
    return len(filled) == 1 or any(_field(around, name, names) in _PERSONAL for around, name in filled)


def _values(entries: list[Entry], names: Mapping[str, str], folder: Folder) -> dict[str, str]:
    # Where the site has named a field, the usual spellings of it no longer count.
    chosen = {_key(theirs) for theirs in folder.sidecar_fields.values()}
    names = {
        key: field for key, field in names.items() if key in chosen or field not in folder.sidecar_fields
    }
    values: dict[str, str] = {}
    is_about_a_person = _is_about_a_person(entries, names)
    for parent, name, text in entries:
        field = _field(parent, name, names)
        value = re.sub(r"""^(?:'|="(.*)"$)""", r"\1", text.strip())
        if not field or not value or _PLACEHOLDER.fullmatch(value):
            continue
        if field == "patient_id" and is_stock_name(value):
            continue
        if (
            name == "pid"
            and not {name, parent + name} & chosen
            and not _pid_is_patients(parent, value, is_about_a_person)
        ):
            continue
        if values.setdefault(field, value) != value:
            raise ValueError(f"it gives more than one {field}")
        if field in NUMBERS and _SPREADSHEET_NUMBER.fullmatch(value):
            raise ValueError(f"a spreadsheet has turned the {field} into a number; save that column as text")
    return values
