import json
from pathlib import Path
from types import SimpleNamespace

import httpx

from gateway.config.dicomweb import DicomwebDestination
from gateway.delivery.dicom.stow import DicomwebLink
from gateway.exports.dicom.common import dicom_bytes, item
from gateway.record.commands import assignment
from gateway.service.check.preflight import run_checks
from tests.gateway.delivery.dicom.test_archives import start
from tests.gateway.isolation import isolated
from tests.gateway.samples import ecg_file, waveform
from tests.gateway.waiting import free_port
from tests.gateway.web_peers import DicomwebArchive
from tests.support import missing, peer

PLUGIN = Path("/usr/share/orthanc/plugins/libOrthancDicomWeb.so")


@isolated
def test_orthanc_takes_the_objects_and_their_rejection_note(make_rig, tmp_path, monkeypatch):
    if not PLUGIN.exists():
        missing("orthanc-dicomweb is not installed; see .ci/run")
    monkeypatch.setenv("PASSWORD", "test")
    port = free_port()
    table = {"name": "vna", "url": f"http://127.0.0.1:{port}/dicom-web", "send_report": True}
    table |= {"send_rejection_notes": True, "username": "gw", "password": {"env": "PASSWORD"}}
    rig = make_rig(dicom={"destinations": []}, dicomweb={"destinations": [table]})
    settings = dict.fromkeys(("StorageDirectory", "IndexDirectory"), str(tmp_path / "vna"))
    settings |= {"Plugins": [str(PLUGIN)], "HttpPort": port, "DicomServerEnabled": False}
    settings |= {
        "AuthenticationEnabled": True,
        "RegisteredUsers": {"gw": "test"},
        "DicomWeb": {"Enable": True},
    }
    (tmp_path / "orthanc.json").write_text(json.dumps(settings))
    start(rig, [peer("Orthanc"), tmp_path / "orthanc.json"], port)
    rig.start(pacs=False).upload(ecg_file("T1"))
    rig.settle()
    assignment.withdraw(rig.gateway, 1, actor="clerk", expected_version=1)
    rig.settle()
    assert rig.outbox("vna") == [(kind, "delivered") for kind in ("waveform", "report", "rejection_note")]
    found = httpx.get(f"{table['url']}/instances?PatientID=T1", auth=("gw", "test"), trust_env=False).json()
    sent = rig.sql("SELECT message_id FROM outbox WHERE destination = 'vna'")
    assert {tuple(each["00080018"]["Value"]) for each in found} == set(sent)
    for password, words in (("test", "answers a search"), ("wrong", "HTTP status 401")):
        monkeypatch.setenv("PASSWORD", password)
        assert words in next(each.detail for each in run_checks(rig.config) if "DICOMweb" in each.what)


def test_a_failure_in_the_answer_is_a_failure_whatever_its_status(request):
    archive, dataset = DicomwebArchive().start(), waveform("T1")
    request.addfinalizer(archive.stop)
    link, uid = DicomwebLink(None, DicomwebDestination(name="vna", url=archive.url)), dataset.SOPInstanceUID

    def failed(reason):
        return item(
            FailedSOPSequence=[item(ReferencedSOPInstanceUID=uid, FailureReason=reason)]
        ).to_json_dict()

    def stored(instance_uid, **more):
        return item(
            ReferencedSOPSequence=[item(ReferencedSOPInstanceUID=instance_uid, **more)]
        ).to_json_dict()

    def as_xml(sequence, tag, value):
        return (
            '<NativeDicomModel xmlns="http://dicom.nema.org/PS3.19/models/NativeDICOM">'
            f'<DicomAttribute tag="{sequence}"><Item number="1"><DicomAttribute tag="{tag}">'
            f'<Value number="1">{value}</Value></DicomAttribute></Item></DicomAttribute></NativeDicomModel>'
        ).encode()

    for status, body, verdict in [
        (202, stored(uid, WarningReason=0xB000), "delivered"),
        (200, as_xml("00081199", "00081155", uid), "delivered"),
        (200, b"", "delivered"),
        (200, failed(0x0122), "parked"),
        (202, failed(0xC000), "parked"),
        (202, as_xml("00081198", "00081197", 0x0122), "parked"),
        (409, failed(0xA700), "unanswered"),
        (409, failed(0x0110), "rejected"),
        (409, failed(45070), "delivered"),
        (202, b"", "rejected"),
        (200, stored("1.2.3"), "rejected"),
        (200, b"<html><p>Sign in</html>", "rejected"),
        (503, b"", "unanswered"),
    ]:
        archive.answers.append((status, body))
        assert link.send(SimpleNamespace(message_id=uid), dicom_bytes(dataset)).verdict == verdict, body
    assert len(archive.requests) == 13 and dicom_bytes(dataset) in archive.requests[0].body
    assert archive.requests[0].headers["Host"] == f"127.0.0.1:{archive.port}"
