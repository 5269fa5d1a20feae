"""Every version opens, whole, what each release before it left on disk."""

import json
import shutil

import pytest
from sqlalchemy import select

from gateway.console.auth import passwords
from gateway.exports.formats import export_files
from gateway.identity.claims.claim import Claim, from_json
from gateway.record.commands import assignment, deliveries, review
from gateway.record.outcomes import update_outcomes
from gateway.record.plain_data import describe_ecg
from gateway.record.results.reports import (
    confirmation_of,
    load_machine_result,
    load_report,
    load_result,
    subject_of,
)
from gateway.record.results.versions import get_ecg
from storage.backup import back_up, restore
from storage.critical_results import unacknowledged
from storage.records import Result
from tests.gateway.peers import field, patient_id
from tests.storage.make_fixture import FIXTURES, PASSWORD


@pytest.mark.parametrize("release", ["1.0.0", "schema-0004"])
def test_an_earlier_releases_data_opens_whole_and_its_work_goes_on(make_rig, tmp_path, release):
    shutil.unpack_archive(FIXTURES / f"{release}.zip", tmp_path)
    rig = make_rig()
    gateway = rig.gateway
    assert back_up(gateway.database, gateway.files, tmp_path / "copy") == (3, [])
    with gateway.database.reading() as session:
        rows = session.scalars(select(Result).order_by(Result.id)).all()
        assert [row.report_status for row in rows] == ["P", "F", "P", "W", "P"]
        for row in rows:
            assert load_result(gateway, row).interpretation.priority == row.priority
            assert from_json(row.ecg.claims)[0].patient_id in ("T1", "T2")
        page, subject = load_result(gateway, rows[1]), subject_of(gateway, rows[1])
    assert (len(page.reading.recording.leads_read), page.interpretation.findings["stemi"].state) == (
        12,
        "present",
    )
    assert (subject.patient.family_name, subject.accession) == ("Test", "A1")
    assert len(export_files(page, subject, ["json", "dicom", "overlay", "pdf"])) == 4
    assert "confirmed" in str(describe_ecg(gateway, 1, actor="tester")["audit"])
    assert update_outcomes(gateway.database)
    assert rig.sql("SELECT signed_priority FROM outcomes ORDER BY ecg_id") == [("critical",), (None,)]
    ((stored_hash,),) = rig.sql("SELECT password_hash FROM users")
    assert passwords.is_right(PASSWORD, stored_hash)

    ((parked_key,),) = rig.sql("SELECT payload_key FROM outbox WHERE state = 'parked'")
    deliveries.retry(gateway, actor="tester")
    assignment.assign(gateway, 2, Claim(patient_id="T0"), actor="tester", expected_version=3)
    rig.start().settle()
    assert gateway.files.read(parked_key) in rig.ehr.raw
    sent = sorted((patient_id(message), field(message, "OBR.F25")) for message in rig.ehr.accepted)
    assert sent == [("T1", "F"), ("T1", "P"), ("T3", "P")]


@pytest.mark.parametrize("release", ["1.1.0", "schema-0009", "schema-0011", "1.2.0"])
def test_readings_comparisons_and_critical_results_open_whole(make_rig, either_database, tmp_path, release):
    shutil.unpack_archive(FIXTURES / f"{release}.zip", tmp_path)
    rig = make_rig()
    assert back_up(rig.gateway.database, rig.gateway.files, tmp_path / "copy") == (5, [])
    rig = make_rig("restored", database=either_database)
    gateway = rig.gateway
    restore(tmp_path / "copy", gateway.database, gateway.files)
    with gateway.database.reading() as session:
        for row in session.scalars(select(Result)).all():
            assert load_report(gateway, row).interpretation.priority == row.priority
        row = get_ecg(session, 4).current
        report, subject = load_report(gateway, row), subject_of(gateway, row)
        assert [each.ecg_id for each in unacknowledged(session)] == [4] and row.ecg.recheck
    files = export_files(
        report, subject, ["json", "dicom", "pdf"], confirmation=confirmation_of(gateway, row)
    )
    document = json.loads(files["result.json"])
    assert (len(files), document["priority"], document["measurements"]["qt_ms"]) == (3, "abnormal", 440)
    assert (document["overread"]["statement"], document["overread"]["provider_id"]) == (
        "Sinus rhythm\nNotched T waves",
        "D7",
    )
    assert (subject.comparison.prior_id, subject.comparison.prior_at.year) == (3, 2020)
    assert "st_shift_receded" in [each.code for each in subject.comparison.changes]
    assert load_machine_result(gateway, row).reading.hand_edits
    assert update_outcomes(gateway.database)
    assert rig.sql("SELECT signed_priority FROM outcomes WHERE ecg_id = 4") == [("abnormal",)]
    assert rig.sql("SELECT provider_id, oidc_subject FROM users ORDER BY id") == [
        ("D7", None),
        ("", "https://id.example.org 1"),
    ]
    with gateway.database.reading() as session:
        lines = review.case_of(gateway, session, get_ecg(session, 4)).standing_lines
    assert [(line.text, line.is_free) for line in lines] == [
        ("Sinus rhythm", False),
        ("Notched T waves", True),
    ]
    review.confirm(gateway, 4, actor="tester", expected_version=row.version, statement="Anterior STEMI")
    assert (rig.ecg(4).priority, rig.ecg(4).report_status, rig.ecg(4).recheck) == ("critical", "C", None)
