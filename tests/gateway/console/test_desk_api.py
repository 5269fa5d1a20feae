"""Files, their pages and what a clerk can do with them."""

import io
from email.message import EmailMessage

import numpy as np
import PIL.Image
import pytest
from sqlalchemy import text

from gateway.demo.pages import with_st_elevation
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.record.retention import remove_expired
from pipeline.synthetic.pages.compose import PageFormat
from storage.backup import back_up
from tests.gateway.console.callers import API, Console
from tests.gateway.desk import ANN, BOB, pid, pv1, request
from tests.gateway.identity.printed.wards import scan
from tests.gateway.samples import blank_page, ecg_file, picture
from tests.pipeline.digitize.printing import layout, printed, signal
from tests.pipeline.sources.test_containers import zipped


def pages(clerk):
    return [(each["kind"], each["ecg_id"]) for each in clerk.get(f"{API}/files/1").json()["pages"]]


def execute(rig, statement):
    with rig.gateway.database.writing() as session:
        session.execute(text(statement))


def regroup(console, clerk, act, *numbers):
    file = clerk.get(f"{API}/files/1").json()
    ids = {each["ecg_id"] for each in file["pages"] if each["number"] in numbers}
    versions = {each["id"]: each["version"] for each in file["ecgs"] if each["id"] in ids}
    answer = clerk.post(f"{API}/files/1/regroup", json={"act": act, "pages": numbers, "versions": versions})
    console.rig.work()
    return answer


def test_pages_are_joined_split_and_read_and_an_original_is_always_the_ecgs_own(console):
    limb, chest = (
        PIL.Image.fromarray(printed(PageFormat(layout("6x1", first), ()), with_st_elevation(signal())).image)
        for first in ("I", "V1")
    )
    rig = console.rig
    file = picture(limb, blank_page(), chest, kind="TIFF")
    rig.read(file, Claim(patient_id="T1"))
    clerk = console.with_token("clerk")
    viewer = console.with_token("viewer")

    def original(ecg_id):
        return PIL.Image.open(io.BytesIO(viewer.get(f"{API}/ecgs/{ecg_id}/files/original").content))

    assert pages(clerk) == [("ecg", 1), ("blank", None), ("ecg", 2)]
    assert np.array_equal(original(2), chest)
    assert clerk.get(f"{API}/files/1/original").content == file
    assert viewer.get(f"{API}/ecgs/1").json()["result"]["left_out"][0]["page"] == 2
    assert (
        regroup(console, clerk, "split", 1).status_code
        == regroup(console, clerk, "read", 1).status_code
        == 422
    )

    # A critical result waits even when the machine has recanted, and no join or split may end or move it.
    waiting = "SELECT ecg_id FROM critical_results WHERE closed_at IS NULL"
    assert rig.sql(waiting) == [(2,)]
    execute(rig, "UPDATE ecgs SET urgency = 3 WHERE id = 2")
    assert regroup(console, clerk, "join", 1, 3).status_code == 202
    assert pages(clerk) == [("part", 2), ("blank", None), ("part", 2)]
    assert rig.ecg(2).hold_code == "regrouped"
    assert len(viewer.get(f"{API}/ecgs/2/signal").json()["leads_mv"]) == 12
    assert [row.report_status for row in rig.ecg(1).results] == ["P", "W", "P"]
    assert original(2).n_frames == 2
    for act, body in (("assign", {"patient_id": "T1"}), ("withdraw", {"comment": "Bring it back"})):
        half = clerk.post(f"{API}/ecgs/1/{act}", json={"version": 3, **body})
        assert "part of ECG 2" in half.json()["detail"]

    regroup(console, clerk, "split", 1)
    regroup(console, clerk, "read", 2)
    assert pages(clerk) == [("ecg", 3), ("unreadable", 4), ("ecg", 2)]
    assert rig.sql(waiting) == [(2,)]
    assert {rig.ecg(number).state for number in (2, 3, 4)} == {"held"}
    stale = {"act": "join", "pages": [1, 3], "versions": {2: 1, 3: 1}}
    assert clerk.post(f"{API}/files/1/regroup", json=stale).status_code == 409

    regroup(console, clerk, "join", 2, 3)
    assert pages(clerk) == [("ecg", 3), ("unreadable", 4), ("ecg", 2)]
    assert "limb leads" in console.signed_in("clerk").get("/desk/1?page=2&page=3").text


