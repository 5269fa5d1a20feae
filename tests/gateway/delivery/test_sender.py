import pytest
from pynetdicom import build_context
from pynetdicom.sop_class import CTImageStorage

from gateway.record.commands import assignment, deliveries, review
from tests.gateway.peers import Ehr, Pacs, ack, field, observations, patient_id
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import free_port, until


def in_turn(*answers):
    """Gives the answers one after another, and the last from then on."""
    left = list(answers)
    return lambda _message: left.pop(0) if len(left) > 1 else left[0]


def sign_twice(rig, ecg):
    """Leaves a final and a corrected report waiting, in place of the preliminary one."""
    for version in (1, 2):
        review.confirm(rig.gateway, ecg.id, actor="Dr Test", expected_version=version, comment="Seen")


def test_an_unclear_answer_leads_to_the_same_bytes_again(make_rig):
    ehr = Ehr(in_turn("late", "wrong", "garbled", "hang_up", "XX", "AR", "AA"))
    rig = make_rig(ehr=ehr, to_ehr={"timeout_s": 0.7})
    rig.start().upload(ecg_file("T1"))
    rig.settle()
    assert len(ehr.raw) >= 7 and len(set(ehr.raw)) == 1
    assert rig.outbox() == [("oru", "delivered")]


@pytest.mark.parametrize(("code", "tries"), [("AE", 1), ("CR", 1), ("AR", 3), ("CE", 3)])
def test_a_refused_message_is_parked_blocks_no_other_and_can_be_retried(make_rig, code, tries):
    ehr = Ehr(lambda message: code if patient_id(message) == "T1" else "AA")
    rig = make_rig(ehr=ehr, delivery={"max_rejections": 3}).start()
    for name in ("T1", "T2"):
        rig.upload(ecg_file(name))
    rig.settle()
    assert rig.outbox() == [("oru", "parked"), ("oru", "delivered")]
    assert len(ehr.messages) == tries + 1
    assert rig.sql("SELECT last_error, peer_text FROM outbox WHERE state = 'parked'") == [
        (f"answered {code}", "Test Ann unknown")
    ]
    ehr.answer = in_turn("AA")
    assert deliveries.retry(rig.gateway, actor="operator") == 1
    rig.settle()
    assert ehr.raw[-1] == ehr.raw[0] and rig.outbox() == [("oru", "delivered")] * 2


def test_a_message_that_is_never_answered_blocks_no_other(make_rig):
    rig = make_rig(ehr=Ehr(lambda message: "hang_up" if patient_id(message) == "T1" else "AA")).start()
    rig.upload(ecg_file("T1", stemi=True))
    rig.upload(ecg_file("T2"))
    assert patient_id(rig.ehr.wait()) == "T2"


def test_critical_results_go_first_and_a_dead_pacs_delays_nothing(rig):
    for name in ("T1", "T2", "T3"):
        rig.read(ecg_file(name, stemi=name == "T3"))
    rig.start(pacs=False).ehr.wait(3)
    until(lambda: rig.sql("SELECT id FROM outbox WHERE last_error = 'no connection'"))
    rig.pacs.start().wait(3)
    assert (
        list(map(patient_id, rig.ehr.accepted))
        == [each.PatientID for each in rig.pacs.stored]
        == ["T3", "T1", "T2"]
    )


def test_signed_versions_arrive_in_order_and_an_outdated_one_is_not_retried(make_rig):
    rig = make_rig(ehr=Ehr(in_turn("AR", "AR", "AE", "AA")))
    sign_twice(rig, rig.read(ecg_file("T1")))
    rig.start().settle()
    assert [field(message, "OBR.F25") for message in rig.ehr.messages] == ["F", "F", "F", "C"]
    assert deliveries.retry(rig.gateway, actor="operator") == 0
    assert rig.outbox() == [("oru", "cancelled"), ("oru", "cancelled"), ("oru", "delivered")]


def test_an_ehr_that_was_restarted_gets_the_next_result(rig):
    rig.start().upload(ecg_file("T1"))
    rig.settle()
    rig.ehr.stop()
    rig.ehr.start()
    rig.upload(ecg_file("T2"))
    assert patient_id(rig.ehr.wait(2)) == "T2"


@pytest.mark.parametrize(
    ("mode", "answer", "state"),
    [
        ("enhanced", "CA", "delivered"),
        ("enhanced", "CA AA", "delivered"),
        ("enhanced", "CA AE", "parked"),
        ("original", "CA AR", "parked"),
        ("enhanced_application", "CA AA", "delivered"),
        ("enhanced_application", "CA AE", "parked"),
    ],
)
def test_enhanced_acknowledgements(make_rig, mode, answer, state):
    rig = make_rig(ehr=Ehr(in_turn(answer)), to_ehr={"acknowledgement": mode}).start()
    rig.upload(ecg_file("T1"))
    until(lambda: rig.outbox() == [("oru", state)])
    assert len(rig.ehr.messages) == 1


