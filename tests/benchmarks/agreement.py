"""Times the Agreement page with 100,000 ECGs of one year on SQLite: python -m tests.benchmarks.agreement"""

import logging
import os
import random
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import delete, insert

from gateway.record.outcomes import update_outcomes
from pipeline.vocabulary import FINDINGS
from storage.base import now
from storage.critical_results import CriticalResult
from storage.outbox import Message
from storage.outcomes import OTHERS, Outcome
from storage.records import Ecg, Finding, Item, Result
from tests.gateway.console.callers import Console
from tests.gateway.rig import Rig
from tests.storage.rows import blanks

ECGS = 100_000
TAKEN_IN = 2_000
PRIORITIES = {"critical": 2, "needs_review": 10, "abnormal": 28, "routine": 60}
PREVALENCE = {"lbbb": 0.03, "rbbb": 0.04, "t_wave": 0.15, "sinus": 0.8, "af": 0.08, "flutter": 0.01}
PREVALENCE |= {"lvh": 0.08, "pvc": 0.06, "pac": 0.04, "old_infarct": 0.1, "paced": 0.02, "long_qtc": 0.03}
ADDRESSES = (
    "/agreement",
    "/agreement?by=source",
    "/agreement?by=age&sex=female",
    "/agreement/ecgs",
    "/api/v1/agreement",
)


def any_priority(chance):
    return chance.choices(list(PRIORITIES), PRIORITIES.values())[0]


def outcome(number, ecgs, chance):
    received_s = now().timestamp() - 330 * 86400 * (1 - number / ecgs)
    priority = any_priority(chance)
    machine = {code: "present" for code, share in PREVALENCE.items() if chance.random() < share}
    signed = {code: state for code, state in machine.items() if chance.random() < 0.9}
    signed |= {code: "present" for code, share in PREVALENCE.items() if chance.random() < share / 8}
    signed_priority = priority if chance.random() < 0.85 else any_priority(chance)
    machine |= {"stemi": "present"} if priority == "critical" else {}
    signed |= {"stemi": "present"} if signed_priority == "critical" else {}
    if chance.random() < 0.1:  # Signed with free text.
        signed[OTHERS] = "indeterminate"
    is_signed = chance.random() < 0.9
    return {
        "ecg_id": number,
        "result_id": number,
        "received_s": received_s,
        "signed_s": received_s + chance.lognormvariate(8, 1) if is_signed else None,
        "source": chance.choice(["upload", "folder:Emergency", *(f"dicom:CART{n}" for n in range(1, 29))]),
        "backlog": False,
        "sex": chance.choices(["female", "male", None], (10, 10, 1))[0],
        "age_years": chance.triangular(10, 100, 70),
        "software_version": "1.2.0" if number < ecgs / 2 else "1.2.1",
        "was_unreadable": priority == "needs_review" and chance.random() < 0.1,
        "was_held": chance.random() < 0.04,
        "was_filed_by_print": chance.random() < 0.3,
        "machine_priority": priority,
        "machine_states": machine,
        "signed_priority": signed_priority if is_signed else None,
        "signed_states": signed if is_signed else {},
    }


def fill(session, ecgs=ECGS):
    """Each ECG has gone to a PACS and, twice, to an EHR."""
    chance = random.Random(1)
    outcomes = [outcome(number, ecgs, chance) for number in range(1, ecgs + 1)]
    numbers = range(1, ecgs + 1)

    def add(table, rows):
        blank = blanks(table)
        session.connection().execute(insert(table), [blank | row for row in rows])

    def after(each, seconds):
        return datetime.fromtimestamp(each["received_s"] + seconds, UTC)

    def messages(each):
        keys = {"ecg_id": each["ecg_id"], "result_id": each["ecg_id"], "state": "delivered"}
        for kind, seconds in (("oru", chance.lognormvariate(1, 0.5)), ("waveform", 5), ("oru", 3000)):
            yield keys | {"kind": kind, "delivered_at": after(each, seconds)}

    def critical_result(each):
        waited_s = chance.lognormvariate(5, 0.8)
        return {
            "ecg_id": each["ecg_id"],
            "received_at": after(each, 0),
            "acknowledged_at": after(each, waited_s),
            "closed_at": after(each, waited_s),
            "escalated_at": after(each, 600) if waited_s > 600 else None,
        }

    add(Item, ({"fingerprint": str(number)} for number in numbers))
    add(Ecg, ({"item_id": number, "state": "released"} for number in numbers))
    add(Result, ({"ecg_id": number, "status": "ok", "priority": "routine"} for number in numbers))
    add(Finding, ({"result_id": n, "name": name} for n in numbers[-TAKEN_IN:] for name in FINDINGS))
    add(Message, (message for each in outcomes for message in messages(each)))
    add(
        CriticalResult, (critical_result(each) for each in outcomes if each["machine_priority"] == "critical")
    )
    session.connection().execute(insert(Outcome), outcomes)


def timed(work):
    """Processor and clock seconds."""
    started = time.process_time(), time.perf_counter()
    work()
    return time.process_time() - started[0], time.perf_counter() - started[1]


def measure(rig):
    viewer = Console(rig).signed_in("viewer")
    print(f"{ECGS} ECGs from 30 sources; processor time of the first request, then the median of 3")
    for address in ADDRESSES:
        first, *later = (timed(lambda at=address: viewer.get(at).raise_for_status()) for _ in range(4))
        processor_s, clock_s = sorted(later)[1]
        print(f"  {address:32}{first[0]:5.2f} s, then {processor_s:5.2f} s ({clock_s:.2f} s by the clock)")


def main():
    logging.disable()
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
        database = rig.gateway.database
        with database.writing() as session:
            fill(session)
        measure(rig)
        with database.writing() as session:
            session.execute(delete(Outcome).where(Outcome.ecg_id > ECGS - TAKEN_IN))
        processor_s, _ = timed(lambda: update_outcomes(database))
        print(f"Taking in older ECGs, as after an upgrade: {TAKEN_IN / processor_s:.0f} versions a second")
        print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
