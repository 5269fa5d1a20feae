"""Who is told of a critical result, and that nothing holds the notice up."""

import time
from datetime import datetime, timedelta
from types import SimpleNamespace

import pytest

from gateway.config import ConfigError, parse_config
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.runtime.node import Runtime
from gateway.service.alarms import critical_conditions, notifications
from gateway.service.alarms.channels import everybody
from gateway.service.alarms.critical_sender import CriticalSender
from gateway.service.alarms.notice import Notice
from gateway.service.alarms.watch import CriticalWatch
from storage.base import now
from storage.journal import Alarm
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.samples import ecg_file, order_message
from tests.gateway.waiting import free_port, until

HOOK = {"webhook": "http://127.0.0.1:1/"}


class Node:
    """The service's watch and sender of critical results, run by hand."""

    def __init__(self, rig):
        runtime = Runtime(rig.gateway)
        self.watch = CriticalWatch(runtime)
        self.sender = CriticalSender(runtime)

    def look(self, wait_s=60):
        self.watch.review()
        self.sender.send_due()
        self.sender.finish(wait_s)


def pass_time(monkeypatch, waited_s, set_back_s=0):
    for module in (critical_conditions, notifications):
        monkeypatch.setattr(module, "now", lambda: now() + timedelta(seconds=waited_s - set_back_s))
    later = SimpleNamespace(monotonic=lambda: time.monotonic() + waited_s)
    monkeypatch.setattr(critical_conditions, "time", later)


def test_one_webhook_is_enough_and_hears_the_ward_and_a_link_but_nothing_of_the_patient(
    make_rig, request, monkeypatch
):
    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url}, web={"public_url": "https://ecg.example"})
    rig.hear(order_message("MRN4711", name="Private^Ann", accession="ACC77"))
    rig.read(ecg_file("MRN4711", stemi=True, PatientName="Private^Ann", AccessionNumber="ACC77"))
    node = Node(rig)
    node.look()
    assert hook.posts[0] | {"raised_at": "", "node": ""} == {
        "text": "ECG 1 from ward ED is critical. Read it and acknowledge it.",
        "kind": "critical_result",
        "subject": "1 result 1",
        "raised_at": "",
        "node": "",
        "link": "https://ecg.example/ecgs/1",
        "ward": "ED",
    }
    pass_time(monkeypatch, 601)
    node.look()
    assert hook.kinds() == ["critical_result", "critical_unacknowledged"]


def test_a_ward_is_told_when_a_waiting_ecg_turns_out_to_be_its_own(make_rig, request):
    desk = Webhook(request)
    ward = Webhook(request)
    wards = [{"names": ["Resus", "ed "], "webhook": ward.url}]
    rig = make_rig(alarms={"webhook": desk.url, "critical": {"wards": wards}})
    rig.hear(order_message("T1", accession="A1"))
    rig.read(ecg_file(stemi=True))
    node = Node(rig)
    node.look()
    assert ([post["ward"] for post in desk.posts], ward.posts) == ([None], [])
    assignment.assign(
        rig.gateway, 1, Claim(patient_id="T1", accession="A1"), actor="clerk", expected_version=1
    )
    rig.work()
    node.look()
    assert (len(desk.posts), [post["ward"] for post in ward.posts]) == (1, ["ED"])


@pytest.mark.parametrize(
    ("critical", "ward", "first", "second"),
    [
        ({}, HOOK, ["ward ED webhook"], ["ward ED webhook", "webhook"]),
        (HOOK, HOOK, ["ward ED webhook"], ["ward ED webhook", "critical webhook"]),
        ({"escalation": HOOK}, HOOK, ["ward ED webhook"], ["escalation webhook"]),
        ({"escalation": HOOK}, {"escalation": HOOK}, ["webhook"], ["ward ED escalation webhook"]),
    ],
)
def test_the_most_particular_table_with_a_channel_is_used(critical, ward, first, second):
    config = parse_config({"alarms": HOOK | {"critical": critical | {"wards": [ward | {"names": ["ED"]}]}}})
    kinds = ("critical_result", "critical_unacknowledged", "disk")
    told = [everybody(config, Notice("", kind, "", "", "", None, "ED")) for kind in kinds]
    assert told == [first, second, ["webhook"]]


