"""What a person types is checked against the print, the register and the date, and changes no patient."""

from datetime import UTC, date, datetime, timedelta

import pytest

from gateway.identity.claims.claim import BARCODE, PRINTED, Claim
from gateway.record.commands import assignment, patients, review
from gateway.record.errors import DifferenceError, RefusedError
from gateway.record.receive import Arrival, receive
from storage.base import now
from tests.gateway.desk import ANN, BOB, addressed, details, pid, request
from tests.gateway.identity.printed.wards import scan
from tests.gateway.peers import field
from tests.pipeline.cart_text.typed import header_of

CLERK = {"actor": "clerk", "expected_version": None}


def differences(desk, claim, ecg_id=1):
    with pytest.raises(DifferenceError) as refusal:
        assignment.assign(desk.gateway, ecg_id, claim, **CLERK)
    assert desk.sent() == []
    return [each.code for each in refusal.value.differences]


def register(desk):
    return desk.sql("SELECT identifier, family_name, birth_date, sex FROM patients ORDER BY id")


@pytest.mark.parametrize(
    ("printed", "typed", "codes"),
    [
        ("ID: 4417252", "4417225", ["printed_id"]),
        ("ID: 4417252", "441725", ["printed_id"]),
        ("ID: 4417252", "44172522", ["printed_id"]),
        ("ID: 44172~52", "4417225", ["printed_id"]),
        ("ID: 4417252   Name: AMES, ANN   Female", "5500001", ["printed_id", "printed_name", "printed_sex"]),
    ],
)
def test_another_patient_than_the_page_prints_needs_each_difference_confirmed(desk, printed, typed, codes):
    desk.hear("A04", pid("5500001", BOB))
    scan(desk, printed)
    claim = Claim(patient_id=typed)
    assert differences(desk, claim) == codes
    with pytest.raises(DifferenceError):
        assignment.assign(desk.gateway, 1, claim, confirmed=["before_birth", *codes[1:]], **CLERK)
    assignment.assign(desk.gateway, 1, claim, confirmed=codes, **CLERK)
    assert [addressed(oru)[0] for oru in desk.sent()] == [typed]
    assert desk.sql("SELECT actor FROM audit WHERE action = 'difference_confirmed'") == [("clerk",)]


@pytest.mark.parametrize("printed", ["ID: 4417252", "ID: 17", ""])
def test_the_printed_id_or_a_carts_own_counter_needs_no_confirmation(desk, printed):
    scan(desk, printed)
    assignment.assign(desk.gateway, 1, Claim(patient_id="4417252"), **CLERK)
    assert len(desk.sent()) == 1


def test_an_id_that_is_a_slip_away_from_the_barcode_needs_confirming(desk):
    claims = [Claim(BARCODE, "4417252"), Claim("file name", "5500001")]
    receive(desk.gateway, b"page", Arrival("folder", "scans", claims=claims))
    desk.work()
    assert differences(desk, Claim(patient_id="4417225")) == ["barcode_id"]
    assignment.assign(desk.gateway, 1, Claim(patient_id="4417252"), **CLERK)
    assert len(desk.sent()) == 1


@pytest.mark.parametrize(
    ("printed", "typed"),
    [("4417252", "4417225"), ("4417252", "441725"), ("4417252", "44172522"), ("44172~52", "4417225")],
)
def test_an_upload_under_an_id_that_is_a_slip_away_from_the_print_is_held(desk, printed, typed):
    claims = [Claim(patient_id=typed), Claim(PRINTED, header=header_of(f"ID: {printed}"), is_ecg=True)]
    receive(desk.gateway, b"upload", Arrival("upload", "clerk", claims=claims))
    assert (desk.sent(), desk.ecg().hold_code) == ([], "conflict")


