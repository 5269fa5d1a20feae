import pytest

from gateway.hl7.er7 import Hl7Error
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries, identities, review
from gateway.record.errors import NotFoundError, RefusedError, StaleError
from tests.gateway.desk import (
    ANN,
    BOB,
    CAT,
    addressed,
    details,
    is_retraction,
    message,
    mrg,
    pid,
    pv1,
    raw,
    request,
)

BY_HAND = {"actor": "clerk", "expected_version": None}
QUESTION = [("identity_question", "change 1")]


def unmerge(desk, retired):
    change = identities.merge_of(desk.gateway, Claim(patient_id=retired))
    return identities.undo(desk.gateway, change, actor="clerk")


def charts(desk, identifiers):
    return "".join(desk.filed(each)[0] for each in identifiers)


@pytest.mark.parametrize("event", ["A18", "A30", "A34", "A36", "A39", "A40", "A46", "A47", "A48"])
def test_a_retired_id_and_its_order_lead_to_the_survivor(desk, event):
    desk.hear("ORM", pid("1"), request("P1", accession="A1"))
    desk.hear(event, pid("2"), mrg("1"))
    assert desk.filed("1") == desk.filed(accession="A1") == ("2", "P1")
    assert desk.alarms() == []


def test_an_old_version_names_the_retired_id_in_mrg_4(desk):
    desk.hear("A39", f"PID|1|2|2||{ANN}", "MRG||||1")
    assert charts(desk, "1") == "2"


def test_a_change_of_external_id_retires_no_chart(desk):
    desk.hear("A04", pid("1", BOB))
    desk.hear("A46", f"PID|1|9|2^^^HOSP^MR||{ANN}", "MRG||||1")
    assert (desk.filed("1"), desk.alarms()) == ("held", QUESTION)


@pytest.mark.parametrize(
    ("merges", "leading_to"),
    [
        ("12 13", "323"),
        ("12 23", "333"),
        ("12 23 31", "111"),
        ("12 21", "113"),
        ("12 12", "223"),
        ("12 31", "222"),
    ],
)
def test_a_merge_retires_only_the_id_that_it_names(desk, merges, leading_to):
    for retired, surviving in merges.split():
        desk.hear("A40", pid(surviving), mrg(retired))
    assert charts(desk, "123") == leading_to


def test_lists_of_ids_and_several_merges_in_one_message(desk):
    shared = "~999^^^SSA^SS"
    desk.hear(
        "A40", pid("1^^^HOSP^MR~2^^^HOSP^MR" + shared), mrg("1^^^HOSP^MR" + shared), pid("4", BOB), mrg("3")
    )
    desk.hear("A47", pid("2^^^HOSP^MR~8^^^HOSP^PI"), mrg("2^^^HOSP^MR~7^^^HOSP^PI"))
    assert charts(desk, "1234") == "2244"


def test_undoing_a_merge_gives_back_the_id_and_its_orders(make_desk, either_database):
    desk = make_desk(database=either_database)
    desk.hear("ORM", pid("1"), request("P1"))
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear_text(merge := message("A40", pid("3", BOB), mrg("2")))
    assert unmerge(desk, "1") == []
    assert (desk.filed("2"), desk.filed("1")) == (("3", ""), ("1", "P1"))
    with pytest.raises(NotFoundError, match="merged away"):
        unmerge(desk, "3")
    with pytest.raises(StaleError, match="clerk"):
        identities.undo(desk.gateway, 1, actor="clerk")
    assert unmerge(desk, "2") == [1]
    desk.hear_text(merge)
    assert charts(desk, "2") == "2"
    history = identities.list_changes(desk.gateway)[1]
    assert [(each.source.identifier, each.ended_by) for each in history] == [("2", "clerk"), ("1", "clerk")]


@pytest.mark.parametrize("pair", ["12", "21"])
def test_the_feed_can_unlink(desk, pair):
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("A37", *(pid(each, ANN if each == "1" else BOB) for each in pair))
    assert (raw(desk.scan("1"), "PID", 5), desk.alarms()) == ("Ames^Ann", [])


def test_a_straggler_under_the_retired_id_leaves_the_merge_and_the_survivors_name(desk):
    desk.hear("A04", pid("1", "Doe^John|||M"))
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("A02", pid("1", "Doe^John|||M"), pv1("V1", "ICU"))
    oru = desk.scan("1")
    assert (raw(oru, "PID", 5), raw(oru, "PV1", 3), desk.alarms()) == ("Best^Bob", "ICU", [])


@pytest.mark.parametrize(("decision", "chart"), [("unmerge", "1"), ("dismiss", "2"), ("merge again", "2")])
def test_a_retired_id_that_is_registered_again_is_held_until_that_is_decided(desk, decision, chart):
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("A28", pid("1"))
    assert (desk.filed("1"), charts(desk, "2"), len(desk.alarms())) == ("held", "2", 1)
    with pytest.raises(RefusedError, match="change 2"):
        assignment.assign(desk.gateway, 1, Claim(patient_id="1"), **BY_HAND)
    if decision == "unmerge":
        unmerge(desk, "1")
    elif decision == "dismiss":
        identities.dismiss(desk.gateway, 2, actor="clerk")
    else:
        desk.hear("A40", pid("2", BOB), mrg("1"))
    assert (list(map(addressed, desk.sent())), desk.alarms()) == ([(chart, "")], [])


