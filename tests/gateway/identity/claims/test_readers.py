import csv
import io
import json
from datetime import UTC, date, datetime
from xml.sax.saxutils import escape
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.config import parse_config
from gateway.config.folders import Folder
from gateway.identity.claims.claim import claim_from_pattern, from_json, to_json
from gateway.identity.claims.dates import parse_date, parse_time
from gateway.identity.claims.dicom_tags import BadDicomError, read_tags
from gateway.identity.claims.sidecar import read_sidecar
from tests.gateway.samples import ecg_file
from tests.support import shared

FOLDER = Folder(path="/srv/scans")
IDS = st.from_regex(r"[0-9A-Z]{0,6}[1-9]", fullmatch=True)
NAMES = st.text('abcÄé李,;|"<>&^~\\= ', max_size=12).map(lambda name: " ".join(f"N{name}".split()))
DAYS = st.dates(date(1900, 1, 1), date(2025, 1, 1))


def as_csv(values, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([values.keys(), values.values()])
    return text.getvalue()


WRITERS = [
    lambda values: json.dumps(values, ensure_ascii=False),
    lambda values: json.dumps({"fields": [{"name": name, "value": value} for name, value in values.items()]}),
    lambda values: (
        "<Scan>" + "".join(f"<{name}>{escape(value)}</{name}>" for name, value in values.items()) + "</Scan>"
    ),
    lambda values: as_csv(values, ","),
    lambda values: as_csv(values, ";"),
    lambda values: as_csv(values, "\t"),
]


@given(IDS, NAMES, DAYS, st.sampled_from(WRITERS), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_a_sidecar_gives_back_what_was_written(identifier, name, born, write, encoding):
    text = write({"PatientID": identifier, "Last_Name": name, "DOB": born.isoformat(), "Scanner": "7"})
    claim = read_sidecar(text.encode(encoding), FOLDER)
    assert (claim.patient_id, claim.family_name, claim.birth_date, claim.problem) == (
        identifier,
        name,
        born,
        "",
    )
    assert from_json(json.loads(json.dumps(to_json([claim])))) == [claim]


@given(
    st.sampled_from([b"", b"{", b"[", b"<", b"MRN,", b"\xff\xfe", b'<?xml encoding="hex"?>']),
    st.binary(max_size=40),
)
def test_no_sidecar_makes_the_reader_fail(start, rest):
    assert read_sidecar(start + rest, FOLDER).source == "sidecar"


@pytest.mark.parametrize(
    "text",
    [
        '{"patient": {"id": "007", "name": "Test^Ann"}, "operator": {"id": "9", "lastName": "Clerk"}}',
        '<Doc name="scan"><F name="Patient ID">007</F><F name="Patient Name" value="Test, Ann"/></Doc>',
        '<d xmlns="urn:x"><Patient id="007"><FirstName>Ann</FirstName><Surname>Test</Surname></Patient></d>',
        "<I><Field><Name>MRN</Name><Value> 007 </Value></Field><PatientName>Test^Ann</PatientName></I>",
        'sep=;\r\nScan index\r\n\r\nMRN;Surname;Forename\r\n="007";Test;Ann\r\n;;\r\n',
        "MRN,007\nPatient name,Test^Ann\nWard,A\n",
    ],
)
def test_the_shapes_that_scanners_write(text):
    claim = read_sidecar(text.encode(), FOLDER)
    assert (claim.patient_id, claim.family_name, claim.given_name, claim.problem) == (
        "007",
        "Test",
        "Ann",
        "",
    )


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "empty"),
        (b'{"mrn": "1", "mrn": "2"}', "more than one patient_id"),
        (b"MRN,DOB\n1,19600101\n2,19600101", "more than one patient_id"),
        (b"MRN,DOB\n1.23E+11,19600101", "spreadsheet"),
        (b'{"mrn": "1"', "not valid JSON"),
        (b"<a><mrn>1</mrn>", "not valid XML"),
        (b'<!DOCTYPE a [<!ENTITY e "1">]><a><mrn>&e;</mrn></a>', "entities"),
        (b"MRN,Surname\n1,M\xfcller", "sidecar_encoding"),
        (b"[" * 100_000, "nested"),
        (b'{"mrn": "' + b"1" * 65 + b'"}', "64 characters"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_doubtful_sidecar_names_nobody_and_says_why(content, problem):
    claim = read_sidecar(content, FOLDER)
    assert problem in claim.problem and not claim.identifies


@pytest.mark.parametrize(
    "text",
    [
        "<Run><Process><PID>808</PID></Process></Run>",
        '<Job pid="808"/>',
        '{"pid": 808, "file": "a.pdf"}',
        '{"scanner": {"vid": "04B8", "pid": "013A"}}',
        '{"user": {"details": {"mrn": "808"}}}',
        "<Scan><Mother><Ids><MRN>808</MRN></Ids></Mother></Scan>",
        '{"PatientID": "${PatientID}"}',
        "MRN\nScan0001",
    ],
)
def test_a_number_that_is_not_the_patients_names_nobody(text):
    assert not read_sidecar(text.encode(), FOLDER).identifies


@pytest.mark.parametrize(
    "text",
    [
        '{"PID": "808"}',
        "PID,Surname\n808,Test",
        '<Job><Patient pid="808"/><Process><PID>1</PID></Process></Job>',
    ],
)
def test_pid_is_the_patients_where_nothing_speaks_of_a_machine(text):
    assert read_sidecar(text.encode(), FOLDER).patient_id == "808"


def test_a_site_can_name_its_fields_code_page_and_date_order():
    own = {"sidecar_fields": {"patient_id": "Index 1"}, "sidecar_encoding": "cp1252", "date_order": "dmy"}
    claim = read_sidecar(
        b"Index 1;PID;Surname;DOB\n12;4711;M\xfcller;01/02/1960", Folder(path="/srv/scans", **own)
    )
    assert (claim.patient_id, claim.family_name, claim.birth_date) == ("12", "Müller", date(1960, 2, 1))
    declared = b'<?xml version="1.0" encoding="ISO-8859-1"?><a><mrn>1</mrn><surname>M\xfcller</surname></a>'
    assert read_sidecar(declared, FOLDER).family_name == "Müller"


def test_an_ambiguous_date_is_left_out_and_said_so():
    claim = read_sidecar(b"MRN,DOB\n1,01/02/1960", FOLDER)
    assert claim.birth_date is None and "date_order" in claim.caution


@given(
    DAYS, st.sampled_from(["%Y%m%d", "%Y-%m-%d", "%Y/%m/%d", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00Z"])
)
def test_unambiguous_dates_are_read(day, form):
    assert parse_date(day.strftime(form)) == day


def test_times_keep_their_zone():
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    for text in ("20260101130000", "20260101070000.25-0500", "2026-01-01 1:00 PM", "20260101_1300"):
        assert parse_time(text, zone=ZoneInfo("Europe/Paris")) == noon


@given(IDS, DAYS, st.text(max_size=20))
def test_a_file_name_gives_its_fields_whatever_follows(identifier, born, rest):
    pattern = r"^(?P<patient_id>[A-Z0-9]+)_(?P<birth_date>\d{8})_(?P<name>.*)"
    claim = claim_from_pattern("file name", pattern, f"{identifier}_{born:%Y%m%d}_{rest}\udcff")
    assert (claim.patient_id, claim.birth_date) == (identifier, born)
    assert min(json.dumps(to_json([claim]), ensure_ascii=False).encode()) >= 0x20
    assert claim_from_pattern("file name", pattern, f"_{rest}") is None


@pytest.mark.parametrize("stand_in", ["UNKNOWN", "000000", "anonymous", "N/A", "-", " "])
def test_a_stand_in_is_not_a_patient_id(stand_in):
    assert not read_tags(ecg_file(stand_in), parse_config({})).identifies


def test_dicom_tags_are_read_in_their_character_set_and_without_a_preamble():
    data = ecg_file("T1", PatientName="=Müller^A\\B", SpecificCharacterSet="ISO_IR 100", PatientAge="018M")
    for content in (data, data[132:]):
        claim = read_tags(content, parse_config({}))
        assert (claim.patient_id, claim.family_name, claim.given_name, claim.age_years) == (
            "T1",
            "Müller",
            "A\\B",
            1.5,
        )
    with pytest.raises(BadDicomError):
        read_tags(b"", parse_config({}))


def test_a_sidecar_of_unknown_fields_is_mentioned_and_full_width_digits_are_digits():
    assert "recognized" in read_sidecar(b'// index\n{"mrn": "1"}', FOLDER).caution
    assert read_sidecar("MRN\n\uff11\uff12".encode(), FOLDER).patient_id == "12"


def test_a_cart_file_whose_header_fails_its_checksum_is_held(rig):
    ecg = rig.read(shared("faults/damaged_id.scp").read_bytes())
    assert (ecg.state, ecg.status) == ("held", "ok") and "checksum" in ecg.hold_reason
