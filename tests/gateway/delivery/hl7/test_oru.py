import base64
from dataclasses import replace
from datetime import UTC, date, datetime

import hl7
import pytest
from hl7apy.parser import parse_message
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.oru import Report, oru
from gateway.delivery.link import UnsendableError
from gateway.exports.wording import Confirmation
from gateway.subject import Patient, Subject
from pipeline.interpretation import DISCLAIMER, Finding, Interpretation, Measurements, Statement
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS
from tests.gateway.peers import field, observations, text_of

NOON = datetime(2026, 1, 1, 12, tzinfo=UTC)
ABSENT = dict.fromkeys(FINDINGS, Finding("absent", 0.0, "Not seen"))
MEASURED = Measurements(heart_rate_bpm=61.2, qrs_ms=88, qrs_axis_deg=-30)
ROUTINE = EcgResult("x", Reading("ok"), Interpretation(MEASURED, ABSENT, "routine"))
ELEVATED = ABSENT | {"stemi": Finding("present", 1.0, "J point +0.31 mV in V2")}
STEMI = replace(ROUTINE, interpretation=Interpretation(MEASURED, ELEVATED, "critical"))
UNREAD = EcgResult("x", Reading("unreadable", "The file is empty."), Interpretation.not_possible("Not read"))
PATIENT = Patient("T1", "HOSP", "Test", "Ann", birth_date=date(1960, 1, 1), sex="female")


def written(result=STEMI, patient=PATIENT, settings=(), **more):
    subject = Subject(patient, "A1", "P1", "F1", study_uid="1.2.3", acquired_at=NOON)
    destination = Hl7Destination(name="ehr", host="127.0.0.1", port=1, **dict(settings))
    return oru(Report(result, subject, NOON, **more), destination, "M1")


def parsed(*arguments, **options):
    return hl7.parse(written(*arguments, **options).decode())


def test_a_suspected_stemi_is_preliminary_coded_and_stat():
    message = parsed()
    assert [field(message, path) for path in ("OBR.F25", "OBR.F27.R1.C6", "TQ1.F9")] == ["P", "S", "S"]
    assert field(message, "MSH.F7") == field(message, "OBR.F7") == "20260101120000+0000"
    rows = observations(message)
    assert ("CE", "8601-7", "76388001", "AA", "P") in rows
    assert {("NM", "8867-4", "61", "", "P"), ("NM", "8632-2", "-30", "", "P")} <= set(rows)
    assert "J point +0.31 mV in V2" in text_of(message) and DISCLAIMER in text_of(message)


def test_a_routine_result_is_never_called_normal():
    message = parsed(ROUTINE)
    assert {flag for *_, flag, _ in observations(message)} == {""}
    assert "Not found: STEMI, LBBB" in text_of(message)
    assert "normal ecg" not in str(message).lower()


def test_a_critical_rhythm_is_stat_without_any_finding():
    slow = (Statement.of("bradycardia", "Rate 25 /min"),)
    message = parsed(
        replace(ROUTINE, interpretation=Interpretation(MEASURED, ABSENT, "critical", statements=slow))
    )
    assert (observations(message)[0][2:4], field(message, "TQ1.F9")) == (("Bradycardia", "AA"), "S")


def test_an_unreadable_page_says_why_and_does_not_cancel_the_order():
    message = parsed(UNREAD)
    assert observations(message)[0] == ("TX", "8601-7", "Not interpreted: The file is empty.", "", "X")
    assert field(message, "OBR.F25") == "P"


@pytest.mark.parametrize("version", ["2.3", "2.3.1", "2.4", "2.5", "2.5.1"])
def test_each_version_validates(version):
    signed = Confirmation("Dr Test", NOON)
    options = {"status": "F", "confirmation": signed, "pdf": b"%PDF", "link": "https://ecg.example/ecgs/1"}
    text = written(settings={"version": version, "charset": "8859/1"}, **options).decode()
    assert text.endswith("\r") and parse_message(text).validate()
    assert field(hl7.parse(text), "MSH.F12") == version
    assert str(hl7.parse(text).segment("OBR")[32]) == "&Test&&&&Dr"


