import io
import zipfile

import openpyxl
import PIL.Image
import pydicom
import pytest

from gateway.identity.claim import Claim
from tests.gateway.console.callers import API, Console
from tests.gateway.peers import field, patient_id, text_of
from tests.gateway.samples import blank_page, ecg_file, picture
from tests.gateway.waiting import until

ECG = f"{API}/ecgs/1"


def test_an_ecg_from_upload_to_corrected_result(make_rig, either_database):
    console = Console(rig := make_rig(database=either_database).start())
    clerk, doctor = console.with_token("clerk"), console.with_token("clinician")
    upload = clerk.post(f"{API}/uploads", files={"file": ("a.dcm", ecg_file(stemi=True))}).json()
    assert until(lambda: clerk.get(f"{API}/uploads/{upload['id']}").json()["ecg_ids"]) == [1]
    (held,) = clerk.get(f"{API}/ecgs?show=held").json()["ecgs"]
    assert (held["priority"], held["headline"], held["patient"]) == ("critical", "Suspected STEMI", None)
    assert doctor.post(f"{ECG}/confirm", json={"version": 1}).status_code == 422

    clerk.post(f"{ECG}/assign", json={"version": 1, "patient_id": "T1", "sex": "male"})
    assert patient_id(rig.ehr.wait(1)) == "T1"
    version = doctor.get(f"{ECG}/progress").json()["version"]
    version = doctor.post(f"{ECG}/confirm", json={"version": version}).json()["version"]
    assert field(rig.ehr.wait(2), "OBR.F25") == "F"

    overrule = {"version": version, "findings": {"stemi": "absent"}}
    assert "why" in doctor.post(f"{ECG}/confirm", json=overrule).json()["detail"]
    doctor.post(f"{ECG}/confirm", json=overrule | {"comment": "Pericarditis"})
    assert field(rig.ehr.wait(3), "OBR.F25") == "C" and "Pericarditis" in text_of(rig.ehr.wait(3))
    states = [
        doctor.get(ECG + query).json()["result"]["findings"]["stemi"]["state"] for query in ("?version=1", "")
    ]
    assert states == ["present", "absent"]
    assert doctor.get(f"{API}/ecgs").json()["ecgs"] == []
    events = console.with_token("admin").get(f"{API}/audit?user=clerk&ecg_id=1").json()["events"]
    assert [event["action"] for event in events] == ["assigned", "released", "received"]


def test_no_change_is_taken_from_someone_who_looked_at_an_older_version(console):
    console.rig.read(ecg_file("T1"))
    console.with_token("clinician").post(f"{ECG}/confirm", json={"version": 1})
    late = console.with_token("admin")
    for action, body in {
        "assign": {"patient_id": "T2"},
        "withdraw": {},
        "reprocess": {},
        "retouch": {"stretches": [{"trace": 0, "first_sample": 0, "y_px": [1]}]},
        "confirm": {},
    }.items():
        answer = late.post(f"{ECG}/{action}", json={"version": 1, "comment": "Late", **body})
        assert answer.status_code == 409 and "changed by clinician" in answer.json()["detail"]
        assert late.post(f"{ECG}/{action}", json={"comment": "Late", **body}).status_code == 422
    assert late.get(f"{ECG}/files/pdf?version=1").status_code == 409
    assert console.rig.ecg().version == 2


def test_who_may_sign_and_who_may_discard_a_critical_ecg(make_rig):
    console = Console(make_rig(web={"admins_confirm": False}))
    console.rig.read(ecg_file("T1", stemi=True))
    assert console.with_token("admin").post(f"{ECG}/confirm", json={"version": 1}).status_code == 403
    assert 'data-opens="confirm"' not in console.signed_in("admin").get("/ecgs/1").text
    discard = {"version": 1, "discard": True, "comment": "Simulator"}
    assert console.with_token("clerk").post(f"{ECG}/withdraw", json=discard).status_code == 403
    doctor = console.signed_in("clinician")
    assert doctor.post(f"{ECG}/withdraw", json=discard).status_code == 200
    assert console.rig.ecg().state == "discarded"
    assert "first filed under patient ID <bdi>T1</bdi>" in doctor.get("/ecgs/1").text


