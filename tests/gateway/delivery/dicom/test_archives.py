import json
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import numpy as np
import PIL.Image
import pytest
from pydicom import dcmread
from pynetdicom import evt
from pynetdicom.sop_class import StorageCommitmentPushModel

from gateway.exports.dicom.common import item
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment
from tests.gateway import samples
from tests.gateway.isolation import isolated
from tests.gateway.peers import Pacs, field
from tests.gateway.samples import ecg_file, picture
from tests.gateway.validation import errors_in
from tests.gateway.waiting import free_port, is_listening, until
from tests.support import peer


def start(rig, command, port):
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    rig.callback(process.wait)
    rig.callback(process.kill)
    until(lambda: is_listening(port))


@isolated
def test_orthanc_stores_and_commits_a_waveform_that_dicom_ecg_plot_draws(make_rig, tmp_path):
    rig, http_port = make_rig(to_pacs={"storage_commitment": True, "send_report": True}), free_port()
    settings = {
        "StorageDirectory": str(tmp_path / "pacs"),
        "IndexDirectory": str(tmp_path / "pacs"),
        "Plugins": [],
    }
    settings |= {"HttpPort": http_port, "DicomPort": rig.pacs.port, "DicomAet": "PACS"}
    settings |= {"DicomModalities": {"gateway": ["ECGGW", "127.0.0.1", rig.config.dicom.port]}}
    (tmp_path / "orthanc.json").write_text(json.dumps(settings))
    start(rig, [peer("Orthanc"), tmp_path / "orthanc.json"], http_port)
    rig.start(pacs=False).upload(ecg_file("T1", stemi=True))
    rig.settle()
    assert rig.outbox("pacs") == [("waveform", "delivered"), ("report", "delivered")]
    ((uid,),) = rig.sql(
        "SELECT message_id FROM outbox WHERE kind = 'waveform' AND transaction_uid IS NOT NULL"
    )
    with httpx.Client(base_url=f"http://127.0.0.1:{http_port}", trust_env=False) as orthanc:
        (found,) = orthanc.post("/tools/lookup", content=uid).json()
        (tmp_path / "kept.dcm").write_bytes(orthanc.get(found["Path"] + "/file").content)
    assert dcmread(tmp_path / "kept.dcm").PatientID == "T1"
    plot = [Path(sys.executable).with_name("dicom-ecg-plot"), tmp_path / "kept.dcm", "--layout=3x4_1"]
    subprocess.run([*plot, f"--output={tmp_path / 'plot.png'}"], check=True)
    assert (np.asarray(PIL.Image.open(tmp_path / "plot.png").convert("L")) < 80).mean() > 0.002


@isolated
def test_a_worklist_gives_the_order_at_once_or_when_it_has_it(make_rig, tmp_path):
    def schedule(identifier, accession):
        step = item(Modality="ECG", ScheduledStationAETitle="CART", ScheduledProcedureStepID="1")
        entry = item(PatientID=identifier, PatientName="Test^Ann", PatientSex="F", AccessionNumber=accession)
        entry.update(item(RequestingPhysician="Test^Doctor", ScheduledProcedureStepSequence=[step]))
        entry.PlacerOrderNumberImagingServiceRequest, entry.StudyInstanceUID = (
            f"P{accession}",
            f"1.2.{accession}",
        )
        entry.save_as(tmp_path / "WL" / "new", implicit_vr=True, little_endian=True)
        (tmp_path / "WL" / "new").rename(tmp_path / "WL" / f"{accession}.wl")

    (tmp_path / "WL").mkdir()
    (tmp_path / "WL" / "lockfile").touch()
    schedule("T1", "11")
    port = free_port()
    rig = make_rig(dicom={"worklist": {"host": "127.0.0.1", "port": port, "ae_title": "WL"}})
    rig.start().upload(ecg_file("T0"))
    assert field(rig.ehr.wait(), "PID.F3.R1.C1") == "T0"
    start(rig, [peer("wlmscpfs"), "-s", "-dfr", "-dfp", tmp_path, str(port)], port)
    rig.upload(ecg_file(AccessionNumber="1*"))
    rig.upload(ecg_file(AccessionNumber="22"))
    rig.upload(ecg_file(AccessionNumber="11"))
    paths = ("PID.F3.R1.C1", "PID.F8", "OBR.F2", "OBR.F18", "OBR.F16.R1.C3")
    assert [field(rig.ehr.wait(2), path) for path in paths] == ["T1", "F", "P11", "11", "Doctor"]
    schedule("T2", "22")
    assert field(rig.ehr.wait(3), "PID.F3.R1.C1") == "T2"
    assert rig.ecg(2).state == "held"


@pytest.mark.parametrize(("reason", "state", "sent"), [(0x0112, "delivered", 2), (0x0122, "parked", 1)])
def test_a_failed_commitment_on_the_same_association_is_sent_again_or_parked(make_rig, reason, state, sent):
    pacs, reasons = Pacs(), [reason]

    def on_request(event):
        report = event.action_information
        if failed := bool(reasons):
            report.FailedSOPSequence = report.ReferencedSOPSequence
            del report.ReferencedSOPSequence
            report.FailedSOPSequence[0].FailureReason = reasons.pop()
        arguments = (report, 1 + failed, StorageCommitmentPushModel, f"{StorageCommitmentPushModel}.1")
        threading.Timer(0.3, event.assoc.send_n_event_report, arguments).start()
        return 0, None

    pacs.entity.add_supported_context(StorageCommitmentPushModel)
    pacs.handlers.append((evt.EVT_N_ACTION, on_request))
    rig = make_rig(pacs=pacs, to_pacs={"storage_commitment": True, "confirmation_timeout_s": 20}).start()
    rig.upload(ecg_file("T1"))
    rig.settle()
    assert (rig.outbox("pacs"), len(pacs.stored)) == ([("waveform", state)], sent)


def test_a_destination_gets_the_objects_it_asks_for_and_a_note_when_they_were_misfiled(make_rig, tmp_path):
    wishes = {"sop_class": "general", "lead_codes": "MDC", "send_source": True, "send_report": True}
    rig = make_rig(to_pacs=wishes | {"send_rejection_notes": True}).start()
    source = samples.waveform("T1")
    rig.store(source)
    rig.settle()
    rig.upload(picture(), Claim(patient_id="T2"))
    rig.settle()
    assignment.withdraw(rig.gateway, 1, actor="clerk", expected_version=1)
    rig.settle()
    waveform, report, page, _, note = rig.pacs.stored
    assert waveform.SOPClassUID.name == "General ECG Waveform Storage"
    assert (
        waveform.WaveformSequence[0].ChannelDefinitionSequence[0].ChannelSourceSequence[0].CodeValue == "2:1"
    )
    assert waveform.ReferencedInstanceSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    assert (
        waveform.StudyInstanceUID
        == report.StudyInstanceUID
        == note.StudyInstanceUID
        == source.StudyInstanceUID
    )
    assert (page.PatientID, page.pixel_array.shape[:2]) == ("T2", (400, 600))
    rejected = [each.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for each in note.ContentSequence]
    assert rejected == [waveform.SOPInstanceUID, report.SOPInstanceUID]
    assert [errors_in(each, tmp_path) for each in (waveform, report, page, note)] == [[]] * 4
