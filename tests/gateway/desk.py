"""The record and its HL7 sender without sockets or a pipeline, for stories about identity."""

import itertools
import threading
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import cache

import hl7
import numpy as np

from gateway.config import parse_config
from gateway.delivery.attempts import Outcome
from gateway.delivery.sender import Sender
from gateway.demo.pages import recorded
from gateway.exports.bundle import pack, unpack
from gateway.hl7.er7 import Hl7Error, parse
from gateway.identity.claims.claim import Claim
from gateway.intake.hl7.orders_and_adt import apply_message, ask_about_refused
from gateway.jobs.dispatcher import Dispatcher
from gateway.jobs.task_types import FoundEcg
from gateway.record.receive import Arrival, receive
from gateway.record.results.rows import PER_LEAD
from gateway.runtime.node import Runtime
from gateway.service.alarms.record_conditions import identity_alarms
from pipeline.interpretation import BeatMarks, Finding, Interpretation, Measurements, Statement
from pipeline.recording import LEADS
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS, STATEMENTS
from storage.base import Base
from storage.states import Channel
from tests.gateway.peers import field
from tests.gateway.rig import merged

ANN, BOB, CAT = "Ames^Ann||19600101|F", "Best^Bob||19750505|M", "Cole^Cat||19880808|F"
ECG, TROPONIN = "93000^ECG^C4", "TNI^Troponin I^L"
TABLES = {"dicom": {"destinations": []}, "delivery": {"retry_first_s": 1e-6, "retry_max_s": 1e-6}}
_VERDICTS = {"AA": "delivered", "AE": "parked", "AR": "rejected"}
_numbers = itertools.count(1)


def segment(name, fields):
    return "|".join([name, *(fields.get(number, "") for number in range(1, max(fields) + 1))])


def cx(identifier):
    """A bare number is one of HOSP's medical record numbers."""
    return identifier if "^" in identifier or not identifier else f"{identifier}^^^HOSP^MR"


def pid(identifier, person=ANN, account=""):
    return f"PID|1||{cx(identifier)}||{person}" + (f"{'|' * 10}{account}" if account else "")


def pv1(visit, location="", kind="I", **more):
    return segment(
        "PV1", {2: kind, 3: location, 19: visit} | {int(key[1:]): text for key, text in more.items()}
    )


def mrg(identifier, account="", visit=""):
    return segment("MRG", {1: cx(identifier), 3: account, 5: visit})


def request(placer, control="NW", *, accession="", service=ECG, filler="", section="", status=""):
    common = segment("ORC", {1: control, 2: placer, 3: filler, 5: status})
    return (
        common + "\r" + segment("OBR", {1: "1", 2: placer, 3: filler, 4: service, 18: accession, 24: section})
    )


def message(event, *segments, processing="P"):
    kind = "ORM^O01" if event == "ORM" else f"ADT^{event}"
    header = f"MSH|^~\\&|HIS|HOSP|ECGGW|HOSP|20260101120000||{kind}|M{next(_numbers)}|{processing}|2.5.1"
    return "\r".join([header, *segments]) + "\r"


def details(person):
    """What a scan of this person would say beside its ID."""
    name, _, born, _ = person.split("|")
    family, given = name.split("^")
    return {"family_name": family, "given_name": given, "birth_date": date.fromisoformat(born)}


@cache
def _result(is_blank, age_years, sex, shows=""):
    if is_blank:
        result = EcgResult("", Reading("unreadable", "No ECG."), Interpretation.not_possible("Not read"))
    else:
        recording = replace(
            recorded(), samples_mv=np.full((12, 2), 0 if shows else np.nan), age_years=age_years, sex=sex
        )
        found = _showing(shows.split(), sex) if shows else Interpretation(Measurements(), {}, "critical")
        result = EcgResult(shows, Reading("ok", None, recording), found)
    return result, pack(result)


def _showing(codes, sex):
    """These findings and statements. `stemi-in-women` is one that depends on the patient.

    A number is the RR in ms, and `@0.3` the second of the first beat.
    """
    codes = [*codes, *(["stemi"] if "stemi-in-women" in codes and sex == "female" else [])]
    findings = {
        name: Finding("present" if name in codes else "absent", 0.5, "QRS 90 ms") for name in FINDINGS
    }
    levels = {name: dict.fromkeys(LEADS, 0.0) for name in PER_LEAD}
    levels["st_j_mv"] = levels["st_j60_mv"] = dict.fromkeys(LEADS, 0.0) | dict.fromkeys(
        ["V2", "V3"] * ("st-shift" in codes), 0.15
    )
    rr_ms = next((int(code) for code in codes if code.isdecimal()), 1000)
    measured = Measurements(round(60_000 / rr_ms), rr_ms, 160, 90, 400, 400, 400, **levels)
    statements = [Statement.of(code, "By the machine") for code in codes if code in STATEMENTS]
    first_s = next((float(code[1:]) for code in codes if code.startswith("@")), None)
    onsets_s = np.arange(first_s, 10, rr_ms / 1000).tolist() if first_s else []
    beats = tuple(BeatMarks(onset, onset + 0.09) for onset in onsets_s)
    return Interpretation(measured, findings, "routine", beats).revised(findings, statements, trusted=True)