def test_the_last_pages_of_a_file_that_an_earlier_release_read_are_shown_and_can_be_read(console):
    rig = console.rig
    rig.read(picture(*[blank_page()] * 3, kind="TIFF"))
    execute(rig, "DELETE FROM pages")
    execute(rig, "UPDATE results SET software_version = ''")
    clerk = console.with_token("clerk")
    assert [ecg_id for _, ecg_id in pages(clerk)] == [1, None, None]
    regroup(console, clerk, "read", 3)
    assert [ecg_id for _, ecg_id in pages(clerk)] == [1, None, 2]


def test_a_clerk_cannot_discard_what_is_being_read_again(make_desk):
    desk = make_desk()
    desk.take_in(blank=True)
    review.reprocess(desk.gateway, 1, actor="doctor", expected_version=None)
    discarding = {"version": 1, "discard": True, "comment": "Not an ECG"}
    clerk = Console(desk.rig).with_token("clerk")
    assert clerk.post(f"{API}/ecgs/1/withdraw", json=discarding).status_code == 403


def test_a_file_that_is_uploaded_again_after_a_move_says_so_and_stays_where_it_is(make_desk):
    desk = make_desk()
    clerk = Console(desk.rig).signed_in("clerk")
    upload = {"files": {"file": ("a.png", b"GIF89a:sinus")}, "data": {"patient_id": "FIRST"}}
    clerk.post(f"{API}/uploads", **upload)
    desk.sent()
    assert "here already" not in clerk.get("/uploads/1").text
    assignment.assign(desk.gateway, 1, Claim(patient_id="SECOND"), actor="clerk", expected_version=None)
    desk.sent()
    assert clerk.post(f"{API}/uploads", **upload).json()["ecg_ids"] == [1]
    shown = clerk.get("/uploads/1").text
    assert all(words in shown for words in ("here already", "SECOND", 'href="/desk/1?ecg=1"'))
    assert desk.sent() == []


def test_a_chosen_patient_and_a_typed_one_are_not_given_together(console):
    body = {"ecgs": [{"id": 1, "version": 1}], "patient_key": 1, "patient_id": "2"}
    assert console.with_token("clerk").post(f"{API}/assignments", json=body).status_code == 422


def test_a_left_out_file_is_listed_though_its_scan_came_before_in_a_larger_zip_file(console):
    named = {"b.dcm": ecg_file(), "b.json": b'{"mrn": "T1"}'}
    console.rig.upload(zipped({"a.dcm": ecg_file(), **named}), name="ward.zip")
    item_id = console.rig.upload(zipped({**named, "c.xml": b"<New/>"}), name="ward.zip")
    upload = console.with_token("clerk").get(f"{API}/uploads/{item_id}").json()
    assert (item_id, upload["left_out"][-1]["name"]) == (2, "c.xml")


@pytest.mark.parametrize("is_mailed", [False, True])
def test_an_upload_lists_what_came_of_each_file(console, is_mailed):
    content = zipped(
        {"a.dcm": ecg_file(), "a.json": b'{"mrn": "T1"}', "b.dcm": ecg_file(), "<b>.xml": b"<New/>"}
    )
    if is_mailed:
        mail = EmailMessage()
        mail.add_attachment(content, "application", "zip", filename="ward.zip")
        content = mail.as_bytes()
    clerk = console.signed_in("clerk")
    for _ in range(2):
        clerk.post(f"{API}/uploads", files={"file": ("upload", content)})
    console.rig.work()
    upload = clerk.get(f"{API}/uploads/1").json()
    assert [[ecg["state"] for ecg in each["ecgs"]] for each in upload["files"]] == [["released"], ["held"]]
    *_, sidecar, unknown = upload["left_out"]
    assert ("sidecar of" in sidecar["reason"], unknown["kind"]) == (True, "file")
    assert clerk.get(f"{API}/left-out-files/{unknown['id']}").content == b"<New/>"
    shown = clerk.get("/uploads/1").text
    assert "&lt;b&gt;.xml" in shown and unknown["reason"] in shown
    (left_out,) = clerk.get(f"{API}/ecgs/1").json()["result"]["left_out"]
    assert (left_out["name"], left_out["reason"]) == (None, unknown["reason"])