@settings(max_examples=15)
@given(st.text('|^~&\\FSTRENH.brX0D"é', min_size=1, max_size=12))
@example("A|B^C~D&E\\F\\G\\N\\\\.br\\")
def test_a_name_stays_text_through_hl7apy(name):
    message = parsed(UNREAD, replace(PATIENT, id=f"1{name}", family_name=f"X{name}", given_name="A\rOBX|\nB"))
    assert (field(message, "PID.F3.R1.C1"), field(message, "PID.F5.R1.C1")) == (f"1{name}", f"X{name}")
    assert (field(message, "PID.F5.R1.C2"), field(message, "PID.F8")) == ("A OBX| B", "F")


def test_the_character_set_drives_the_bytes_and_never_alters_an_id():
    patient = replace(PATIENT, family_name="Müller-Dvořák")
    assert "Müller-Dvorák".encode("latin-1") in written(patient=patient, settings={"charset": "8859/1"})
    assert b"Muller-Dvorak" in written(patient=patient, settings={"charset": "ASCII"})
    with pytest.raises(UnsendableError):
        written(patient=replace(PATIENT, id="Ü1"), settings={"charset": "ASCII"})


def test_a_destinations_own_names_and_codes_are_used():
    own = {"receiving_facility": "R&D", "codes": {"stemi": "MI1^Infarct^L"}, "preliminary_status": "R"}
    message = parsed(settings=own | {"acknowledgement": "enhanced"})
    assert [field(message, f"MSH.F{number}") for number in (6, 15, 16)] == ["R&D", "AL", "NE"]
    assert ("CE", "8601-7", "MI1", "AA", "R") in observations(message)


def test_a_large_pdf_and_a_share_path_arrive_whole():
    pdf, path = bytes(range(256)) * 1200, "\\\\files\\E\\N\\a&b.pdf"
    message = parsed(pdf=pdf, pdf_link=path, settings={"pdf_type": "^application^pdf"})
    assert observations(message)[-2][2] == path
    assert str(message.segments("OBX")[-1][5]) == f"^application^pdf^Base64^{base64.b64encode(pdf).decode()}"


def test_a_message_that_fails_the_structure_check_is_written_whole_with_a_warning(caplog):
    for version in ("2.3", "2.3.1", "2.4", "2.5", "2.5.1"):
        written(settings={"version": version}, pdf=b"%PDF")
    assert not caplog.records
    message = parsed(settings={"sending_facility": "a^b^c^one too many"})
    assert str(message.segment("MSH")[4]) == "a^b^c^one too many"
    assert "MSH_4" in caplog.text and "too many" not in caplog.text


def test_the_study_has_ihes_code_unless_the_site_names_its_own():
    assert ("ST", "113014", "1.2.3", "", "P") in observations(parsed())
    own = {"codes": {"study_uid": "110180^Study Instance UID^DCM"}}
    assert ("ST", "110180", "1.2.3", "", "P") in observations(parsed(settings=own))


@pytest.mark.parametrize(
    ("name", "components"),
    [
        ("Ann Test", "Test&Ann"),
        ("a.test", "a.test"),
        ("Test,Ann  B.", "Test&Ann&B."),
        ("García López, María", "García López&María"),
        ("Prof. Dr. Ann B. van der Test", "van der Test&Ann&B.&&Prof. Dr."),
        ("Dr van Test", "van Test&&&&Dr"),
        ("Al Test Jr., M.D., FACC", "Test&Al&&Jr.&&M.D. FACC"),
        ("Test, Ann, MD", "Test&Ann&&&&MD"),
        ("Test, MD", "Test&&&&&MD"),
        ("ANH DO", "DO&ANH"),
        ("Doctor", "Doctor"),
        (",", ""),
    ],
)
def test_the_signer_is_named_in_components(name, components):
    message = parsed(status="F", confirmation=Confirmation(name, NOON, provider_id="D7"))
    assert str(message.segment("OBR")[32]) == f"D7&{components}".rstrip("&")


def test_digits_in_a_numeric_component_keep_their_leading_zeros():
    message = parsed(settings={"version": "2.3"}, order={"account": ["0042", "07"]})
    assert str(message.segment("PID")[18]) == "0042^07"