class _Worker:
    """Every file is a critical ECG, unless it says that it is blank, or what it shows. None is a 6x2."""

    def make_ready(self, patience_s=0):
        return True

    def run(self, task, on_progress=None):
        data = task.path.read_bytes()
        shows = unpack(data).source if task.triage_only else data.decode().partition(":")[2]
        if task.hints and task.hints.limb_gain_mm_mv == 5:
            shows += " stemi"
        is_blank = data.startswith(b"blank") or task.hints.layout == "6x2"
        result = _result(is_blank, task.age_years, task.sex, shows)
        return [FoundEcg(*result, data[:20].hex())]


class Desk:
    def __init__(self, rig):
        self.rig = rig
        self.ecg = rig.ecg
        self._offered = []
        self._code = "AA"
        self._start(rig.gateway)
        rig.gateway.database.changed.wait = lambda seen, timeout_s: None

    def _start(self, gateway):
        self.gateway = gateway
        self.runtime = Runtime(gateway)
        self._dispatcher = Dispatcher(self.runtime, "1", _Worker(), threading.Semaphore())
        self._sender = Sender(self.runtime, gateway.config.hl7.destinations[0])
        self.link = self._sender._link
        self.link.open = lambda: None
        self.link.send = self._take

    def restart(self, *ehr_names, archives=(), **tables):
        """With these destinations. The first is the one that `sent` and `offer` answer for."""
        peer = {"host": "127.0.0.1", "port": 1}
        tables["hl7"] = {"destinations": [{"name": name, **peer} for name in ehr_names]}
        tables["dicom"] = {"destinations": [{"name": name, "ae_title": "PACS", **peer} for name in archives]}
        self._start(replace(self.rig.gateway, config=parse_config(merged(self.rig.tables, tables))))

    def sql(self, statement):
        with closing(self.gateway.database.engine.raw_connection()) as connection:
            return connection.execute(statement).fetchall()

    def emptied(self):
        if self.gateway is not self.rig.gateway:
            self._start(self.rig.gateway)
        tables = [*(table.name for table in reversed(Base.metadata.sorted_tables)), "sqlite_sequence"]
        with closing(self.gateway.database.engine.raw_connection()) as connection:
            connection.executescript(f"BEGIN; {''.join(f'DELETE FROM {name};' for name in tables)} COMMIT")
        return self

    def hear(self, event, *segments, **header):
        self.hear_text(message(event, *segments, **header))

    def hear_text(self, text):
        received = parse(text.encode())
        try:
            apply_message(self.gateway, self.rig.config.hl7.listener, received)
        except Hl7Error as error:
            ask_about_refused(self.gateway, received, error)
            raise

    def take_in(self, patient_id="", *, blank=False, backlog=False, shows="", **stated):
        data = f"{'blank' if blank else 'ecg'} {next(_numbers)}:{shows}".encode()
        claims = [Claim("sidecar", patient_id, **stated)]
        receive(self.gateway, data, Arrival(Channel.FOLDER, "scans", "", claims, backlog))
        self._dispatcher.step()

    def work(self):
        while self.sql("SELECT id FROM jobs LIMIT 1"):
            self._dispatcher.step()

    def offer(self, code="AA"):
        """Lets the EHR answer the next message. Returns its bytes, or None if nothing left."""
        self._offered = []
        self._code = code
        self._sender.step()
        return self._offered[0] if self._offered else None

    def sent(self, code="AA"):
        """Does all that waits, and returns what the EHR was offered."""
        self.work()
        return [hl7.parse(payload.decode()) for payload in iter(lambda: self.offer(code), None)]

    def scan(self, patient_id="", **stated):
        """The ORU of a new ECG, or None if it is held."""
        self.take_in(patient_id, **stated)
        (oru,) = self.sent() or [None]
        return oru

    def filed(self, patient_id="", **stated):
        """The patient ID and the placer number that a new ECG is sent with, or "held"."""
        oru = self.scan(patient_id, **stated)
        return addressed(oru) if oru else "held"

    def alarms(self):
        with self.gateway.database.reading() as session:
            return [(kind, subject) for kind, subject, _ in identity_alarms(session)]

    def _take(self, _message, payload):
        self._offered.append(payload)
        return Outcome(_VERDICTS[self._code])


def addressed(oru):
    return field(oru, "PID.F3.R1.C1"), field(oru, "OBR.F2.R1.C1")


def raw(oru, name, number):
    fields = str(oru.segment(name)).split("|")
    return fields[number] if number < len(fields) else ""


def is_retraction(oru):
    return field(oru, "OBX.F11") == "W"