@pytest.mark.parametrize(
    ("alarms", "words"),
    [
        ({"critical": {"wards": [HOOK | {"names": ["ED"]}]}}, "for the ECGs of other wards"),
        (HOOK | {"critical": {"wards": [{"names": ["ED"]}]}}, r"wards\[1\]: needs webhook"),
        (HOOK | {"critical": {"wards": [HOOK | {"names": [" "]}]}}, "blank name"),
        (HOOK | {"critical": {"wards": [HOOK | {"names": [name]} for name in ("ED", "ed")]}}, "two tables"),
        ({"apprise": ["slack://Token4711"]}, r"apprise\[1\]: give a secret as"),
    ],
)
def test_channels_that_would_leave_a_gap_or_show_a_token_are_refused(alarms, words):
    with pytest.raises(ConfigError, match=words) as refusal:
        parse_config({"alarms": alarms})
    assert "Token4711" not in str(refusal.value)


def test_it_waits_neither_for_other_alarms_nor_for_a_slow_channel(make_rig, request, monkeypatch):
    monkeypatch.setattr("gateway.service.alarms.channels.base.TIMEOUT_S", 600)
    server = MailServer(request)
    server.refused = {"ward@example.org", "desk@example.org"}
    stalling = Webhook(request, stalls=True)
    rig = make_rig(alarms={"webhook": stalling.url, "email": server.table})
    with rig.gateway.database.writing() as session:
        for number in range(200):
            session.add(Alarm(kind="old", subject=str(number), text="", unsent=["webhook"], notify_at=now()))
    rig.start()
    until(lambda: stalling.posts)
    rig.upload(ecg_file("T1", stemi=True))
    until(lambda: "critical_result" in stalling.kinds())
    server.refused.clear()
    rig.upload(ecg_file("T2", stemi=True))
    until(lambda: len(server.to("desk")) == 2 and len(stalling.posts) == 3, timeout_s=30)
    assert stalling.kinds() == ["old", "critical_result", "critical_result"]
    stalling.answer()


@pytest.mark.parametrize("restarts", [False, True])
def test_a_clock_set_back_puts_off_neither_the_notice_nor_the_escalation(
    make_rig, request, monkeypatch, restarts
):
    hook = Webhook(request, 500)
    rig = make_rig(alarms={"webhook": hook.url})
    rig.read(ecg_file("T1", stemi=True))
    node = Node(rig)
    node.look()
    if restarts:
        node = Node(rig)
    for waited_s in (0, 500):
        pass_time(monkeypatch, waited_s, set_back_s=3600)
        node.look()
        assert hook.kinds() == ["critical_result"] * 2
    pass_time(monkeypatch, 601, set_back_s=3600)
    node.look()
    Node(rig).look()
    assert hook.kinds()[2:] == ["critical_unacknowledged"]
    assert len(rig.sql("SELECT id FROM alarms WHERE cleared_at IS NULL")) == 2


def test_stemis_that_were_queued_when_the_clock_was_set_back_are_sent_notified_and_escalated(
    make_rig, request, monkeypatch
):
    hook = Webhook(request)
    rig = make_rig(alarms={"webhook": hook.url, "critical": {"acknowledge_s": 0.3}})
    rig.read(ecg_file("T1", stemi=True))
    Node(rig).watch.review()
    rig.upload(ecg_file("T2", stemi=True))
    set_back = SimpleNamespace(now=lambda zone: datetime.now(zone) - timedelta(hours=1))
    monkeypatch.setattr("storage.base.datetime", set_back)
    rig.start()
    until(lambda: len(rig.ehr.accepted) == 2 and len(hook.posts) == 4)
    assert sorted(hook.kinds()) == ["critical_result"] * 2 + ["critical_unacknowledged"] * 2


def test_a_notice_that_reaches_nobody_is_escalated_early_and_ends_with_the_acknowledgement(
    make_rig, request, monkeypatch
):
    chief = Webhook(request)
    dead = f"http://127.0.0.1:{free_port()}/"
    rig = make_rig(alarms={"critical": {"webhook": dead, "escalation": {"webhook": chief.url}}})
    rig.read(ecg_file("T1", stemi=True))
    node = Node(rig)
    node.look()
    assert not chief.posts
    pass_time(monkeypatch, 61)
    node.look()
    assert chief.kinds() == ["critical_unacknowledged"]
    review.acknowledge(rig.gateway, 1, actor="Dr Test", role="clinician")
    node.watch.review()
    assert not rig.sql("SELECT id FROM alarms WHERE cleared_at IS NULL OR notify_at IS NOT NULL")


def test_a_notice_for_a_channel_that_was_replaced_goes_to_the_new_one(make_rig, request):
    rig = make_rig(alarms={"webhook": f"http://127.0.0.1:{free_port()}/"})
    rig.read(ecg_file("T1", stemi=True))
    Node(rig).watch.review()
    pager = Webhook(request)
    Node(make_rig(alarms={"critical": {"webhook": pager.url}})).look()
    assert pager.kinds() == ["critical_result"]
