from datetime import timedelta

import pytest
from pydicom import uid
from sqlalchemy import update

from gateway.exports.dicom.common import dicom_bytes
from gateway.record.retention import remove_expired
from storage.base import now
from storage.message_log import Exchange
from tests.gateway.console.callers import API, Console
from tests.gateway.peers import Ehr
from tests.gateway.samples import adt_message, ecg_file, waveform
from tests.gateway.waiting import until

STOW = f"{API}/dicomweb/studies"
MULTIPART = {"Content-Type": 'multipart/related; type="application/dicom"; boundary=B'}


def test_the_log_shows_what_came_and_went_with_its_answer(make_rig, either_database):
    codes = ["AR", "AR", "AA"]
    rig = make_rig(
        ehr=Ehr(lambda _: codes.pop(0)),
        to_ehr={"pdf": "embed"},
        message_log={"days": 2},
        database=either_database,
    ).start()
    console = Console(rig)
    admin = console.signed_in("admin")

    def found(**search):
        return admin.get(f"{API}/messages", params=search).json()["messages"]

    def entry(**search):
        (only,) = found(**search)
        return admin.get(f"{API}/messages/{only['id']}").json()

    rig.send_hl7(adt_message("A04", name="<i>Müller</i>^Ann"))
    rig.send_hl7(adt_message("A04", "T5\0").replace("ADT^A04", "SIU^S12"))
    rig.store(waveform("T1"))
    rig.ehr.wait()
    rig.settle()
    assert {(each["direction"], each["kind"], each["outcome"], each["tries"]) for each in found()} == {
        ("in", "ADT^A04", "accepted", 1),
        ("in", "SIU^S12", "refused", 1),
        ("in", "File", "accepted", 1),
        ("out", "oru", "rejected", 2),
        ("out", "oru", "delivered", 1),
        ("out", "waveform", "delivered", 1),
    }
    assert (len(found(ecg_id=1)), len(found(q="müller")), len(found(q="%")), len(found(failed=True))) == (
        4,
        4,
        0,
        2,
    )
    assert "MSA|AR" in entry(direction="in", failed=True)["answer"]
    assert entry(peer="pacs")["answer"] == "Status 0000" and entry(peer="SCANNER")["patient_id"] == "T1"
    sent = entry(q="MSA|AA", direction="out")
    assert "\nPID|1||T1" in sent["text"] and len(sent["text"]) < 8000
    assert admin.get(f"{API}/messages/{sent['id']}/content").content == rig.ehr.raw[-1]
    page = admin.get(f"/messages/{sent['id']}").text
    assert "&lt;i&gt;Müller" in page and "<i>" not in page
    assert "before=" in admin.get("/messages?q=&ecg_id=&direction=&limit=2").text
    assert console.audited("message_downloaded") == [("admin", 1)] and console.audited("messages_listed")

    with rig.gateway.database.writing() as session:
        session.execute(
            update(Exchange).where(Exchange.direction == "in").values(at=now() - timedelta(days=3))
        )
    remove_expired(rig.gateway)
    assert [each["direction"] for each in found()] == ["out"] * 3


def test_a_paused_destination_waits_and_the_others_go_on(console):
    rig, admin = console.rig.start(), console.with_token("admin")
    assert admin.post(f"{API}/deliveries/pause", json={"destination": "nobody"}).status_code == 404
    states = admin.post(f"{API}/deliveries/pause", json={"destination": "ehr"}).json()
    assert [(each["name"], each["paused"]) for each in states] == [("ehr", True), ("pacs", False)]
    rig.upload(ecg_file("T1"))
    rig.pacs.wait()
    until(lambda: "paused" in [part["problem"] for part in admin.get(f"{API}/status").json()["parts"]])
    assert rig.sql("SELECT attempts FROM outbox WHERE destination = 'ehr'") == [(0,)]
    admin.post(f"{API}/deliveries/resume", json={"destination": "ehr"})
    rig.ehr.wait()
    assert console.audited("paused") == console.audited("resumed") == [("admin", None)]
    assert admin.get(f"{API}/messages").json() == {"enabled": False, "messages": [], "next": None}


def multipart(*parts):
    return (
        b"".join(b"--B\r\nContent-Type: application/dicom\r\n\r\n%b\r\n" % each for each in parts) + b"--B--"
    )


@pytest.fixture
def stow(make_rig):
    return Console(make_rig(dicomweb={"intake": True}, web={}, limits={"max_pages": 3}))


def test_stow_answers_for_each_object(stow):
    good, other = waveform("T1"), waveform("T2", SOPClassUID=uid.CTImageStorage)
    client = stow.with_token("clerk")

    def post(*parts, path=STOW):
        answer = client.post(path, content=multipart(*parts), headers=MULTIPART)
        stored, failed = (answer.json().get(tag, {}).get("Value", []) for tag in ("00081199", "00081198"))
        return answer.status_code, len(stored), [each["00081197"]["Value"][0] for each in failed]

    assert post(dicom_bytes(good), dicom_bytes(other), b"no object") == (202, 1, [0x0122, 0xC000])
    assert post(dicom_bytes(good), path=f"{STOW}/{good.StudyInstanceUID}") == (200, 1, [])
    assert post(ecg_file("T3"), path=f"{STOW}/1.2.3") == (409, 0, [0xA900])
    assert stow.rig.sql("SELECT channel, origin, size_bytes FROM items") == [
        ("dicomweb", "clerk", len(dicom_bytes(good)))
    ]


def test_stow_takes_nothing_without_a_token_a_whole_body_and_the_sites_consent(stow, make_rig):
    client, body = stow.with_token("clerk"), multipart(ecg_file("T1"))
    off = Console(make_rig("off")).with_token("clerk")
    for caller, content, headers, status in [
        (stow.visitor(), body, MULTIPART, 401),
        (stow.signed_in("clerk"), body, MULTIPART, 403),
        (off, body, MULTIPART, 404),
        (client, body[:-2000], MULTIPART, 400),
        (client, body, {"Content-Type": "multipart/related"}, 400),
        (client, body, {"Content-Type": "application/dicom"}, 415),
        (client, multipart(b"", b"", b"", b""), MULTIPART, 413),
    ]:
        assert caller.post(STOW, content=content, headers=headers).status_code == status
    assert not stow.rig.sql("SELECT id FROM items")
