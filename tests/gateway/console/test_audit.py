"""The questions that a privacy officer asks of the audit trail."""

import csv
import io
from datetime import UTC, datetime

import pytest
from sqlalchemy import delete

from gateway.console.auth import accounts
from gateway.console.queries import audit as audit_queries
from gateway.text import inert
from storage.journal import AuditEvent
from storage.records import Item
from tests.gateway.console.callers import API, PASSWORD, Console, sign_in
from tests.gateway.samples import adt_message, ecg_file


def events(admin, **search):
    return admin.get(f"{API}/audit", params=search).json()["events"][::-1]


def deeds(admin, **search):
    return [(each["action"], each["ecg_id"]) for each in events(admin, **search)]


def test_a_view_is_recorded_when_it_is_shown_and_a_fetch_ahead_as_that(console):
    console.rig.read(ecg_file("T1"))
    doctor = console.signed_in("clinician")
    admin = console.with_token("admin")
    doctor.get("/ecgs/1?ahead=true")
    doctor.get(f"{API}/ecgs/1/signal?ahead=true")
    assert deeds(admin, user="clinician", patient_id="T1") == [("fetched_ahead", 1)] * 2
    doctor.post(f"{API}/ecgs/1/shown?version=1")
    assert deeds(admin, user="clinician", patient_id="T1")[2:] == [("viewed", 1)]


def test_claiming_to_fetch_ahead_hides_no_view(console):
    console.rig.read(ecg_file("T1"))
    doctor = console.signed_in("clinician")
    typing = console.signed_in("clinician")
    del typing.headers["X-CSRF-Token"]
    for caller in (typing, console.with_token("clinician"), console.signed_in("viewer")):
        caller.get(f"{API}/ecgs/1/signal?ahead=true")
    doctor.post(f"{API}/ecgs/1/confirm", json={"version": 1}).raise_for_status()
    doctor.get(f"{API}/ecgs/1/signal?ahead=true")
    assert len(console.audited("viewed")) == 4 and not console.audited("fetched_ahead")


def test_a_patients_trail_follows_lists_moves_and_merges_and_outlives_the_ecgs(make_rig, either_database):
    console = Console(make_rig(database=either_database))
    for number, patient in enumerate(("T1", "T11", "T3")):
        console.rig.read(ecg_file(patient, AcquisitionDateTime=f"202{number}0101120000"))
    viewer = console.with_token("viewer")
    admin = console.with_token("admin")
    for path in (
        "ecgs",
        "ecgs?search=T11",
        "ecgs/1",
        "ecgs/2",
        "ecgs/3/files/csv",
        "patients/search?search=T1",
    ):
        viewer.get(f"{API}/{path}").raise_for_status()
    before_the_move = [("listed", None), ("viewed", 1), ("patient_looked_up", None)]
    assert deeds(admin, user="viewer", patient_id="t1") == before_the_move
    admin.post(f"{API}/ecgs/1/assign", json={"version": 1, "patient_id": "T4"}).raise_for_status()
    console.rig.work()
    viewer.get(f"{API}/ecgs/1")
    assert deeds(admin, user="viewer", patient_id="T1") == before_the_move
    seen = events(admin, user="viewer", patient_id="T4")
    assert [each["patient_id"] for each in seen if each["action"] == "viewed"] == ["T1", "T4"]
    console.rig.hear(adt_message("A40", "T11", retired="T3"))
    assert {("downloaded", 3), ("viewed", 2), ("patients_merged", None)} <= set(
        deeds(admin, patient_id="T11")
    )
    with console.gateway.database.writing() as session:
        session.execute(delete(Item))
    assert deeds(admin, user="viewer", patient_id="T4") == [("viewed", 1)]
    assert deeds(admin, patient_id="%") == []


def test_a_patients_trail_names_no_other_patient(make_rig):
    console = Console(make_rig(message_log={}))
    for patient in ("T1", "OTHER2"):
        console.rig.read(ecg_file(patient))
    admin = console.with_token("admin")
    admin.get(f"{API}/messages")
    trail = admin.get(f"{API}/audit/export?patient_id=T1").text
    assert "messages_listed" in trail and "OTHER2" not in trail


def test_a_name_typed_for_the_patient_is_offered_as_a_choice(console):
    console.rig.read(ecg_file("T1", PatientName="Müller^Eva"))
    admin = console.signed_in("admin")
    page = admin.get("/audit?patient_id=muller&user=&since=&until=&ecg_id=").text
    assert 'href="/audit?patient_id=T1"' in page
    assert "No patient here has" in admin.get("/audit?patient_id=T9").text


def test_a_person_is_found_by_user_name_or_display_name(console):
    for name, full_name in (("z.ng", "Zoë Ng"), ("ng", "Tom Ng")):
        accounts.add_user(console.gateway, name, "viewer", PASSWORD, actor="test", full_name=full_name)
        sign_in(console.visitor(), name)
    admin = console.with_token("admin")
    for typed, found in {
        "z.ng": ["Zoë Ng (z.ng)"],
        " ZOE  ng": ["Zoë Ng (z.ng)"],
        "Ng, Zoë": ["Zoë Ng (z.ng)"],
        "Zoë Ng (z.ng)": ["Zoë Ng (z.ng)"],
        "ng": ["Tom Ng (ng)"],
        "%": [],
        "-": [],
    }.items():
        assert [each["actor"] for each in events(admin, user=typed)] == found, typed


def test_days_are_those_of_the_site_and_a_wrong_search_is_refused(make_rig):
    console = Console(make_rig(time_zone="Asia/Tokyo"))
    with console.gateway.database.bookkeeping() as session:
        for day, hour in ((1, 14), (1, 15), (2, 14), (2, 15)):
            at = datetime(2024, 3, day, hour, tzinfo=UTC)
            session.add(AuditEvent(at=at, actor="a", action=f"{day} {hour}", detail={}))
    admin = console.signed_in("admin")
    assert deeds(admin, since="2024-03-02", until="2024-03-02") == [("1 15", None), ("2 14", None)]
    for path in ("/audit", f"{API}/audit", f"{API}/audit/export"):
        assert "after the last" in admin.get(f"{path}?since=2024-03-02&until=2024-03-01").text
        assert admin.get(f"{path}?patient=T1").status_code == 422


def test_the_export_is_whole_inert_and_audited(console, monkeypatch):
    monkeypatch.setattr(audit_queries, "_EXPORTED_AT_ONCE", 2)
    accounts.add_user(console.gateway, "zoe", "clerk", PASSWORD, actor="test", full_name="=Zoë")
    clerk = console.with_token("zoe")
    for patient_id in ("@SUM(1)", "T1", "T2"):
        clerk.get(f"{API}/patients", params={"patient_id": patient_id})
    admin = console.with_token("admin")
    content = admin.get(f"{API}/audit/export?user=zoe").content
    assert content.startswith(b"\xef\xbb\xbf")
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))
    assert [row["patient_id"] for row in rows] == ["T2", "T1", "'@SUM(1)"]
    assert {(row["actor"], row["address"]) for row in rows} == {("'=Zoë (zoe)", "127.0.0.1")}
    (export,) = events(admin, user="admin")
    assert (export["action"], export["detail"]["filters"]) == ("audit_exported", {"user": "zoe"})


@pytest.mark.parametrize(
    ("text", "cell"),
    [(" =1", "' =1"), ("a;=1", "a;'=1"), ("a\n+1", "a\n'+1"), ("a-b; c", "a-b; c"), (-1, -1)],
)
def test_no_cell_begins_a_formula_whatever_the_separator(text, cell):
    assert inert(text) == cell