def test_a_refusal_that_comes_to_the_listener_after_the_commit_parks_the_result(make_rig):
    rig = make_rig(ehr=Ehr(in_turn("CA")), to_ehr={"acknowledgement": "enhanced"}).start()
    rig.upload(ecg_file("T1"))
    rig.settle()
    rig.send_hl7(ack("AE", field(rig.ehr.messages[0], "MSH.F10")).replace("2.5.1", "2.5.1|||AL|NE"))
    until(lambda: rig.sql("SELECT kind FROM alarms") == [("parked",)])


def test_an_application_acknowledgement_can_come_to_the_listener_and_is_missed_if_it_does_not(make_rig):
    settings = {"acknowledgement": "enhanced_application", "confirmation_timeout_s": 0.2}
    rig = make_rig(ehr=Ehr(in_turn("CA")), to_ehr=settings, delivery={"max_rejections": 2}).start()
    rig.upload(ecg_file("T1"))
    rig.settle()
    assert (rig.outbox(), len(rig.ehr.messages)) == ([("oru", "parked")], 2)
    answer = rig.send_hl7(ack("AA", field(rig.ehr.messages[0], "MSH.F10")).replace("2.5.1", "2.5.1|||AL|NE"))
    assert (field(answer, "MSA.F1"), rig.outbox()) == ("CA", [("oru", "delivered")])


@pytest.mark.parametrize(
    ("statuses", "state"),
    [((0xB000,), "delivered"), ((0xA700, 0x0213, 0xA7FF, 0), "delivered"), ((0xC000,), "parked")],
)
def test_a_pacs_status_decides_between_done_again_and_parked(make_rig, statuses, state):
    rig = make_rig(pacs=Pacs(in_turn(*statuses))).start()
    rig.upload(ecg_file("T1"))
    rig.settle()
    assert rig.outbox("pacs") == [("waveform", state)]
    assert (len(rig.pacs.offered), len(set(rig.pacs.offered))) == (len(statuses), 1)


def test_a_class_that_the_pacs_does_not_take_is_parked(make_rig):
    rig = make_rig(pacs=Pacs(contexts=[build_context(CTImageStorage)])).start()
    rig.upload(ecg_file("T1"))
    rig.settle()
    assert "12-lead ECG" in rig.sql("SELECT last_error FROM outbox WHERE state = 'parked'")[0][0]


def test_the_report_can_be_linked_beside_the_consoles_page(make_rig, tmp_path):
    linked = {"pdf": "link", "pdf_folder": str(tmp_path), "pdf_link": "https://files.example/get?a=1&name="}
    rig = make_rig(to_ehr=linked, web={"port": free_port(), "public_url": "https://ecg.example/"}).start()
    rig.upload(ecg_file("T1"))
    result = rig.ehr.wait()
    name = field(result, "MSH.F10") + ".pdf"
    links = [value for kind, _, value, *_ in observations(result) if kind == "RP"]
    assert links == ["https://ecg.example/ecgs/1", linked["pdf_link"] + name]
    assert (tmp_path / name).read_bytes().startswith(b"%PDF")


def test_a_retraction_removes_the_linked_pdf_of_every_version_and_no_other(make_rig, tmp_path):
    reports = tmp_path / "reports"
    reports.mkdir()
    rig = make_rig(to_ehr={"pdf": "link", "pdf_folder": str(reports)})
    sign_twice(rig, rig.read(ecg_file("T1")))
    rig.read(ecg_file("T2"))
    rig.start().settle()
    assert len(list(reports.iterdir())) == 3
    assignment.withdraw(rig.gateway, 1, actor="Dr Test", expected_version=3, comment="Wrong patient")
    rig.ehr.wait(4)
    assert [path.stem for path in reports.iterdir()] == [field(rig.ehr.of("T2")[0], "MSH.F10")]


def test_an_unconfirmed_version_is_not_sent_again_after_a_newer_one(make_rig):
    ehr = Ehr(lambda message: "CA AA" if field(message, "OBR.F25") == "C" else "CA")
    rig = make_rig(ehr=ehr, to_ehr={"acknowledgement": "enhanced_application", "confirmation_timeout_s": 1})
    sign_twice(rig, rig.read(ecg_file("T1")))
    rig.start().settle()
    statuses = [field(message, "OBR.F25") for message in ehr.messages]
    assert statuses == sorted(statuses, reverse=True) and {*statuses} == {"F", "C"}
    assert rig.outbox() == [("oru", "cancelled"), ("oru", "cancelled"), ("oru", "delivered")]