def test_bad_requests_are_told_the_cause(console):
    console.rig.read(ecg_file("T1"))
    admin, box = console.with_token("admin"), {"lead": "I", "left": 0.5, "top": 0, "right": 0.4, "bottom": 1}
    for action, body, cause in (
        ("assign", {}, "Give a patient ID"),
        ("assign", {"patient_id": "T2", "birth_date": "2999-01-01"}, "birth_date"),
        ("assign", {"patient": "T2"}, "patient: Extra inputs"),
        ("withdraw", {"comment": " "}, "Say why"),
        ("reprocess", {"hints": {"speed_mm_s": 0}}, "hints.speed_mm_s"),
        ("reprocess", {"hints": {"lead_boxes": [box]}}, "a box spans"),
        ("reprocess", {"method": "magic"}, "'mishra'"),
        ("retouch", {"stretches": [{"trace": 0, "first_sample": 0, "y_px": [1]}]}, "no traced page"),
        ("confirm", {"dismiss_alarms": ["pause"]}, "no alarm 'pause'"),
    ):
        answer = admin.post(f"{ECG}/{action}", json={"version": 1, **body})
        assert answer.status_code == 422 and cause in answer.json()["detail"], answer.text
    for content, cause in ((b"", "empty"), (b"Dear doctor", "not an image")):
        assert cause in admin.post(f"{API}/uploads", files={"file": ("a.png", content)}).json()["detail"]
    for path in (
        f"ecgs/{10**30}",
        f"uploads/{10**30}",
        "ecgs/1?version=2",
        "ecgs/1/sheet.jpg",
        "ecgs/2/audit",
    ):
        assert admin.get(f"{API}/{path}").status_code == 404
    broken = admin.post(f"{ECG}/assign", content="{", headers={"Content-Type": "application/json"})
    assert broken.json()["detail"] == "The body is not valid JSON."
    assert admin.get(f"{API}/ecgs?after=first").status_code == 422
    assert console.rig.ecg().version == 1 and not console.rig.sql("SELECT id FROM jobs")


def test_downloads_open_and_a_name_stays_text_in_them(console):
    name, original = '=HYPERLINK("x")<b>', ecg_file()
    console.rig.read(original, Claim(patient_id="T1", family_name=name))
    viewer = console.with_token("viewer")

    def download(kind):
        answer = viewer.get(f"{ECG}/files/{kind}")
        assert answer.headers["content-disposition"].startswith('attachment; filename="ecg-1-v1-')
        return io.BytesIO(answer.content)

    cells = [
        cell for row in openpyxl.load_workbook(download("xlsx"), read_only=True)["Result"] for cell in row
    ]
    assert [cell.data_type for cell in cells if cell.value == name] == ["s"]
    assert pydicom.dcmread(download("dicom")).PatientID == "T1"
    assert download("pdf").read(5) == b"%PDF-"
    assert {PIL.Image.open(download(kind)).format for kind in ("overlay", "clean")} == {"PNG"}
    samples = download("csv").read()
    assert samples.startswith(b"time_s,I,II") and b"HYPERLINK" not in samples
    assert zipfile.ZipFile(download("wfdb")).namelist() == ["signal.hea", "signal.dat"]
    assert download("original").read() == original
    assert console.audited("downloaded") == [("viewer", 1)] * 8


def test_the_original_is_shown_whatever_its_format_and_a_broken_one_says_so(console):
    console.rig.read(picture(blank_page((600, 400)), kind="PDF"))
    console.rig.read(picture()[:60])
    viewer = console.with_token("viewer")
    shown = PIL.Image.open(io.BytesIO(viewer.get(f"{ECG}/original.jpg").content))
    assert shown.width / shown.height == pytest.approx(1.5, abs=0.01)
    assert console.audited("viewed") == [("viewer", 1)]
    assert "Download it instead" in viewer.get(f"{API}/ecgs/2/original.jpg").json()["detail"]
    assert viewer.get(f"{API}/ecgs/2/files/csv").status_code == 404
    assert "Not interpreted" in console.signed_in("admin").get("/ecgs/2").text


def test_every_view_of_patient_data_is_audited_and_an_unchanged_worklist_is_not_sent(console):
    for _ in range(2):
        console.rig.read(ecg_file("MRN4711"))
    admin = console.signed_in("admin")

    def recorded(path, **headers):
        before = console.rig.sql("SELECT max(id) FROM audit")[0][0]
        assert admin.get(path, headers=headers).is_success
        return sorted(console.rig.sql(f"SELECT action, ecg_id FROM audit WHERE id > {before}"))

    assert recorded("/") == recorded(f"{API}/ecgs") == [("listed", None)]
    assert recorded("/ecgs/2") == [("viewed", 1), ("viewed", 2)]
    assert recorded(ECG) == recorded(f"{ECG}/signal") == [("viewed", 1)]
    assert recorded(f"{API}/patients?patient_id=MRN4711") == [("patient_looked_up", None)]
    assert recorded("/audit") == recorded(f"{ECG}/audit") == [("audit_read", None)]
    for path in (f"{ECG}/progress", f"{API}/uploads/1", f"{API}/status", "/status"):
        assert recorded(path) == [] and "MRN4711" not in admin.get(path).text
    showing = {"X-Showing": admin.get("/").text.split('data-showing="')[1][:20]}
    assert recorded("/", **showing) == [] and not admin.get("/", headers=showing).content
    console.rig.read(ecg_file("T2"))
    assert recorded("/", **showing) == [("listed", None)]


def test_the_description_and_its_page_cover_every_operation(console):
    viewer = console.signed_in("viewer")
    document, page = viewer.get(f"{API}/openapi.json").json(), viewer.get("/api").text
    assert document["paths"][f"{API}/ecgs/{{ecg_id}}/confirm"]["post"]["x-role"] == "clinician"
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            assert operation["description"] and f"{method.upper()} {path}<" in page
    assert "http:" not in page and "https:" not in page
