"""Times the console with 100,000 ECGs on SQLite: python -m tests.benchmarks.worklist [--plans]"""

import logging
import os
import random
import sys
import tempfile
import time
from pathlib import Path

from sqlalchemy import event, insert

from gateway.console.auth.sessions import Caller
from gateway.console.queries.criticals import attention
from gateway.console.queries.patients import search_patients
from gateway.console.queries.worklist import Run, Selection, list_ecgs, next_ecg
from pipeline.vocabulary import FINDINGS
from storage.outbox import Message
from storage.records import URGENCY, Ecg, Item, Result
from storage.register import Patient
from storage.worklist import FILTERS
from tests.benchmarks.signing import measure_signing
from tests.gateway.rig import Rig
from tests.gateway.waiting import free_port
from tests.storage.rows import blanks

ECGS, PATIENTS = 100_000, 40_000
SELECTIONS = {
    **{show: Selection(show=show) for show in FILTERS},
    "open, newest first": Selection(order="newest"),
    "open, longest waiting": Selection(order="waiting"),
    "open, one ward": Selection(ward="W7"),
    "all, one ward": Selection(show="all", order="newest", ward="W7"),
    "open, last page": Selection(after="3-60"),
    "search by ID": Selection(show="all", order="newest", search="T1234"),
    "search by name": Selection(show="all", order="newest", search="mtest12"),
    "search by one letter": Selection(show="all", order="newest", search="m"),
    "search among open": Selection(search="T1234"),
}
REQUESTS = {
    **{title: lambda who, each=each: list_ecgs(who, each).ecgs for title, each in SELECTIONS.items()},
    "next to read": lambda who: [next_ecg(who, Run()).id],
    "waiting criticals": lambda who: attention(who).ecgs,
    "patient by name": lambda who: search_patients(who, "patient mtest12").patients,
    "patient by one letter": lambda who: search_patients(who, "m").patients,
}


def fill(session):
    chance, numbers = random.Random(1), range(1, ECGS + 1)

    def add(table, rows):
        blank = blanks(table)
        session.connection().execute(insert(table), [blank | row for row in rows])

    def ecg(number):
        priority = chance.choices(list(URGENCY), (2, 10, 28, 60))[0]
        return {
            "item_id": number,
            "patient_id": chance.randint(1, PATIENTS),
            "state": "held" if chance.random() < 0.001 else "released",
            "status": "unreadable" if priority == "needs_review" and chance.random() < 0.1 else "ok",
            "priority": priority,
            "urgency": URGENCY[priority],
            "report_status": "P",
            "ward": f"W{number % 30}",
        }

    names = (f"{chr(97 + number % 26)}test{number} patient" for number in range(PATIENTS))
    add(Patient, ({"identifier": f"T{number}", "search_name": name} for number, name in enumerate(names)))
    add(Item, ({"fingerprint": str(number)} for number in numbers))
    add(Ecg, map(ecg, numbers))
    add(Result, ({"ecg_id": number, "status": "ok", "priority": "routine"} for number in numbers))
    add(
        Message,
        ({"ecg_id": n, "result_id": n, "state": "delivered" if n % 500 else "parked"} for n in numbers),
    )
    for name in FINDINGS:
        session.connection().exec_driver_sql(
            "INSERT INTO findings (result_id, name, state, evidence) SELECT id, ?, 'absent', '' FROM results",
            (name,),
        )


def measure(gateway):
    who, statements, explained = Caller(gateway, "test", "", "viewer", ""), {}, set()

    def note(_connection, _cursor, statement, values, *_):
        statements[statement] = values

    event.listen(gateway.database.engine, "before_cursor_execute", note)
    for title, request in REQUESTS.items():
        seconds = []
        for _ in range(3):
            start = time.process_time()
            rows = len(request(who))
            seconds.append(time.process_time() - start)
        print(f"  {title:24}{rows:3} rows {1000 * sorted(seconds)[1]:5.0f} ms")
        with gateway.database.reading() as session:
            for statement, values in list(statements.items()) if "--plans" in sys.argv else ():
                if statement.startswith("SELECT"):
                    steps = session.connection().exec_driver_sql(f"EXPLAIN QUERY PLAN {statement}", values)
                    if (plan := "; ".join(step[3] for step in steps)) not in explained:
                        explained.add(plan)
                        print(f"      {plan}")
    event.remove(gateway.database.engine, "before_cursor_execute", note)


def main():
    # The made-up rows raise alarms.
    logging.disable()
    tables = {"web": {"port": free_port()}, "identity": {"printed_id": "off"}}
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), **tables) as rig:
        gateway = rig.gateway
        with gateway.database.writing() as session:
            fill(session)
        print("None confirmed (processor time, for a list with all its counts; median of 3)")
        measure(gateway)
        with gateway.database.writing() as session:
            session.connection().exec_driver_sql(
                f"UPDATE ecgs SET report_status = 'F', awaits_reading = 0 WHERE id <= {ECGS - 500}"
            )
        print("All but the last 500 confirmed")
        measure(gateway)
        measure_signing(rig)
        print(f"Load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
