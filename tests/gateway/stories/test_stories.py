"""Plays a hospital's day in any order. STORIES, STORIES_STEPS and STORIES_SEED choose another run."""

import json
import os
import sys
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import select

from gateway.hl7.er7 import Hl7Error
from gateway.identity.claims.claim import Claim
from gateway.identity.patient_lookup import survivor
from gateway.record.commands import deliveries, identities, review
from gateway.record.filing import placement, reconcile
from gateway.record.outbox.reconcile import _Outbox
from gateway.record.register import merges
from gateway.service.alarms.conditions import ecg_of, waiting
from storage.records import Ecg
from storage.states import SIGNED, MessageKind
from tests.gateway.desk import BOB, ECG, message, mrg, pid, pv1, request
from tests.gateway.stories.hospital import Hospital, Order, Report, Scan

STORIES, STEPS = int(os.environ.get("STORIES", "30")), int(os.environ.get("STORIES_STEPS", "10"))
IDS, ACCESSIONS = st.sampled_from("1123"), st.sampled_from(["A1", "A2", "A3"])
ANSWERS = st.sampled_from(["AA", "AE", "AR", "away"])
LABELS = st.sampled_from(["ID", "ID", "both", "order", "blank"])
PICK = st.integers(0, 5)
_PENDING = "SELECT id FROM outbox WHERE state = 'pending' LIMIT 1"
_STATEMENTS = """
    SELECT ecgs.id, statement FROM ecgs
    JOIN results ON results.ecg_id = ecgs.id AND results.version = ecgs.version
    JOIN overreads ON overreads.id = overread_id"""
BY_HAND = {"actor": "clerk", "expected_version": None}


def outline(outgoing, _destination):
    """In place of the ORU, which takes longer to write than a whole step."""
    subject, is_retraction = outgoing.subject, outgoing.message.kind == MessageKind.RETRACTION
    patient = subject.patient
    facts = [
        patient.id,
        patient.family_name,
        subject.placer_number,
        subject.visit_number,
        subject.filler_number,
        outgoing.message.result.report_status in SIGNED,
        outgoing.confirmation.statement if outgoing.confirmation else "",
        subject.comparison and subject.comparison.prior_id,
    ]
    return json.dumps([outgoing.message.ecg_id, is_retraction, *facts]).encode()