def test_a_mistyped_id_renames_nobody(desk):
    desk.scan("1", sex="female", **details(ANN))
    desk.scan("2")
    before = register(desk)
    bob = {"sex": "male", **details(BOB)}
    receive(desk.gateway, b"upload", Arrival("upload", "clerk", claims=[Claim(patient_id="1", **bob)]))
    assert (desk.sent(), desk.ecg(3).hold_code) == ([], "conflict")

    codes = differences(desk, Claim(patient_id="1", **bob), 3)
    assert codes == ["known_name", "known_birth_date", "known_sex"]
    assignment.assign(desk.gateway, 3, Claim(patient_id="1", **bob), confirmed=codes, **CLERK)
    assert [field(oru, "PID.F5.R1.C1") for oru in desk.sent()] == ["Ames"]

    # A patient without a name gets none, though the ECG is triaged as typed.
    assignment.assign(desk.gateway, 3, Claim(patient_id="2", **bob), **CLERK)
    desk.work()
    assert (register(desk), desk.ecg(3).current.sex) == (before, "male")


def test_details_are_changed_by_an_audited_act_of_its_own(desk):
    desk.scan("1", **details(ANN))
    desk.hear("A04", pid("2", BOB))
    with pytest.raises(RefusedError, match="hospital's systems"):
        patients.amend_patient(desk.gateway, 2, Claim(family_name="Other"), actor="clerk")
    key = patients.key_of(desk.gateway, Claim(patient_id="1"))
    assert patients.amend_patient(desk.gateway, key, Claim(birth_date=date(1961, 1, 1)), actor="clerk") == [1]
    assert register(desk)[0] == ("1", "Ames", "1961-01-01", None)
    audited = "SELECT detail ->> '$.was.birth_date' FROM audit WHERE action = 'patient_amended'"
    assert desk.sql(audited) == [("1960-01-01",)]


def test_an_ecg_from_before_the_patients_birth_is_refused_unless_its_date_is_given_too(desk):
    desk.hear("ORM", pid("1", "Young^Yan||20100101|M"), request("P1"))
    scan(desk, "14-MAR-2003 10:15")
    assert differences(desk, Claim(patient_id="1")) == ["before_birth"]
    recorded_at = (now() - timedelta(minutes=5)).replace(microsecond=0)
    assignment.assign(desk.gateway, 1, Claim(patient_id="1"), acquired_at=recorded_at, **CLERK)
    (oru,) = desk.sent()
    assert addressed(oru) == ("1", "P1")
    assert datetime.strptime(field(oru, "OBR.F7"), "%Y%m%d%H%M%S%z") == recorded_at

    typed = Claim(patient_id="1", acquired_at=datetime(2003, 3, 14, tzinfo=UTC))
    receive(desk.gateway, b"upload", Arrival("upload", "clerk", claims=[typed]))
    assert (desk.sent(), desk.ecg(2).hold_code) == ([], "conflict")


def test_several_ecgs_are_assigned_together_or_not_at_all(desk):
    scan(desk, "ID: 4417252")
    scan(desk, "ID: 4417253")
    choices = [assignment.Choice(1, 1), assignment.Choice(2, 1)]
    with pytest.raises(DifferenceError, match="4417253"):
        assignment.assign_together(desk.gateway, choices, Claim(patient_id="4417252"), actor="clerk")
    assert (desk.sent(), register(desk)) == ([], [])
    choices[1] = assignment.Choice(2, 1, ["printed_id"])
    assignment.assign_together(desk.gateway, choices, Claim(patient_id="4417252"), actor="clerk")
    assert [addressed(oru)[0] for oru in desk.sent()] == ["4417252"] * 2


@pytest.mark.parametrize("is_dated", [False, True])
def test_saving_the_time_that_a_form_shows_changes_nothing(desk, is_dated):
    desk.scan("1", acquired_at=now() - timedelta(minutes=1) if is_dated else None)
    ecg = desk.ecg()
    shown = (ecg.acquired_at or ecg.received_at).astimezone(desk.gateway.config.zone)
    with pytest.raises(RefusedError, match="has that time already"):
        review.redate(desk.gateway, 1, shown.replace(microsecond=0, tzinfo=None), **CLERK)
