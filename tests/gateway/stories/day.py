"""A hospital's day: what can happen, and what must hold of each message and at the end."""

import json
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from gateway.delivery.attempts import Outcome
from gateway.delivery.sender import Sender
from gateway.hl7.er7 import Hl7Error
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries, identities, review
from gateway.record.outbox.holdings import misfiled_alarms
from gateway.service.alarms.conditions import waiting
from pipeline.options import Hints
from storage.backup import back_up, restore
from storage.states import SIGNED, TAKING_BACK
from tests.gateway.desk import BOB, ECG, message, mrg, pid, pv1, request
from tests.gateway.stories.hospital import Hospital, Order, Report, Scan, Waveform

IDS = st.sampled_from("1123")
ACCESSIONS = st.sampled_from(["A1", "A2", "A3"])
ANSWERS = st.sampled_from(["AA", "AA", "AE", "AR", "away"])
LABELS = st.sampled_from(["ID", "ID", "both", "order", "blank"])
SHOWS = st.sampled_from(["stemi", "stemi", "sinus", "lbbb"])
PICK = st.integers(0, 5)
BY_HAND = {"actor": "clerk", "expected_version": None}
_STATEMENTS = """
    SELECT ecgs.id, statement FROM ecgs
    JOIN results ON results.ecg_id = ecgs.id AND results.version = ecgs.version
    JOIN overreads ON overreads.id = overread_id"""


def outline(outgoing, _destination):
    """In place of the ORU or the DICOM object, which takes longer to write than a whole step."""
    subject = outgoing.subject
    comparison = subject.comparison
    found = outgoing.result.interpretation
    said = {
        "ecg": outgoing.message.ecg_id,
        "order": subject.placer_number,
        "visit": subject.visit_number,
        "is_final": outgoing.message.result.report_status in SIGNED,
        "statement": outgoing.confirmation.statement if outgoing.confirmation else "",
        "prior": comparison and comparison.prior_id,
        "date": int(subject.acquired_at.timestamp()),
        "has_stemi": found.findings["stemi"].state == "present",
        "priority": found.priority,
        "changes": [each.code for each in comparison.changes if each.priority != "routine"]
        if comparison
        else [],
        "is_stat": found.priority == "critical" and not outgoing.repeats_danger,
    }
    envelope = {
        "number": subject.patient.id,
        "family_name": subject.patient.family_name,
        "report_number": subject.filler_number,
        "study": subject.study_uid,
        "uid": outgoing.message.message_id,
        "takes_back": [each.message_id for each in outgoing.earlier] * (outgoing.message.kind in TAKING_BACK),
    }
    return json.dumps([envelope, said]).encode()


