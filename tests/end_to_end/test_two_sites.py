"""Two hospitals on one gateway, whose patients have the same numbers."""

import io
import re
import zipfile

import httpx
import pytest
from dicomweb_client import DICOMwebClient
from requests import Session

from gateway.console.auth import accounts
from tests.gateway.peers import field
from tests.gateway.rig import PATTERN
from tests.gateway.samples import ecg_file, waveform
from tests.gateway.waiting import free_port, until
from tests.gateway.web_peers import DicomwebArchive, FhirServer
from tests.support import shared


@pytest.fixture
def sites(make_rig, request):
    """North has the drop folder and an HL7 EHR, south a STOW-RS scanner. Both share FHIR and the archive."""
    fhir, archive = FhirServer(patients=("urn:north|T1", "urn:south|T1")), DicomwebArchive()
    request.addfinalizer(fhir.stop)
    request.addfinalizer(archive.stop)
    systems = {"NORTH": "urn:north", "SOUTH": "urn:south"}
    rig = make_rig(
        folder={"name": "north", "issuer": "NORTH", "facility": "North General", "filename_pattern": PATTERN},
        to_ehr={"routes": [{"folders": ["north"]}, {"uploads": True, "issuers": ["NORTH"]}]},
        dicom={"destinations": []},
        fhir={"destinations": [fhir.table(patient_systems=systems, routes=[{"uploads": False}])]},
        dicomweb={
            "intake": True,
            "callers": [{"user": "south", "issuer": "SOUTH", "facility": "South Clinic"}],
            "destinations": [
                {
                    "name": "vna",
                    "url": archive.url,
                    "routes": [{"uploads": False}],
                }
            ],
        },
        web={"port": free_port()},
        alarms={"critical_undelivered_s": 0.1},
    )
    rig.fhir, rig.archive = fhir.start(), archive.start()
    accounts.add_user(rig.gateway, "south", "clinician", "a long test password", actor="test")
    token = accounts.add_token(rig.gateway, "south", actor="test", days=1)
    rig.api = rig.enter_context(
        httpx.Client(
            base_url=f"http://127.0.0.1:{rig.config.web.port}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            trust_env=False,
            timeout=60,
        )
    )
    return rig.start(pacs=False)


def waiting(rig):
    return {name for (name,) in rig.sql("SELECT destination FROM outbox WHERE state = 'pending'")}


def alarms(rig):
    return rig.sql("SELECT kind, subject FROM alarms WHERE cleared_at IS NULL")


def test_a_result_is_corrected_and_retracted_with_each_peer_away_in_turn(sites):
    rig, fhir, archive = sites, sites.fhir, sites.archive

    def change(action, **body):
        rig.api.post(f"/ecgs/1/{action}", json={"comment": "Seen", **body}).raise_for_status()

    rig.ehr.stop()
    (rig.drop / "T1_a.dcm").write_bytes(ecg_file(stemi=True))
    until(lambda: fhir.reports() and archive.stored and alarms(rig) == [("critical_undelivered", "1 ehr")])
    rig.ehr.start().wait()
    with Session() as session:
        session.trust_env, session.headers["Authorization"] = False, rig.api.headers["Authorization"]
        DICOMwebClient(f"{rig.api.base_url}dicomweb", session).store_instances([waveform("T1")])
    rig.ecg(2)
    rig.settle()
    subjects = [each["subject"]["reference"] for each in fhir.of_type("DiagnosticReport")]
    assert subjects == ["Patient?identifier=urn:north|T1", "Patient?identifier=urn:south|T1"]
    stored = [(each.IssuerOfPatientID, each.InstitutionName) for each in archive.stored]
    assert stored == [("NORTH", "North General"), ("SOUTH", "South Clinic")]

    fhir.stop()
    change("confirm", version=1)
    change("confirm", version=2, findings={"stemi": "absent"})
    until(lambda: waiting(rig) == {"fhir"})
    assert fhir.reports()[0] == ("T1", "preliminary")
    fhir.start()
    rig.settle()
    assert fhir.reports() == [("T1", "amended"), ("T1", "preliminary")]

    archive.stop()
    change("withdraw", version=3)
    to_remove = ("misfiled", "1 vna")
    until(
        lambda: waiting(rig) == {"vna"} and {*alarms(rig)} == {to_remove, ("retraction_undelivered", "1 vna")}
    )
    assert fhir.reports() == [("T1", "entered-in-error"), ("T1", "preliminary")]
    archive.start()
    until(lambda: not waiting(rig) and alarms(rig) == [to_remove])
    change("removed", version=5, destination="vna")
    until(lambda: not alarms(rig))
    *objects, note = archive.stored
    rejected = {each.ReferencedSOPSequence[0].ReferencedSOPInstanceUID for each in note.ContentSequence}
    assert rejected == {each.SOPInstanceUID for each in objects if each.IssuerOfPatientID == "NORTH"}
    heard = [
        [field(each, path) for path in ("MSH.F4", "PID.F3.R1.C4", "OBX.F11")] for each in rig.ehr.accepted
    ]
    assert heard == [["North General", "NORTH", status] for status in "PFCW"]


def test_a_carts_file_and_a_zip_file_go_from_the_upload_to_the_ehr(sites):
    def upload(name, data, **form):
        item = sites.api.post("/uploads", files={"file": (name, data)}, data=form).raise_for_status().json()
        until(lambda: not sites.api.get(f"/uploads/{item['id']}").json()["being_read"])
        return sites.api.get(f"/uploads/{item['id']}").json()["ecg_ids"]

    cart = re.sub(rb"<PatientID>.*?<", b"<PatientID>T7<", shared("carts/MUSE_example.xml").read_bytes())
    assert upload("export.xml", cart, issuer="NORTH") == [1]
    assert (field(sites.ehr.wait(), "PID.F3.R1.C1"), sites.ecg(1).status) == ("T7", "ok")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("a.dcm", ecg_file("T8", IssuerOfPatientID="NORTH"))
        archive.writestr("ward/b.dcm", ecg_file("T9", IssuerOfPatientID="WEST"))
    assert upload("scans.zip", packed.getvalue()) == [2, 3]
    assert field(sites.ehr.wait(2), "PID.F3.R1.C1") == "T8"
    until(lambda: alarms(sites) == [("unrouted", "3")])
    assert len(sites.ehr.accepted) == 2 and not sites.fhir.requests
