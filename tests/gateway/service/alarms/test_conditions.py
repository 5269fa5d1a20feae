import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment
from gateway.record.receive import Arrival, receive
from gateway.runtime.node import Runtime
from gateway.service.alarms.watch import AlarmWatch
from storage.base import now
from storage.jobs import BURST_RANK, Job
from storage.outbox import Message
from storage.states import Channel, MessageState
from tests.gateway.samples import ecg_file, order_message, picture


@pytest.fixture
def alarms_after(monkeypatch):
    def review_later(rig, seconds):
        later = now() + timedelta(seconds=seconds)
        monkeypatch.setattr("gateway.service.alarms.stopwatch.now", lambda: later)
        AlarmWatch(Runtime(rig.gateway)).review()
        return set(rig.sql("SELECT kind, subject FROM alarms WHERE cleared_at IS NULL"))

    return review_later


def change(rig, table, **values):
    with rig.gateway.database.writing() as session:
        for row in session.scalars(select(table)):
            for name, value in values.items():
                setattr(row, name, value)


def test_a_held_ecg_alarms_at_once_unless_a_danger_is_ruled_out(rig, alarms_after):
    rig.read(ecg_file())
    rig.read(picture())
    assert alarms_after(rig, 0) == {("doubtful_held", "2")}
    assert alarms_after(rig, 3700) == {("doubtful_held", "2"), ("held", "queue")}
    assignment.assign(rig.gateway, 2, Claim(patient_id="T1"), actor="clerk", expected_version=1)
    assert alarms_after(rig, 0) == set()


def test_archive_pages_page_nobody_until_their_destination_has_failed_for_a_day(rig, alarms_after):
    for data, patient_id in ((ecg_file(stemi=True), ""), (picture(), ""), (ecg_file(stemi=True), "T1")):
        claims = [Claim(patient_id=patient_id, acquired_at=datetime(2019, 4, 13, tzinfo=UTC))]
        receive(rig.gateway, data, Arrival(Channel.FOLDER, "archive", claims=claims, backlog=True))
    rig.work()
    assert rig.ecg(3).priority == "critical" and alarms_after(rig, 90_000) == set()
    change(rig, Message, last_error="no connection")
    assert alarms_after(rig, 7200) == set()
    assert alarms_after(rig, 90_000) == {("undelivered", "ehr"), ("undelivered", "pacs")}
    change(rig, Message, state=MessageState.PARKED)
    assert alarms_after(rig, 90_000) == set()


def test_a_retraction_that_does_not_arrive_alarms(make_rig, either_database, alarms_after):
    rig = make_rig(database=either_database)
    rig.read(ecg_file("T1"))
    change(rig, Message, state=MessageState.DELIVERED, payload_key="sent")
    assignment.withdraw(rig.gateway, 1, actor="Dr Test", expected_version=1, comment="Wrong patient")
    assert alarms_after(rig, 60) == {("misfiled", "1 pacs")}
    undelivered = {("retraction_undelivered", "1 ehr"), ("retraction_undelivered", "1 pacs")}
    assert alarms_after(rig, 130) == {("misfiled", "1 pacs"), *undelivered}


def test_an_unconfirmed_result_and_the_tail_of_a_burst_do_not_wait_for_ever(rig, alarms_after):
    rig.read(ecg_file("T1"))
    rig.upload(ecg_file("T2"))
    change(rig, Message, state=MessageState.AWAITING)
    change(rig, Job, rank=BURST_RANK)
    assert alarms_after(rig, 3000) == set()
    assert alarms_after(rig, 3700) == {("undelivered", "ehr"), ("undelivered", "pacs"), ("unread", "queue")}


def test_an_order_that_contradicts_a_result_alarms(rig, alarms_after):
    rig.read(ecg_file("T1", AccessionNumber="A1"))
    change(rig, Message, state=MessageState.DELIVERED, payload_key="sent")
    rig.hear(order_message("T2", accession="A1", name="Other^Bea"))
    assert alarms_after(rig, 0) == {("contradicted", "1")}


@pytest.mark.parametrize("restarts", [False, True])
def test_what_was_queued_before_the_clock_was_set_back_alarms_in_its_time(rig, monkeypatch, restarts):
    rig.read(ecg_file("T1", stemi=True))
    rig.upload(ecg_file("T2"))
    watch = AlarmWatch(Runtime(rig.gateway))

    def set_clocks(waited_s):
        stopwatch = "gateway.service.alarms.stopwatch"
        monkeypatch.setattr(f"{stopwatch}.now", lambda: now() + timedelta(seconds=waited_s - 3600))
        monkeypatch.setattr(
            f"{stopwatch}.time", SimpleNamespace(monotonic=lambda: time.monotonic() + waited_s)
        )

    def kinds_after(waited_s):
        set_clocks(waited_s)
        watch.review()
        return {kind for (kind,) in rig.sql("SELECT kind FROM alarms WHERE cleared_at IS NULL")}

    set_clocks(1000)
    if restarts:
        watch = AlarmWatch(Runtime(rig.gateway))
    assert kinds_after(1000) == kinds_after(1060) == set()
    assert kinds_after(1130) == {"critical_undelivered"}
    assert kinds_after(1610) == {"critical_undelivered", "unread"}
