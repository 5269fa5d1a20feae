"""Every version opens, whole, what each release before it left on disk."""

import shutil

import pytest
from sqlalchemy import select

from gateway.console.auth import passwords
from gateway.exports.formats import export_files
from gateway.identity.claim import Claim, from_json
from gateway.record import outbox_admin, review
from gateway.record.describe import describe_ecg
from gateway.record.versions import load_result, subject_of
from storage.backup import back_up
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
    ((stored_hash,),) = rig.sql("SELECT password_hash FROM users")
    assert passwords.is_right(PASSWORD, stored_hash)

    ((parked_key,),) = rig.sql("SELECT payload_key FROM outbox WHERE state = 'parked'")
    outbox_admin.retry(gateway, actor="tester")
    review.assign(gateway, 2, Claim(patient_id="T0"), actor="tester", expected_version=3)
    rig.start().settle()
    assert gateway.files.read(parked_key) in rig.ehr.raw
    sent = sorted((patient_id(message), field(message, "OBR.F25")) for message in rig.ehr.accepted)
    assert sent == [("T1", "F"), ("T1", "P"), ("T3", "P")]