class Day(RuleBasedStateMachine):
    def __init__(self, desk):
        super().__init__()
        self.desk, self.gateway, self.hospital = desk.emptied(), desk.gateway, Hospital()
        self.heard, self.former = [], []

    def say(self, event, *segments):
        self.heard.append(message(event, *segments))
        self.desk.hear_text(self.heard[-1])

    def named(self, folder):
        folder.is_announced = True
        return pid(folder.number, folder.person)

    @initialize(number=IDS, says=LABELS, answer=ANSWERS, is_signed=st.booleans(), is_repeated=st.booleans())
    def open_the_day(self, number, says, answer, is_signed, is_repeated):
        """Every story has an ECG that can go astray."""
        self.order_or_cancel("1", "A1", is_ecg=True)
        self.scan(number, "A1", says, answer)
        if is_signed:
            self.review(0, number, "sign", answer)
        if is_repeated:
            self.scan(number, "", "ID", answer)

    @rule(number=IDS, leaves=st.booleans())
    def admit_or_discharge(self, number, leaves):
        chart = self.hospital.folder(number).chart
        if leaves and chart.visit:
            self.say("A03", self.named(chart), pv1(chart.visit))
        else:
            chart.visit = f"V{len(self.hospital.visits)}"
            self.hospital.visits[chart.visit] = chart
            self.say("A01", self.named(chart), pv1(chart.visit))

    @rule(numbers=st.permutations("123"), event=st.sampled_from(["A40", "A47"]))
    def merge_or_change_id(self, numbers, event):
        retired, surviving = map(self.hospital.folder, numbers[:2])
        if not surviving.leads_through(retired):
            surviving = surviving.chart
        # The gateway would take this for the old change sent again, and ask.
        if any(
            (each.number, each.merged_into.number) == (retired.number, surviving.number)
            for each in self.former
        ):
            return
        if not retired.is_announced:
            self.say("A28", self.named(retired))
        self.hospital.merge(retired, surviving)
        self.say(event, self.named(surviving), mrg(retired.number))

    def retired(self):
        return [folder for folder in self.hospital.folders.values() if folder.merged_into]

    @precondition(retired)
    @rule(pick=PICK, how=st.sampled_from(["by hand", "by the feed", "reissue"]))
    def unmerge_or_reissue(self, pick, how):
        folder = self.retired()[pick % len(self.retired())]
        if how == "reissue":
            # An ID that others were merged into cannot be named again once it is someone else's.
            if not any(each.merged_into is folder for each in (*self.retired(), *self.former)):
                self.former.append(folder)
                self.say("A28", self.named(self.hospital.issue(folder.number)))
            return
        surviving, folder.merged_into = folder.merged_into, None
        if how == "by the feed":
            self.say("A37", self.named(folder), self.named(surviving))
        else:
            changes = identities.list_changes(self.gateway, folder.number)[1]
            identities.undo(
                self.gateway,
                next(c.id for c in changes if c.source.identifier == folder.number),
                actor="clerk",
            )

    @rule(number=IDS, accession=ACCESSIONS, is_ecg=st.sampled_from([True, True, False]))
    def order_or_cancel(self, number, accession, is_ecg):
        order, control = self.hospital.orders.get(accession), "CA"
        if order is None:
            order, control = Order(self.hospital.folder(number).chart, is_ecg), "NW"
        self.hospital.orders[accession], order.is_cancelled = order, control == "CA"
        numbers = {
            "accession": accession,
            "filler": f"F{accession}",
            "service": ECG if order.is_ecg else "K7^Consultation",
        }
        self.say("ORM", self.named(order.folder.chart), request(f"{accession}^EHR", control, **numbers))

    @rule(number=IDS, accession=ACCESSIONS, pick=PICK)
    def hear_what_must_change_nothing(self, number, accession, pick):
        if pick == 0:
            with pytest.raises(Hl7Error):
                self.desk.hear("A40", pid("9", BOB), mrg(number), processing="T")
        elif pick == 1:
            self.say("ORM", pid("9", BOB), pv1("V99"), request(f"{accession}^WARD", "CA"))
        elif pick == 2 and self.hospital.folder(number).is_announced:
            self.say("A40", pid("8^^^HOSP^MR", BOB), mrg(f"{number}^^^HOSP^PI"))
        elif self.heard:
            self.desk.hear_text(self.heard[pick % len(self.heard)])

    @rule(
        number=IDS,
        accession=ACCESSIONS,
        says=LABELS,
        answer=ANSWERS,
    )
    def scan(self, number, accession, says, answer):
        folder = None if says == "order" else self.hospital.folder(number)
        scan = Scan(folder, accession if says in ("both", "order") else "", says == "blank")
        self.hospital.scans[len(self.hospital.scans) + 1] = scan
        self.desk.take_in(number if folder else "", accession=scan.accession, blank=scan.is_blank)
        self.deliver(answer)

    @rule(
        pick=PICK,
        number=IDS,
        act=st.sampled_from(["withdraw", "scan again", "assign", "sign", "keep", "read again", "redate"]),
        answer=ANSWERS,
    )
    def review(self, pick, number, act, answer):
        ecg_id = len(self.hospital.scans) - pick % len(self.hospital.scans)
        scan = self.hospital.scans[ecg_id]
        self.desk.work()
        ((version, state, contradiction, row),) = self.desk.sql(
            f"SELECT version, state, contradiction, patient_id FROM ecgs WHERE id = {ecg_id}"
        )
        if act in ("withdraw", "scan again"):
            review.withdraw(self.gateway, ecg_id, **BY_HAND)
            scan.is_withdrawn, scan.was_offered = True, False
        elif act == "sign" and (state, contradiction) == ("released", None):
            self.sign(ecg_id, version)
        elif act == "read again":
            review.reprocess(self.gateway, ecg_id, **BY_HAND)
        elif act == "redate":
            review.redate(
                self.gateway, ecg_id, datetime(2020, 1, 1 + pick, 0, version, tzinfo=UTC), **BY_HAND
            )
        elif act == "keep" and contradiction:
            review.keep(self.gateway, ecg_id, **BY_HAND)
            ((number,),) = self.desk.sql(f"SELECT identifier FROM patients WHERE id = {row}")
            self.decide(scan, self.hospital.folder(number))
        elif act == "assign" and state == "held":
            review.assign(self.gateway, ecg_id, Claim(patient_id=number), **BY_HAND)
            self.decide(scan, self.hospital.folder(number))
        self.deliver(answer)
        if act == "scan again":
            self.scan(number, "", "ID", "AA")

    def sign(self, ecg_id, version):
        statement = self.hospital.scans[ecg_id].statement = f"Reading {version}"
        signing = {"statement": statement, "priority": "critical"}
        review.confirm(self.gateway, ecg_id, actor="doctor", expected_version=version, **signing)

    @invariant()
    def every_signed_reading_stands(self):
        signed = {ecg_id: scan.statement for ecg_id, scan in self.hospital.scans.items() if scan.statement}
        assert not signed or dict(self.desk.sql(_STATEMENTS)) == signed, "a signed reading is displaced"

    def decide(self, scan, folder):
        """A person's word is the truth from then on."""
        scan.folder, scan.is_withdrawn = folder, False
        scan.own_order, scan.accession = scan.accession or scan.own_order, ""

    @rule(answer=ANSWERS, rebuild=st.booleans())
    def retry(self, answer, rebuild):
        deliveries.retry(self.gateway, actor="operator", rebuild=rebuild)
        self.deliver(answer)

    def deliver(self, answer):
        if answer == "away":
            return
        self.desk.work()
        while self.desk.sql(_PENDING) and (payload := self.desk.offer(answer)):
            self.take(answer, *json.loads(payload))
            if answer == "AR":
                break

    def take(self, answer, ecg_id, is_retraction, number, family_name, order, visit, report_number, *reading):
        hospital = self.hospital
        standing = hospital.reports.get(report_number)
        assert standing is None or standing.ecg == ecg_id, "a message replaces another ECG's report"
        folder = hospital.folder(number)
        assert folder.person.startswith(family_name), "the name is not that of the ID"
        if is_retraction:
            if answer == "AA" and standing and standing.folder.chart is folder.chart:
                del hospital.reports[report_number]
            return
        report, scan = Report(ecg_id, folder, order, visit, *reading), hospital.scans[ecg_id]
        assert folder.merged_into is None, "a result is sent under a retired ID"
        assert hospital.fault_of(report) is None, hospital.fault_of(report)
        assert scan.was_offered or not (order in hospital.orders and hospital.orders[order].is_cancelled)
        assert report.is_final or not (standing and standing.is_final), "a final report is displaced"
        scan.was_offered = True
        if answer == "AA":
            hospital.reports[report_number] = report

    def finish(self):
        """Once the EHR takes everything, each ECG is rightly filed, held or alarmed."""
        if self.desk.sql("SELECT id FROM outbox WHERE state = 'parked'"):
            deliveries.retry(self.gateway, actor="operator")
        self.deliver("AA")
        with self.gateway.database.reading() as session:
            alarms = {
                (kind, ecg_of(kind, subject))
                for kind, subject, _ in waiting(session, self.gateway.config, ["ehr"])
            }
        for ecg_id, scan in self.hospital.scans.items():
            reports = [report for report in self.hospital.reports.values() if report.ecg == ecg_id]
            if ("contradicted", ecg_id) in alarms:
                continue
            assert [self.hospital.fault_of(report) for report in reports] in ([], [None]), (
                "a wrong report stands"
            )
            assert {report.statement for report in reports} <= {scan.statement}, (
                "a signed reading is displaced"
            )
            is_held = {("critical_held", ecg_id), ("doubtful_held", ecg_id)} & alarms
            assert bool(reports) != bool(is_held), "an ECG is neither delivered, held nor alarmed"
            has_plain_label = (
                scan.folder
                and scan.folder not in self.former
                and not (scan.accession or scan.is_withdrawn or scan.own_order)
            )
            assert reports or not has_plain_label, "an ECG with a good ID is held"

    def teardown(self):
        if sys.exc_info()[0] is None:
            self.finish()


