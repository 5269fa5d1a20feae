import pytest

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from tests.gateway.peers import text_of
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import until


@pytest.fixture
def rig(make_rig):
    return make_rig(workers={"tries": 1})


def delete(rig, *, original):
    for path in rig.gateway.files.root.glob("*/*/*"):
        if (path.name == "original") == original:
            path.unlink()


def failures(rig):
    return rig.sql("SELECT detail FROM audit WHERE action = 'reprocess_failed'")


def test_a_new_file_whose_original_is_lost_is_reported_to_its_patient(rig):
    rig.upload(ecg_file("T1"))
    delete(rig, original=True)
    assert "stored original is missing" in text_of(rig.start().ehr.wait())


def test_reprocessing_without_the_original_fails_and_the_result_stands(rig):
    rig.read(ecg_file("T1", stemi=True))
    delete(rig, original=True)
    review.reprocess(rig.gateway, 1, actor="clerk", expected_version=1)
    rig.work()
    assert "stored original is missing" in failures(rig)[0][0]
    assert (rig.ecg().version, rig.ecg().priority) == (1, "critical")


def test_a_second_triage_without_the_stored_result_fails(rig):
    rig.read(ecg_file(stemi=True))
    assignment.assign(rig.gateway, 1, Claim(patient_id="T1", sex="male"), actor="clerk", expected_version=1)
    delete(rig, original=False)
    rig.work()
    assert "stored result is missing" in failures(rig)[0][0]


@pytest.mark.parametrize("left", ["nothing", "an empty mount point", "a mount point with files"])
def test_a_store_that_is_not_mounted_is_waited_for(rig, left, caplog, tmp_path, monkeypatch):
    rig.upload(ecg_file("T1"))
    root = rig.gateway.files.root
    away = root.rename(tmp_path / "away")
    if left != "nothing":
        root.mkdir()
    if left == "a mount point with files":
        (root / "abc").mkdir()
        (tmp_path / "fstab").write_text(f"/dev/sdb1 {root} ext4 nofail 0 0")
        monkeypatch.setattr("gateway.runtime.mounts._FSTAB", tmp_path / "fstab")
    rig.start()
    until(lambda: caplog.text.count("cannot be read just now") > 1)
    if left == "a mount point with files":
        (root / "abc").rmdir()
    away.rename(root)
    assert rig.ecg().status == "ok"
