"""The API's side of signing, comparing and acknowledging."""

from datetime import timedelta

from sqlalchemy import update

from gateway.console.auth import accounts
from gateway.identity.claims.claim import Claim
from storage.base import now
from storage.critical_results import CriticalResult
from tests.gateway.console.callers import API, Console
from tests.gateway.console.ecgs import inverted_t_waves, minutes_ago
from tests.gateway.samples import adt_message, ecg_file

ECG = f"{API}/ecgs/1"


def test_the_signers_reading_stands_beside_the_machines(console):
    console.rig.read(ecg_file("T1"))
    doctor = console.with_token("clinician")
    accounts.set_provider_id(console.gateway, "clinician", "D42", actor="test")
    statement = "Pacemaker failure to capture <b>\nSinus rhythm"
    reading = {"statement": statement, "measurements": {"qt_ms": 480, "pr_ms": None}}
    assert doctor.post(f"{ECG}/confirm", json={"version": 1, **reading}).status_code == 422
    matched = doctor.post(f"{API}/statements/match", json={"statement": statement}).json()
    assert [line["priority"] for line in matched] == [None, "routine"]
    assert doctor.post(f"{ECG}/confirm", json={"version": 1, "priority": "critical", **reading}).is_success
    shown = doctor.get(ECG).json()
    signed = shown["overread"]
    assert (signed["statement"], signed["priority"], signed["provider_id"]) == (statement, "critical", "D42")
    assert shown["headline"].startswith("Pacemaker") and shown["machine_result"]["priority"] == "routine"
    assert (shown["measurements"]["qt_ms"], shown["result"]["measurements"]["pr_ms"]) == (480, None)
    assert shown["machine_result"]["measurements"]["qt_ms"] < 420
    assert "capture <b>" not in console.signed_in("clinician").get("/ecgs/1").text
    doctor.post(f"{ECG}/confirm", json={"version": 2, "statement": statement, "priority": "abnormal"})
    assert [doctor.get(ECG + query).json()["overread"]["priority"] for query in ("", "?version=2")] == [
        "abnormal",
        "critical",
    ]


def test_patients_are_found_by_any_name_and_only_their_own_ecgs_are_compared(make_rig, either_database):
    console = Console(rig := make_rig(database=either_database))
    rig.read(
        ecg_file(**minutes_ago(10)), Claim(patient_id="T1", family_name="Åström-O'Neil", given_name="Zoë")
    )
    rig.read(inverted_t_waves("T1"))
    rig.read(ecg_file(), Claim(patient_id="T2", family_name="Test", given_name="Zora"))
    rig.hear(adt_message("A04", "T3", name="Test^Without"))
    viewer = console.with_token("viewer")

    def found(search):
        patients = viewer.get(f"{API}/patients/search", params={"search": search}).json()["patients"]
        return sorted((each["patient_id"], each["ecg_count"]) for each in patients)

    assert found("zoe astrom") == found("NEIL") == found("t1") == found("Åström, Z") == [("T1", 2)]
    assert found("zo") == [("T1", 2), ("T2", 1)] and found("test") == [("T2", 1)]
    assert found("%") == found("ora") == found(",") == found("") == []

    later, earlier = viewer.get(f"{API}/patients/1/ecgs").json()["ecgs"]
    assert (later["id"], earlier["id"], later["changes"][0]["code"]) == (2, 1, "new_t_inversion")
    pair = viewer.get(f"{ECG}/comparison?other=2").json()
    assert not pair["other_is_earlier"] and pair["changes"] == later["changes"]
    assert viewer.get(f"{API}/ecgs/2").json()["comparison"]["prior_id"] == 1
    statuses = [viewer.get(f"{ECG}/comparison?other={other}").status_code for other in (1, 3, 4, 10**30)]
    assert statuses == [422, 422, 404, 404] and viewer.get(f"{API}/patients/{10**30}/ecgs").status_code == 404


def test_criticals_wait_oldest_first_and_their_times_are_reported(console):
    for number, stemi in enumerate((True, True, False)):
        console.rig.read(ecg_file(f"T{number}", stemi=stemi))
    with console.gateway.database.writing() as session:
        waited = update(CriticalResult).where(CriticalResult.ecg_id == 1)
        session.execute(waited.values(received_at=now() - timedelta(hours=2)))
    doctor, admin = console.with_token("clinician"), console.with_token("admin")
    waiting = doctor.get(f"{API}/attention").json()
    assert [(each["id"], each["waiting_s"] // 3600) for each in waiting["ecgs"]] == [(1, 2), (2, 0)]
    assert [each["id"] for each in doctor.get(f"{API}/ecgs").json()["ecgs"]] == [1, 2, 3]
    assert [doctor.get(f"{API}/next?{skip}").json()["id"] for skip in ("", "skip=1&skip=2")] == [1, 3]

    first = doctor.post(f"{ECG}/acknowledge", json={"comment": "ED told"}).json()
    assert admin.post(f"{ECG}/acknowledge").status_code == 403
    again = console.with_token("clinician").post(f"{ECG}/acknowledge", json={"comment": "Again"})
    assert again.json() == first and first["acknowledged_by"] == "clinician"
    assert doctor.post(f"{API}/ecgs/3/acknowledge").status_code == 422
    report = doctor.get(f"{API}/critical-results").json()
    assert (report["acknowledged"], report["waiting"], report["median_s"] // 3600) == (1, 1, 2)
    assert doctor.get(f"{API}/critical-results?until=2020-01-01").json()["results"] == []
    assert doctor.get(f"{API}/critical-results?since=2999-01-01").status_code == 422
