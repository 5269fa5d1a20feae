import socket

import hl7
import pytest

from gateway.hl7.mllp import frame
from tests.gateway.peers import field
from tests.gateway.samples import adt_message, ecg_file, order_message
from tests.gateway.waiting import until


def code(answer):
    return field(answer, "MSA.F1")


def connect(rig):
    return socket.create_connection(("127.0.0.1", rig.config.hl7.listener.port), timeout=60)


def test_a_later_order_releases_a_held_ecg_with_the_orders_numbers(rig):
    rig.start().upload(ecg_file(AccessionNumber="A1"))
    assert rig.ecg().hold_code == "no_order"
    answer = rig.send_hl7(order_message(accession="A1") + "ZDS|1.2.840.99.1^^Application^DICOM\r")
    assert (code(answer), field(answer, "MSA.F2"), field(answer, "MSH.F5")) == ("AA", "MP1", "EHR")
    result = rig.ehr.wait()
    expected = {
        "PID": {3: "T1^^^HOSP^MR", 5: "Test^Ann", 7: "19600101"},
        "PV1": {2: "E", 3: "ED^4", 19: "V77"},
    }
    expected["OBR"] = {2: "P1^EHR", 3: "FP1^CARD", 4: "93000^ECG 12 lead^C4", 16: "D1^Test^Doctor", 18: "A1"}
    assert {
        name: {n: str(result.segment(name)[n]) for n in fields} for name, fields in expected.items()
    } == expected
    stored = rig.pacs.wait()
    assert (stored.AccessionNumber, stored.StudyInstanceUID, stored.PatientSex) == ("A1", "1.2.840.99.1", "F")


def test_each_kind_of_message_gets_the_answer_that_fits(rig):
    rig.start()
    omg = order_message(placer="P2").replace("ORM^O01", "OMG^O19^OMG_O19").replace("OBR|", "TQ1|1\rOBR|")
    enhanced = adt_message("A08").replace("|P|2.3", "|P|2.5|||AL|NE")
    for message, expected in (
        (omg, "AA"),
        (adt_message("A04", "T4"), "AA"),
        (adt_message("A20", "T5"), "AA"),
        (enhanced, "CA"),
        (enhanced.replace("ADT^A08", "SIU^S12"), "CR"),
        (order_message().replace("ORM^O01", "ORU^R01"), "AR"),
        (order_message(patient=""), "AE"),
        (adt_message("A40"), "AE"),
        (adt_message("A40", "", retired="T9"), "AE"),
        (adt_message("A04", "T6").replace("|P|2.3", "|T|2.3"), "AR"),
        (adt_message("A04", "T7") + adt_message("A04", "T8"), "AE"),
        ("not a message", "AR"),
    ):
        assert code(rig.send_hl7(message)) == expected
    assert rig.sql("SELECT identifier FROM patients ORDER BY id") == [("T1",), ("T4",)]
    assert rig.sql("SELECT placer_number FROM orders") == [("P2",)]
    assert rig.sql("SELECT kind, event FROM identity_changes") == [("question", "A40")]


def test_joined_frames_are_answered_in_turn(rig):
    with connect(rig.start()) as connection:
        connection.sendall(b"".join(frame(order_message(placer=f"P{n}").encode()) for n in (1, 2)))
        answers = b""
        while answers.count(b"\x1c") < 2:
            answers += connection.recv(4096)
    assert 0 < answers.index(b"MSA|AA|MP1") < answers.index(b"MSA|AA|MP2")


def test_a_message_over_the_limit_is_refused_by_its_id(make_rig):
    rig = make_rig(limits={"max_message_mb": 0.01}).start()
    with connect(rig) as connection:
        connection.sendall(frame(order_message().encode() + b"NTE|" + b"x" * 300_000))
        answer = hl7.parse(connection.recv(4096).strip(b"\x0b\x1c\r").decode())
    assert (code(answer), field(answer, "MSA.F2")) == ("AE", "MP1")
    assert "max_message_mb" in field(answer, "MSA.F3")


def test_connections_beyond_the_limit_are_closed_and_silent_ones_give_up_their_place(make_rig):
    rig = make_rig(limits={"max_connections": 1, "idle_s": 3}).start()
    with connect(rig) as silent, connect(rig) as extra:
        assert extra.recv(1) == b""
        assert silent.recv(1) == b""
    refused = {"channel": "hl7", "reason": "connections"}
    assert rig.service.runtime.metrics.registry.get_sample_value("ecg_gateway_refused_total", refused) == 1

    def is_answered():
        try:
            return code(rig.send_hl7(adt_message("A04"))) == "AA"
        except (OSError, hl7.ParseException, IndexError):
            return False

    until(is_answered)


@pytest.mark.parametrize(("allowed", "answered"), [("127.0.0.0/8", True), ("127.0.0.2", False)])
def test_only_listed_addresses_are_heard(make_rig, allowed, answered):
    rig = make_rig(hl7={"listener": {"allowed_addresses": [allowed]}}).start()
    with connect(rig) as connection:
        if answered:
            connection.sendall(frame(adt_message("A04").encode()))
        assert bool(connection.recv(4096)) == answered


def test_a_database_that_hangs_gets_the_feed_a_refusal_and_keeps_its_order(rig, monkeypatch):
    monkeypatch.setattr("gateway.intake.hl7.mllp_listener._APPLY_S", 0.5)
    first, second = order_message("T1", "P1"), order_message("T2", "P2")
    rig.start()
    with rig.gateway.database.writing():
        assert [field(rig.send_hl7(each), "MSA.F1") for each in (first, second)] == ["AR", "AR"]
    assert until(lambda: rig.sql("SELECT placer_number FROM orders")) == [("P1",)]
    for message in (first, second):
        until(lambda: field(rig.send_hl7(message), "MSA.F1") == "AA")  # noqa: B023
    assert rig.sql("SELECT placer_number FROM orders ORDER BY id") == [("P1",), ("P2",)]