def play(desk, monkeypatch, stories):
    """A story is short enough to read as it is, and shrinking one takes minutes."""
    monkeypatch.setattr(desk.link, "render", outline)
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


def test_a_result_never_goes_astray(desk, monkeypatch):
    play(desk, monkeypatch, STORIES)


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


MERGE = ("merge_or_change_id", "12", "A40")
FAULTS = [
    (
        retire_the_whole_chart,
        "wrong|retired ID",
        [MERGE, ("merge_or_change_id", "13", "A40"), ("scan", "2", "", "ID", "AA")],
    ),
    (leave_messages_as_they_are, "retired ID", [("scan", "1", "", "ID", "away"), MERGE]),
    (
        let_the_machine_have_the_last_word,
        "displaced",
        [("review", 0, "1", act, "AA") for act in ("sign", "read again")],
    ),
    (leave_comparisons_as_they_are, "wrong report", [("review", 1, "1", "withdraw", "AA")]),
]


@pytest.mark.parametrize(("put_in", "complaint", "steps"), FAULTS)
def test_a_story_complains_of_a_fault_that_is_put_in(desk, monkeypatch, put_in, complaint, steps):
    def tell():
        day = Day(desk)
        day.open_the_day("1", "ID", "AA", is_signed=False, is_repeated=True)
        for name, *arguments in steps:
            getattr(day, name)(*arguments)
        day.finish()

    monkeypatch.setattr(desk.link, "render", outline)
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
            play(desk, monkeypatch, 1000)