class Day(RuleBasedStateMachine):
    def __init__(self, desk):
        super().__init__()
        self.desk = desk.emptied()
        self.hospital = Hospital()
        self.heard = []
        self.former = []
        self.connect("ehr")

    def connect(self, ehr):
        self.ehr = ehr
        self.desk.restart(ehr, archives=["pacs"])
        self.gateway = self.desk.gateway
        self.desk.link.render = outline
        self.to_pacs = Sender(self.desk.runtime, self.gateway.config.dicom.destinations[0])
        link = self.to_pacs._link
        link.open = lambda: None
        link.render = outline
        link.send = lambda _, payload: self.store(*json.loads(payload))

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
            self.sign(0, has_stemi=False, answer=answer)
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
        surviving = folder.merged_into
        folder.merged_into = None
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
        control = "CA" if accession in self.hospital.orders else "NW"
        order = self.hospital.orders.setdefault(accession, Order(self.hospital.folder(number).chart, is_ecg))
        order.is_cancelled = control == "CA"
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

    @rule(number=IDS, accession=ACCESSIONS, says=LABELS, answer=ANSWERS, shows=SHOWS)
    def scan(self, number, accession, says, answer, shows="stemi"):
        folder = None if says == "order" else self.hospital.folder(number)
        scan = Scan(folder, accession if says in ("both", "order") else "", says == "blank")
        scan.paper = "" if scan.is_blank else f"{shows} {700 + 20 * len(self.hospital.scans)} @0.3"
        self.take_in(scan)
        self.deliver(answer)

    def take_in(self, scan):
        self.desk.work()
        number = scan.folder.number if scan.folder else ""
        self.desk.take_in(number, accession=scan.accession, blank=scan.is_blank, shows=scan.paper)
        ((ecg_id, state),) = self.desk.sql("SELECT id, state FROM ecgs ORDER BY id DESC LIMIT 1")
        assert ecg_id not in self.hospital.scans, "an ECG has the number of an earlier one"
        self.hospital.scans[ecg_id] = scan
        return state

    def choose(self, pick):
        """One of the ECGs, the newest first, with its row as a person would see it."""
        self.desk.work()
        ids = [number for number, scan in self.hospital.scans.items() if not scan.is_lost]
        ecg_id = ids[-1 - pick % len(ids)]
        (row,) = self.desk.sql(f"SELECT version, state, contradiction FROM ecgs WHERE id = {ecg_id}")
        return ecg_id, self.hospital.scans[ecg_id], *row

    def chart_number(self, ecg_id):
        of_ecg = (
            f"SELECT identifier FROM patients JOIN ecgs ON patient_id = patients.id AND ecgs.id = {ecg_id}"
        )
        return self.desk.sql(of_ecg)[0][0]

    @rule(
        pick=PICK,
        number=IDS,
        act=st.sampled_from(["withdraw", "scan again", "assign", "keep"]),
        answer=ANSWERS,
    )
    def refile(self, pick, number, act, answer):
        ecg_id, scan, _, state, contradiction = self.choose(pick)
        if act in ("withdraw", "scan again"):
            assignment.withdraw(self.gateway, ecg_id, **BY_HAND)
            scan.is_withdrawn = True
            scan.was_offered = False
            scan.stat_in = None
        elif act == "keep" and contradiction:
            assignment.keep(self.gateway, ecg_id, **BY_HAND)
            self.decide(scan, self.hospital.folder(self.chart_number(ecg_id)))
        elif act == "assign" and (state == "held" or self.is_movable(ecg_id, state, number)):
            assignment.assign(self.gateway, ecg_id, Claim(patient_id=number), **BY_HAND)
            self.decide(scan, self.hospital.folder(number))
        self.deliver(answer)
        if act == "scan again":
            self.scan(number, "", "ID", "AA")

    def is_movable(self, ecg_id, state, number):
        return state == "released" and self.hospital.folder(number).chart.number != self.chart_number(ecg_id)

    @rule(pick=PICK, has_stemi=st.booleans(), answer=ANSWERS)
    def sign(self, pick, has_stemi, answer):
        ecg_id, scan, version, state, contradiction = self.choose(pick)
        if (state, contradiction) == ("released", None):
            scan.statement = f"Reading {version}"
            scan.signed_stemi = has_stemi
            review.confirm(
                self.gateway,
                ecg_id,
                actor="doctor",
                expected_version=version,
                statement=scan.statement,
                overrule={"stemi": "present" if has_stemi else "absent"},
                priority="critical" if has_stemi else "abnormal",
            )
        self.deliver(answer)

    @rule(pick=PICK, how=st.sampled_from(["same", "half gain", "wrong layout", "restore"]), answer=ANSWERS)
    def correct(self, pick, how, answer):
        ecg_id, scan, _, state, _ = self.choose(pick)
        if scan.is_blank or state == "duplicate":
            return
        if how == "restore" and scan.is_half_gain:
            review.restore_version(self.gateway, ecg_id, 1, **BY_HAND)
            scan.is_half_gain = False
            scan.corrections += 1
        elif how != "restore":
            hints = {"same": None, "half gain": Hints(limb_gain_mm_mv=5), "wrong layout": Hints(layout="6x2")}
            review.reprocess(self.gateway, ecg_id, hints=hints[how], **BY_HAND)
            scan.is_half_gain |= how == "half gain"
        self.deliver(answer)

    @rule(pick=PICK, is_old=st.booleans(), answer=ANSWERS)
    def redate(self, pick, is_old, answer):
        ecg_id, scan, version, state, _ = self.choose(pick)
        # Held, it may be released under an order that the new date then takes from it.
        if state != "released":
            return
        day = datetime(2020, 1, 1 + pick, tzinfo=UTC) if is_old else datetime.now(UTC)
        moment = day.replace(microsecond=0) - timedelta(minutes=version)
        review.redate(self.gateway, ecg_id, moment, **BY_HAND)
        if is_old:
            # It stays in its chart, whatever becomes of the order that led there.
            self.decide(scan, self.hospital.folder(self.chart_number(ecg_id)), by_date=True)
        scan.date = int(moment.timestamp())
        scan.is_old = is_old
        scan.departures += 1
        self.deliver(answer)

    @rule(pick=PICK, answer=ANSWERS)
    def rescan_a_signed_paper(self, pick, answer):
        ecg_id, scan, *_ = self.choose(pick)
        is_final = f"SELECT id FROM ecgs WHERE id = {ecg_id} AND report_status IN ('F', 'C')"
        if scan.paper and self.desk.sql(f"{is_final} AND contradiction IS NULL"):
            folder = self.hospital.folder(self.chart_number(ecg_id))
            copy = Scan(folder, "", is_blank=False, paper=scan.paper, may_be_absent=True)
            assert self.take_in(copy) == "duplicate", "a second scan is reported over a signature"
            self.deliver(answer)

    @rule(how=st.sampled_from(["rename", "rename", "replace", "replace", "restore"]))
    def administer(self, how):
        """Renames the EHR, replaces it by another, or restores a backup that lacks the last ECG."""
        if how == "rename":
            old = self.ehr
            self.connect(f"{old}x")
            if self.desk.sql(f"SELECT id FROM outbox WHERE destination = '{old}'"):
                deliveries.rename_destination(self.gateway, old, self.ehr, actor="operator")
            return
        self.catch_up()
        if how == "replace":
            self.connect(f"{self.ehr}x")
            self.hospital.former_ehrs.append(self.hospital.reports)
            self.hospital.reports = {}
            for scan in self.hospital.scans.values():
                scan.may_be_absent = True
                scan.stat_in = None
            return
        with tempfile.TemporaryDirectory() as folder:
            back_up(self.gateway.database, self.gateway.files, Path(folder))
            self.scan("1", "", "ID", "AA")
            self.hospital.scans[max(self.hospital.scans)].is_lost = True
            self.desk.emptied()
            restore(Path(folder), self.gateway.database, self.gateway.files)
        self.connect(self.ehr)
        self.scan("1", "", "ID", "AA")

    @invariant()
    def every_signed_reading_stands(self):
        signed = {ecg_id: scan.statement for ecg_id, scan in self.hospital.scans.items() if scan.statement}
        assert not signed or dict(self.desk.sql(_STATEMENTS)) == signed, "a signed reading is displaced"

    def decide(self, scan, folder, by_date=False):
        """A person's word is the truth from then on."""
        if by_date and (scan.folder or not scan.accession):
            return
        scan.folder = folder
        scan.is_withdrawn = False
        scan.own_order = scan.accession or scan.own_order
        scan.accession = ""
        scan.corrections += 1
        scan.departures += 1

    @rule(answer=ANSWERS, rebuild=st.booleans())
    def retry(self, answer, rebuild):
        deliveries.retry(self.gateway, actor="operator", rebuild=rebuild)
        self.deliver(answer)

    def deliver(self, answer):
        if answer == "away":
            return
        self.desk.work()
        while self.is_owed(self.ehr) and (payload := self.desk.offer(answer)):
            self.take(answer, *json.loads(payload))
            if answer == "AR":
                break
        for _ in self.is_owed("pacs"):
            self.to_pacs.step()

    def is_owed(self, destination):
        return self.desk.sql(
            f"SELECT id FROM outbox WHERE state = 'pending' AND destination = '{destination}'"
        )

    def catch_up(self):
        if self.desk.sql("SELECT id FROM outbox WHERE state = 'parked'"):
            deliveries.retry(self.gateway, actor="operator")
        self.deliver("AA")

    def store(self, envelope, said):
        hospital = self.hospital
        for uid in envelope["takes_back"]:
            hospital.waveforms.pop(uid, None)
        if not envelope["takes_back"]:
            study = envelope["study"]
            date = hospital.study_dates.setdefault(study, said["date"])
            folder = hospital.folder(envelope["number"])
            hospital.waveforms[envelope["uid"]] = Waveform(
                said["ecg"], folder, study, date, said["has_stemi"]
            )
        return Outcome("delivered")

    def take(self, answer, envelope, said):
        hospital = self.hospital
        standing = hospital.reports.get(envelope["report_number"])
        assert standing is None or standing.ecg == said["ecg"], "a message replaces another ECG's report"
        folder = hospital.folder(envelope["number"])
        assert folder.person.startswith(envelope["family_name"]), "the name is not that of the ID"
        if envelope["takes_back"]:
            if answer == "AA" and standing and standing.folder.chart is folder.chart:
                del hospital.reports[envelope["report_number"]]
            return
        report = Report(folder=folder, **said)
        scan = hospital.scans[report.ecg]
        order = hospital.orders.get(report.order)
        assert folder.merged_into is None, "a result is sent under a retired ID"
        assert hospital.fault_of(report) is None, hospital.fault_of(report)
        assert scan.was_offered or not (order and order.is_cancelled)
        assert report.is_final or not (standing and standing.is_final), "a final report is displaced"
        report.beside = self.beside(report)
        if standing and standing.beside == self.beside(standing) and not self.was_in_doubt(standing):
            assert report.meaning != standing.meaning, "a needless message"
        self.check_urgency(report, standing)
        scan.was_offered = True
        if answer == "AA":
            hospital.reports[envelope["report_number"]] = report
            scan.stat_in = folder if report.has_stemi else None

    def beside(self, report):
        """A change in any of this is a reason to send the report again."""
        hospital = self.hospital
        prior = hospital.scans.get(report.prior)
        place = prior and (prior.departures, prior.is_withdrawn, hospital.owner(prior))
        return hospital.scans[report.ecg].corrections, hospital.scans[report.ecg].departures, place

    def was_in_doubt(self, report):
        """Whether a refusal left unsure what the EHR holds, or the register has spoken against the prior."""
        refused = f"ecg_id = {report.ecg} AND payload_key IS NOT NULL AND state = 'cancelled'"
        doubted = f"ecg_id = {report.prior or 0} AND action IN ('contradicted', 'retracted')"
        return self.desk.sql(
            f"SELECT id FROM outbox WHERE {refused} UNION SELECT id FROM audit WHERE {doubted}"
        )

    def check_urgency(self, report, standing):
        scan = self.hospital.scans[report.ecg]
        if standing and standing.has_stemi and standing.folder.chart is report.folder.chart:
            assert not report.is_stat, "a STEMI is STAT twice"
        if not (scan.stat_in and scan.stat_in.chart is report.folder.chart):
            assert report.is_stat == report.has_stemi, "a new STEMI is not STAT"

    def finish(self):
        """Once the EHR takes everything, each ECG is rightly filed, held or alarmed."""
        self.catch_up()
        config = self.gateway.config
        with self.gateway.database.reading() as session:
            raised = [*waiting(session, config, [self.ehr]), *misfiled_alarms(session, config)]
        for ecg_id, scan in self.hospital.scans.items():
            subjects = {
                (kind, *subject.split()[1:2])
                for kind, subject, _ in raised
                if subject.split()[0] == str(ecg_id)
            }
            if not (scan.is_lost or ("contradicted",) in subjects):
                self.check_ehr(ecg_id, scan, subjects)
                self.check_former_ehrs(ecg_id, subjects)
                self.check_pacs(ecg_id, scan)

    def check_ehr(self, ecg_id, scan, alarms):
        hospital = self.hospital
        reports = [report for report in hospital.reports.values() if report.ecg == ecg_id]
        assert [hospital.fault_of(report) for report in reports] in ([], [None]), "a wrong report stands"
        assert {report.statement for report in reports} <= {scan.statement}, "a signed reading is displaced"
        assert not any(map(hospital.is_outdated, reports)), "an outdated report stands"
        if scan.may_be_absent:
            return
        is_held = self.desk.sql(f"SELECT id FROM ecgs WHERE id = {ecg_id} AND state = 'held'")
        assert bool(reports) != bool(is_held), "an ECG is neither delivered nor held"
        assert ("critical_held",) in alarms or not (is_held and scan.has_stemi), "a STEMI is held in silence"
        has_plain_label = (
            scan.folder
            and scan.folder not in self.former
            and not (scan.accession or scan.is_withdrawn or scan.own_order)
        )
        assert reports or not has_plain_label, "an ECG with a good ID is held"

    def check_former_ehrs(self, ecg_id, alarms):
        hospital = self.hospital
        is_alarmed = any(kind == "misfiled" and rest != ["pacs"] for kind, *rest in alarms)
        for reports in hospital.former_ehrs:
            for report in (each for each in reports.values() if each.ecg == ecg_id):
                is_wrong = hospital.fault_of(report) or hospital.is_outdated(report)
                assert is_alarmed or not is_wrong, "a wrong report stands unnoticed in a former EHR"

    def check_pacs(self, ecg_id, scan):
        hospital = self.hospital
        waveforms = [each for each in hospital.waveforms.values() if each.ecg == ecg_id]
        for each in waveforms:
            assert not scan.is_withdrawn and each.folder.chart is hospital.owner(scan), (
                "a wrong waveform stands"
            )
        assert len({each.study for each in waveforms}) <= 1, "an ECG is in two studies"
        assert not any(map(hospital.is_outdated, waveforms[-1:])), "an outdated waveform stands"

    def teardown(self):
        if sys.exc_info()[0] is None:
            self.finish()