@pytest.mark.parametrize("event", ["A47", "A40"])
def test_an_id_that_is_given_to_someone_else_leaves_its_past_behind(desk, event):
    desk.restart("ehr", identity={"require_backlog_date": False})
    desk.hear("ORM", pid("1"), request("P1", accession="A1"))
    desk.hear(event, pid("2"), mrg("1"))
    desk.hear("A08", pid("1", BOB))
    desk.hear(event, pid("2"), mrg("1"))
    identities.dismiss(desk.gateway, 2, actor="clerk")
    assert (desk.filed("1"), desk.filed(accession="A1")) == (("1", ""), ("2", "P1"))
    assert desk.filed("1", backlog=True) == desk.filed("1", **details(ANN)) == "held"
    with pytest.raises(RefusedError, match="another patient"):
        unmerge(desk, "1")


@pytest.mark.parametrize(
    ("event", "prior"), [("A44", {"account": "AC1"}), ("A45", {"visit": "V1"}), ("A44", {})]
)
def test_a_move_takes_only_that_account_or_visit_and_can_be_undone(desk, event, prior):
    desk.hear("ORM", pid("1", account="AC2"), pv1("V2"), request("P2", accession="A2"))
    desk.hear("A01", pid("1", account="AC1"), pv1("V1", "CCU"))
    desk.hear("ORM", pid("1", account="AC1"), pv1("V1"), request("P1", accession="A1"))
    desk.hear(event, pid("2", BOB, "AC1"), mrg("1", **prior))
    assert (desk.filed(accession="A2"), desk.filed("1", accession="A1")) == (("1", "P2"), "held")
    oru = desk.scan("2")
    assert (addressed(oru), raw(oru, "PV1", 3), desk.alarms()) == (("2", "P1"), "CCU", [])
    assert identities.undo(desk.gateway, 1, actor="clerk") == [3]
    assert list(map(addressed, desk.sent())) == [("1", "P1")]


def test_a_move_asks_about_an_order_that_names_no_account(desk):
    desk.hear("ORM", pid("1"), request("P1", accession="A1"))
    desk.hear("A44", pid("2", BOB, "AC1"), mrg("1", "AC1"))
    assert (desk.filed(accession="A1"), len(desk.alarms())) == ("held", 1)


def test_new_numbers_for_an_account_and_a_visit_are_sent(desk):
    desk.hear("A01", pid("1", account="AC1"), pv1("V1", "CCU"))
    desk.hear("ORM", pid("1", account="AC1"), pv1("V1"), request("P1"))
    desk.take_in("1")
    desk.hear("A49", pid("1", account="AC2"), mrg("1", "AC1"))
    desk.hear("A50", pid("1"), mrg("1", visit="V1"), pv1("V2"))
    for oru in (*desk.sent(), desk.scan("1")):
        assert (raw(oru, "PID", 18), raw(oru, "PV1", 19), raw(oru, "PV1", 3)) == ("AC2", "V2", "CCU")
    assert desk.alarms() == []


@pytest.mark.parametrize("event", ["A08", "A43", "A51", "A41", "Z99"])
def test_any_other_mrg_asks_a_person_and_holds_that_patients_ecgs(desk, event):
    desk.hear("A04", pid("1"))
    desk.hear(event, pid("2", BOB), mrg("1"))
    assert (desk.filed("1"), desk.alarms()) == ("held", QUESTION)
    identities.dismiss(desk.gateway, 1, actor="clerk")
    assert (list(map(addressed, desk.sent())), desk.alarms()) == ([("1", "")], [])


@pytest.mark.parametrize("segments", [(pid(""), mrg("1")), (pid("2"), mrg("")), (mrg("1"),)])
def test_a_merge_that_is_refused_raises_an_alarm(desk, segments):
    with pytest.raises(Hl7Error):
        desk.hear("A40", *segments)
    assert desk.alarms() == QUESTION


@pytest.mark.parametrize("answer", [None, "AE", "AR"])
def test_what_has_not_arrived_follows_a_merge_and_keeps_its_signature(desk, answer):
    desk.hear("A04", pid("1"))
    desk.scan("1")
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=1)
    if answer:
        desk.offer(answer)
    desk.hear("A40", pid("2"), mrg("1"))
    deliveries.retry(desk.gateway, actor="operator", rebuild=True)
    (oru,) = desk.sent()
    assert (addressed(oru), raw(oru, "OBR", 25), raw(oru, "OBR", 32)) == (("2", ""), "F", "&Test&&&&Dr")
    assert raw(oru, "OBR", 3) == desk.ecg().results[0].report_number


def test_an_unsent_retraction_follows_a_merge_and_its_undoing(desk):
    desk.scan("1")
    assignment.withdraw(desk.gateway, 1, **BY_HAND)
    desk.hear("A40", pid("2"), mrg("1"))
    assert list(map(addressed, desk.sent("AE"))) == [("2", "")]
    unmerge(desk, "1")
    assert [(addressed(oru), is_retraction(oru)) for oru in desk.sent()] == [(("1", ""), True)]


def test_an_unsent_result_returns_when_the_merge_is_undone(desk):
    desk.hear("A40", pid("2", BOB), mrg("1"))
    desk.hear("ORM", pid("2", BOB), request("P2"))
    desk.take_in("1")
    assert unmerge(desk, "1") == []
    assert (list(map(addressed, desk.sent())), desk.filed("2")) == ([("1", "")], ("2", "P2"))


def test_held_ecgs_are_released_by_whatever_settles_them(make_desk):
    desk = make_desk(identity={"require_order": True})
    desk.hear("ORM", pid("1", CAT), request("P1", accession="A1"))
    assert desk.filed(accession="A1", **details(ANN)) == "held"
    desk.hear("A08", pid("1"))
    assert list(map(addressed, desk.sent())) == [("1", "P1")]
    desk.hear("A40", pid("2"), mrg("1"))
    assert desk.filed("1") == "held"
    desk.hear("ORM", pid("2"), request("P2"), request("P3"))
    assert desk.sent() == []
    desk.hear("ORM", "ORC|CA|P2")
    assert list(map(addressed, desk.sent())) == [("2", "P3")]
