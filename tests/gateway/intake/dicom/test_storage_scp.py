import socket
import subprocess

import numpy as np
import pytest
from pydicom.uid import DeflatedExplicitVRLittleEndian
from pynetdicom import AE, build_role
from pynetdicom.sop_class import Verification

from gateway.exports.dicom.source_objects import image_dataset
from gateway.intake.dicom.storage_scp import ACCEPTED_CLASSES
from gateway.runtime.dicom_association import STORAGE_COMMITMENT, VERIFICATION
from gateway.subject import Patient, Subject
from tests.gateway.samples import picture, waveform
from tests.gateway.waiting import until
from tests.support import peer


def run(program, *arguments):
    return subprocess.run([peer(program), *map(str, arguments)], capture_output=True, text=True)


def to(rig, program, *arguments, called="ECGGW"):
    return run(program, "-aec", called, "127.0.0.1", rig.config.dicom.port, *arguments).returncode


def associate(rig):
    entity = AE("SCANNER")
    entity.add_requested_context(Verification)
    return entity.associate("127.0.0.1", rig.config.dicom.port, ae_title="ECGGW")


def test_dcmtk_can_send_every_syntax_as_it_is(rig, tmp_path):
    rig.start()
    raw, sent = tmp_path / "raw.dcm", []
    (tmp_path / "page.bmp").write_bytes(picture(kind="BMP"))
    assert run("img2dcm", "-i", "BMP", "-k", "PatientID=T1", tmp_path / "page.bmp", raw).returncode == 0
    for program, option, proposal in (
        ("dcmconv", "+ti", "-xi"),
        ("dcmconv", "+tb", "-xb"),
        ("dcmconv", "+td", "-xd"),
        ("dcmcrle", "-q", "-xr"),
        ("dcmcjpeg", "+eb", "-xy"),
        ("dcmcjpeg", "+ee", "-xx"),
        ("dcmcjpeg", "+e1", "-xs"),
        ("dcmcjpls", "-q", "-xt"),
    ):
        sent.append(tmp_path / f"{len(sent)}.dcm")
        assert run(program, option, raw, sent[-1]).returncode == 0
        assert to(rig, "storescu", proposal, sent[-1]) == 0, proposal
    assert to(rig, "dcmsend", sent[4]) == to(rig, "echoscu") == 0
    rig.settle()
    assert len(rig.sql("SELECT id FROM items")) == len(sent)
    assert rig.sql("SELECT DISTINCT claimed_patient_id, CAST(pages AS TEXT) FROM ecgs") == [("T1", "[1]")]


def test_success_means_stored_also_for_a_resend_and_for_every_class(rig):
    rig.start()
    dataset = waveform("T1")
    assert [rig.store(dataset), rig.store(dataset)] == [0, 0]
    ((key,),) = rig.sql("SELECT file_key FROM items")
    assert dataset.WaveformSequence[0].WaveformData in rig.gateway.files.read(key)
    for dataset.SOPClassUID in ACCEPTED_CLASSES:
        assert rig.store(dataset) == 0
    dataset.SOPClassUID = "1.2.840.10008.5.1.4.1.1.2"
    assert rig.store(dataset) is None


def test_our_own_waveform_coming_back_starts_no_loop(rig):
    rig.start().store(waveform("T1"))
    assert rig.store(rig.pacs.wait()) == 0
    assert len(rig.sql("SELECT id FROM items")) == 1


def test_titles_and_addresses_are_checked(make_rig):
    rig = make_rig(dicom={"allowed_ae_titles": ["SCANNER"]}).start()
    assert to(rig, "echoscu", "-aet", "SCANNER") == 0
    assert to(rig, "echoscu", "-aet", "OTHER") != 0
    assert to(rig, "echoscu", "-aet", "SCANNER", called="OTHER") != 0
    assert to(make_rig("b", dicom={"allowed_addresses": ["127.0.0.2"]}).start(), "echoscu") != 0


def test_the_disk_guard_answers_a700_and_keeps_nothing(make_rig):
    rig = make_rig(limits={"min_free_mb": 10**9}).start()
    assert rig.store(waveform("T1")) == 0xA700
    assert not list(rig.gateway.files.root.iterdir())


@pytest.mark.parametrize(("side", "status"), [(1100, 0xC001), (4000, None)])
def test_an_object_over_the_limit_is_refused_and_one_far_over_is_cut_off(make_rig, side, status):
    rig = make_rig(limits={"max_file_mb": 1}).start()
    assert rig.store(image_dataset(np.zeros((side, side, 3), np.uint8), Subject(Patient("T1")))) == status
    assert rig.store(waveform("T1")) == 0
    assert len(rig.sql("SELECT id FROM items")) == 1


def test_a_deflated_object_that_would_inflate_beyond_the_limit_is_refused(make_rig):
    dataset = image_dataset(np.zeros((2000, 2000, 3), np.uint8), Subject(Patient("T1")))
    dataset.file_meta.TransferSyntaxUID = DeflatedExplicitVRLittleEndian
    assert make_rig(limits={"max_file_mb": 1}).start().store(dataset) == 0xC000


def test_associations_beyond_the_limit_are_told_to_come_back_and_stale_ones_are_ended(make_rig):
    rig = make_rig(limits={"max_connections": 1, "idle_s": 4}).start()
    stale = associate(rig)
    assert (
        "Local Limit Exceeded" in run("echoscu", "-aec", "ECGGW", "127.0.0.1", rig.config.dicom.port).stderr
    )
    until(lambda: not stale.is_established)
    until(lambda: to(rig, "echoscu") == 0)


def test_port_probes_and_other_protocols_use_up_no_places(make_rig):
    rig = make_rig(limits={"max_connections": 2}).start()
    for greeting in [b"", b"GET / HTTP/1.0\r\n\r\n"] * 3:
        with socket.create_connection(("127.0.0.1", rig.config.dicom.port)) as connection:
            connection.sendall(greeting)
    until(lambda: to(rig, "echoscu") == 0, timeout_s=8)


@pytest.mark.parametrize(
    ("title", "roles", "accepted"),
    [
        ("SCANNER", None, False),
        ("SCANNER", {"scu_role": True, "scp_role": True}, False),
        ("ARCHIVE2", {"scp_role": True}, True),
        ("PACS", None, True),
    ],
)
def test_storage_commitment_is_open_only_to_an_archive_that_reports(make_rig, title, roles, accepted):
    rig, entity = make_rig(to_pacs={"storage_commitment": True}).start(), AE(title)
    for sop_class in (VERIFICATION, STORAGE_COMMITMENT):
        entity.add_requested_context(sop_class)
    proposed = [build_role(STORAGE_COMMITMENT, **roles)] if roles else []
    association = entity.associate("127.0.0.1", rig.config.dicom.port, ae_title="ECGGW", ext_neg=proposed)
    classes = [each.abstract_syntax for each in association.accepted_contexts]
    association.release()
    assert VERIFICATION in classes and (STORAGE_COMMITMENT in classes) == accepted


def test_a_database_that_hangs_gets_a700_and_the_resend_makes_one_item(
    make_rig, either_database, monkeypatch
):
    rig, dataset = make_rig(database=either_database).start(), waveform("T1")
    with rig.gateway.database.writing(), monkeypatch.context() as impatient:
        impatient.setattr("gateway.intake.dicom.storage_scp._STORE_S", 0.2)
        assert rig.store(dataset) == 0xA700
    assert rig.store(dataset) == 0
    assert len(rig.sql("SELECT id FROM items")) == 1
