"""Plays a hospital's day in any order. STORIES, STORIES_STEPS and STORIES_SEED choose another run."""

import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test
from sqlalchemy import select

from gateway.identity.patient_lookup import survivor
from gateway.record.filing import dates, placement, reconcile
from gateway.record.outbox.entries import Entry
from gateway.record.outbox.reconcile import _Outbox
from gateway.record.register import merges
from storage.records import Ecg
from tests.gateway.stories.day import Day

STORIES = int(os.environ.get("STORIES", "25"))
STEPS = int(os.environ.get("STORIES_STEPS", "10"))


def play(desk, stories):
    """A story is short enough to read as it is, and shrinking one takes minutes."""
    terms = settings(
        max_examples=stories,
        stateful_step_count=STEPS,
        phases=[Phase.generate],
        deadline=None,
        suppress_health_check=list(HealthCheck),
        report_multiple_bugs=False,
    )
    run_state_machine_as_test(
        seed(int(os.environ.get("STORIES_SEED", "1")))(lambda: Day(desk)), settings=terms
    )


def test_a_result_never_goes_astray(desk):
    play(desk, STORIES)


def retire_the_whole_chart(monkeypatch):
    retire = merges._retire

    def faulty(session, news, kind, source, target):
        retire(session, news, kind, source if survivor(source) is target else survivor(source), target)

    monkeypatch.setattr(merges, "_retire", faulty)


def reuse_a_retracted_number(monkeypatch):
    def faulty(session, order):
        return "" if session.scalar(select(Ecg.id).where(Ecg.order_id == order.id)) else order.filler_number

    monkeypatch.setattr(placement, "take_filler_number", faulty)
    monkeypatch.setattr("gateway.delivery.sender.is_overtaken", lambda session, message: False)


def leave_messages_as_they_are(monkeypatch):
    monkeypatch.setattr(_Outbox, "readdress", lambda outbox: None)


def let_the_machine_have_the_last_word(monkeypatch):
    monkeypatch.setattr("gateway.record.results.overreads.keep_overread", lambda row, previous: None)


def leave_comparisons_as_they_are(monkeypatch):
    monkeypatch.setattr(reconcile, "compare_again", lambda *_: None)


def retract_only_under_configured_names(monkeypatch):
    retract = _Outbox._retract

    def faulty(outbox, arrived):
        names = [each.name for each in outbox._config.destinations]
        retract(outbox, [each for each in arrived if each.destination in names])

    monkeypatch.setattr(_Outbox, "_retract", faulty)


def send_every_version(monkeypatch):
    monkeypatch.setattr(Entry, "is_same", lambda *_, **__: False)


def send_every_stemi_as_stat(monkeypatch):
    monkeypatch.setattr("gateway.delivery.outgoing.repeats_danger", lambda *_: False)


def leave_the_order_with_the_date(monkeypatch):
    monkeypatch.setattr(dates, "_refile", lambda *_: None)


def number_on_after_a_restore(monkeypatch):
    monkeypatch.setattr("storage.backup._skip_lost_numbers", lambda _: None)


MERGE = ("merge_or_change_id", "12", "A40")
SIGN = ("sign", 0, True, "AA")
READ_AGAIN = ("correct", 0, "same", "AA")
WITHDRAW_FIRST = ("refile", 1, "1", "withdraw", "AA")
FAULTS = [
    (
        retire_the_whole_chart,
        "wrong|retired ID",
        [MERGE, ("merge_or_change_id", "13", "A40"), ("scan", "2", "", "ID", "AA")],
    ),
    (leave_messages_as_they_are, "retired ID", [("scan", "1", "", "ID", "away"), MERGE]),
    (let_the_machine_have_the_last_word, "displaced", [SIGN, READ_AGAIN]),
    (leave_comparisons_as_they_are, "wrong report", [WITHDRAW_FIRST]),
    (retract_only_under_configured_names, "unnoticed", [("administer", "replace"), WITHDRAW_FIRST]),
    (send_every_version, "needless", [READ_AGAIN]),
    (send_every_stemi_as_stat, "STAT twice", [SIGN]),
    (leave_the_order_with_the_date, "for its date", [("redate", 1, True, "AA")]),
    (number_on_after_a_restore, "number of an earlier", [("administer", "restore")]),
]


@pytest.mark.parametrize(("put_in", "complaint", "steps"), FAULTS)
def test_a_story_complains_of_a_fault_that_is_put_in(desk, monkeypatch, put_in, complaint, steps):
    def tell():
        day = Day(desk)
        day.open_the_day("1", "ID", "AA", is_signed=False, is_repeated=True)
        for name, *arguments in steps:
            getattr(day, name)(*arguments)
        day.finish()

    tell()
    put_in(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        tell()


if "STORIES" in os.environ:

    @pytest.mark.parametrize("put_in", [*(fault[0] for fault in FAULTS), reuse_a_retracted_number])
    def test_random_stories_find_a_fault_that_is_put_in(desk, monkeypatch, put_in):
        """Some take over a hundred stories to find, so this is left to a long run."""
        put_in(monkeypatch)
        with pytest.raises(AssertionError):
            play(desk, 1000)
