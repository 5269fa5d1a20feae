"""How a later message replaces or withdraws what the receiver has: documents, OBX and PDFs."""

import base64
import re

import pytest
from hl7apy.parser import parse_message

from gateway.config.hl7 import Hl7Destination
from gateway.delivery.hl7.obx import RETRACTED
from gateway.record.commands import assignment, review
from tests.gateway.desk import TABLES, Desk, raw
from tests.gateway.exports.test_report import text_of as text_of_pdf
from tests.gateway.peers import field, observations, text_of
from tests.gateway.rig import Rig
from tests.gateway.waiting import free_port

BY = {"actor": "Ann Test", "expected_version": None}
MDM = {"message": "MDM^T02", "pdf": "none"}


@pytest.fixture(scope="module")
def own_desk(tmp_path_factory):
    with Rig(
        tmp_path_factory.mktemp("documents"), web={"public_url": "https://ecg.example"}, **TABLES
    ) as rig:
        yield Desk(rig)


@pytest.fixture
def desk_with(own_desk):
    return lambda **settings: reconfigure(own_desk.emptied(), **settings)


def reconfigure(desk, **settings):
    desk._sender._destination = Hl7Destination(name="ehr", host="127.0.0.1", port=free_port(), **settings)
    return desk


def withdraw(desk):
    assignment.withdraw(desk.gateway, 1, **BY)
    (retraction,) = desk.sent()
    return retraction


def txa(message, *numbers):
    return (raw(message, "EVN", 1), *(raw(message, "TXA", number) for number in numbers))


@pytest.mark.parametrize("version", ["2.3", "2.4", "2.5.1"])
def test_each_document_replaces_the_one_before_and_so_does_a_retraction(desk_with, version):
    desk = desk_with(**MDM, version=version, charset="8859/1")
    first = desk.scan("1", shows="stemi")
    review.confirm(desk.gateway, 1, provider_id="D7", **BY)
    sent = [first, *desk.sent(), withdraw(desk)]
    numbers = [raw(each, "TXA", 12) for each in sent]
    assert len(set(numbers)) == 3 and numbers[1] == raw(first, "TXA", 15) + ".2"
    assert [txa(each, 13, 17, 19, 5) for each in sent] == [
        ("T02", "", "PA", "AV", "ECGGW^ECG gateway"),
        ("T10", numbers[0], "LA", "AV", "D7^Test^Ann"),
        ("T10", numbers[1], "PA", "AV", "ECGGW^ECG gateway"),
    ]
    assert [field(each, "MSH.F9.R1.C2") for each in sent] == ["T02", "T10", "T10"]
    assert all(raw(each, "TXA", 7) and raw(each, "TXA", 11) for each in sent)
    assert re.fullmatch(r"D7\^Test\^Ann\^{12}\d{14}.\d{4}", raw(sent[1], "TXA", 22))
    assert observations(sent[2]) == [("TX", "8601-7", RETRACTED, "", "W"), ("RP", "LINK", "", "", "W")]
    # Before version 2.5 hl7apy knows the structure only by its first event.
    assert all(parse_message(str(each).replace("MDM^T10", "MDM^T02")).validate() for each in sent)


def test_a_site_can_keep_one_number_and_a_change_of_mind_names_the_number_that_was_sent(desk_with):
    desk = desk_with(**MDM, replace_with="T02")
    number = raw(desk.scan("1", shows="stemi"), "OBR", 3)
    review.confirm(desk.gateway, 1, **BY)
    assert [txa(each, 12, 13) for each in desk.sent()] == [("T02", number, "")]
    reconfigure(desk, **MDM)
    review.confirm(desk.gateway, 1, statement="Anterior STEMI", **BY)
    assert [txa(each, 12, 13) for each in desk.sent()] == [("T10", f"{number}.3", number)]
    reconfigure(desk, **MDM, replace_with="T02")
    assert txa(withdraw(desk), 12, 13, 19) == ("T02", f"{number}.3", "", "CA")


def test_a_retraction_withdraws_each_obx_under_the_code_that_it_was_sent_with(desk_with):
    desk = desk_with(pdf="embed", codes={"study_uid": "110180^Study Instance UID^DCM"})
    report = desk.scan("1", shows="stemi")
    reconfigure(desk, pdf="embed")
    retraction = withdraw(desk)
    keys = [
        [[str(obx[n]) for n in (2, 3, 4)] for obx in each.segments("OBX")] for each in (report, retraction)
    ]
    assert keys[0] == keys[1]
    assert {(flag, status) for *_, flag, status in observations(retraction)} == {("", "W")}
    pdf = base64.b64decode(str(retraction.segments("OBX")[-1][5]).rpartition("^")[2])
    assert text_of_pdf(pdf).strip() == RETRACTED


@pytest.mark.parametrize("style", ["coded", "text"])
def test_a_retraction_does_not_repeat_the_link_to_an_ecg_that_may_be_anothers(desk_with, style):
    desk = desk_with(style=style)
    assert "ecg.example" in str(desk.scan("1", shows="stemi"))
    assert "ecg.example" not in str(withdraw(desk))


def test_a_retraction_needs_no_stored_file(desk_with):
    desk = desk_with(**MDM)
    number = raw(desk.scan("1", shows="stemi"), "TXA", 12)
    assignment.withdraw(desk.gateway, 1, **BY)
    ((key,),) = desk.sql("SELECT payload_key FROM outbox WHERE kind = 'oru'")
    for path in desk.gateway.files.path(key).parent.iterdir():
        path.unlink()
    (retraction,) = desk.sent()
    assert txa(retraction, 13) == ("T10", number) and text_of(retraction) == RETRACTED


def test_with_the_share_away_only_an_urgent_result_goes_and_no_pdf_is_misplaced(
    desk_with, tmp_path, monkeypatch
):
    folder = tmp_path / "reports"
    folder.mkdir()
    fstab = tmp_path / "fstab"
    monkeypatch.setattr("gateway.runtime.mounts._FSTAB", fstab)
    desk = desk_with(pdf="link", pdf_folder=str(folder))
    pointer = observations(desk.scan("1", shows="stemi"))[-1][2]
    (filed,) = folder.iterdir()

    fstab.write_text(f"//nas/ecg {folder} cifs defaults")
    urgent = desk.scan("2", shows="stemi")
    assert "has no PDF" in text_of(urgent) and ".pdf" not in str(urgent)
    desk.take_in("3", shows="sinus")
    assignment.withdraw(desk.gateway, 1, **BY)
    desk.work()
    assert [desk.offer() for _ in range(2)] == [None, None] and list(folder.iterdir()) == [filed]
    assert "is not mounted" in str(desk.sql("SELECT last_error FROM outbox WHERE state = 'pending'"))
    probe = desk.link.check(desk.rig.config, desk._sender._destination)[f"folder {folder}"]
    with pytest.raises(OSError, match="is not mounted"):
        probe()

    fstab.unlink()
    last_obx = {observations(each)[-1][2:] for each in desk.sent()}
    (routine,) = folder.iterdir()
    assert last_obx == {(pointer, "", "W"), (str(routine), "", "P")}