def test_thumbnails_and_left_out_files_are_backed_up_and_expire(make_rig, tmp_path):
    rig = make_rig(retention={"days": 1})
    gateway = rig.gateway
    rig.read(zipped({"a.png": picture(blank_page()), "b.xml": b"<New/>"}))
    keys = rig.sql("SELECT thumbnail_key FROM pages UNION SELECT file_key FROM left_out_files")
    back_up(gateway.database, gateway.files, tmp_path / "copy")
    assert [len(list((tmp_path / "copy").rglob(key))) for (key,) in keys] == [1, 1]
    assignment.withdraw(gateway, 1, actor="clerk", expected_version=None, discard=True)
    execute(rig, "UPDATE items SET received_at = '2020-01-01 00:00:00'")
    execute(rig, "UPDATE results SET created_at = '2020-01-01 00:00:00'")
    assert remove_expired(gateway) == 1
    assert rig.sql("SELECT item_id FROM pages UNION SELECT item_id FROM left_out_files") == []
    assert not any(gateway.files.path(key).exists() for (key,) in keys)


def test_a_file_that_could_not_be_opened_is_for_the_desk_alone(console):
    console.rig.read(picture()[:60], Claim(patient_id="T1"))
    assert console.with_token("viewer").get(f"{API}/ecgs/1/files/original").status_code == 404
    assert len(console.with_token("clerk").get(f"{API}/files/1/original").content) == 60


def test_the_register_is_searched_by_name_birth_date_ward_or_order(make_desk, either_database):
    desk = make_desk(database=either_database)
    desk.hear("A04", pid("1", ANN), pv1("V1", "CCU^2"))
    desk.hear("A04", pid("2", BOB), pv1("V2", "4 West"))
    desk.hear("ORM", pid("3", "Nuñez^Ann||19600102|F"), request("P7"))
    desk.take_in()
    clerk = Console(desk.rig).with_token("clerk")
    for search, expected in {
        "search=ann": ["1", "3"],
        "search=NUNEZ, a": ["3"],
        "search=2/1/1960": ["3"],
        "search=1960 ccu": ["1"],
        "search=4 west": ["2"],
        "search=p7": ["3"],
        "ordered=true": ["3"],
        "search=%25": [],
    }.items():
        found = clerk.get(f"{API}/candidates?ecg=1&{search}").json()
        assert [each["patient"]["patient_id"] for each in found["candidates"]] == expected, search
        assert not found["is_first_favoured"]


def test_one_key_files_only_for_a_patient_whom_the_page_alone_names(make_desk):
    desk = make_desk()
    clerk = Console(desk.rig).with_token("clerk")
    desk.hear("A04", pid("4400101", ANN))
    scan(desk, "Name: AMES, ANN")
    assert clerk.get(f"{API}/candidates?ecg=1").json()["is_first_favoured"]
    desk.hear("A04", pid("5500101", "Ames^Ann||19990909|F"))
    found = clerk.get(f"{API}/candidates?ecg=1").json()
    assert ([each["agrees"] for each in found["candidates"]], found["is_first_favoured"]) == (
        [["name"]] * 2,
        False,
    )


def test_one_key_does_not_keep_an_ecg_whose_print_now_contradicts_its_chart(make_desk):
    desk = make_desk()
    assert scan(desk, "ID: 4400101   Name: AMES, ANN   DOB: 01-JAN-1960", "4400101")
    desk.hear("A04", pid("4400101", BOB))
    assert desk.ecg().contradiction
    clerk = Console(desk.rig).with_token("clerk")
    assert not clerk.get(f"{API}/candidates?ecg=1").json()["is_first_favoured"]
    kept = clerk.post(f"{API}/ecgs/1/assign", json={"version": desk.ecg().version, "patient_id": "4400101"})
    assert "printed_name" in [each["code"] for each in kept.json()["differences"]]
