"""Upgrades a large site of release 1.0.0, and checks that it is whole: python -m tests.benchmarks.upgrade"""

import argparse
import hashlib
import logging
import marshal
import re
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
from sqlalchemy import event

from gateway.config import parse_config
from gateway.exports.formats import export_files
from gateway.record.plain_data import describe_ecg
from gateway.record.results.reports import load_result, subject_of
from storage.database import Database
from storage.records import Ecg
from storage.schema import upgrade
from tests.benchmarks import old_site
from tests.benchmarks.old_site import FIRST, HAS_ORDER, IS_READ_AGAIN, IS_RETIRED, IS_SIGNED, run
from tests.gateway.peers import patient_id, text_of
from tests.gateway.rig import Rig
from tests.gateway.samples import waveform
from tests.storage.postgres import database_table

DATABASES = ("sqlite", "postgresql")
_SLOWEST_SHOWN = 4
_NUMBERED = "FROM numbers JOIN ecgs ON ecgs.id = n"
_WRONG = {
    "named patients": f"{_NUMBERED} WHERE coalesce(named_patient_id, 0) <> named",
    "reading list": f"{_NUMBERED} WHERE awaits_reading = ({IS_SIGNED}) OR ward <> 'ED'",
    "signatures": "FROM numbers LEFT JOIN results ON results.id = 3 * n + 2"
    f" LEFT JOIN overreads ON overreads.id = overread_id"
    f" WHERE {IS_SIGNED} AND (coalesce(signer, '') <> 'tester'"
    " OR overreads.ecg_id <> n OR overreads.patient_id <> chart OR overreads.comment <> 'Agreed')",
    "restored signatures": f"{_NUMBERED} WHERE {IS_READ_AGAIN} AND (version <> 4 OR report_status <> 'F')",
    "studies": f"{_NUMBERED} LEFT JOIN studies ON uid = study_uid"
    " WHERE coalesce(studies.patient_id, 0) <> chart",
    "messages' charts": "FROM numbers JOIN outbox ON ecg_id = n WHERE coalesce(patient_id, 0) <> named",
    "used filler numbers": f"FROM numbers JOIN orders ON id = n WHERE {HAS_ORDER} AND NOT filler_used",
    "merges": "FROM numbers JOIN patients ON patients.id = n LEFT JOIN identity_changes ON source_id = n"
    f" WHERE {IS_RETIRED} AND coalesce(target_id, 0) <> n - 1",
}
"""What the migrations must work out, each as the rows in which they got it wrong."""


def upgrade_a_site(kind, root, ecgs):
    tables = {"database": database_table(kind), "identity": {"issuer": "HOSP"}}
    (root / "data").mkdir()
    database = Database(parse_config({"data_dir": str(root / "data"), **tables}).database_url())
    queries = old_rows(database, old_site.fill(database, root, ecgs))
    before = contents(database, queries)
    print(f"{kind}:", ", ".join(f"{rows} {name}" for name, (rows, _) in before.items() if rows >= ecgs // 3))
    with timed(database):
        upgrade(database)
    after = contents(database, queries)
    assert after == before, f"changed: {[name for name in before if before[name] != after[name]]}"
    with database.reading() as session:
        for what, rows in _WRONG.items():
            assert not run(session.connection(), f"SELECT count(*) {rows}").scalar(), f"wrong {what}"
        if database.is_sqlite:
            assert not run(session.connection(), "PRAGMA foreign_key_check").all()
    database.close()
    with Rig(root, **tables) as rig:
        open_some(rig, ecgs)
        go_on(rig)
    print("  It is whole, and its work goes on.")


def old_rows(database, old_tables):
    """For each table, a query for all that the upgrade must leave as it is."""
    queries = {}
    with database.reading() as session:
        for table in (each for each in old_tables.sorted_tables if "id" in each.c):
            columns = ", ".join(f'"{each.name}"' for each in table.c)
            row = columns if database.is_sqlite else f"CAST(ROW({columns}) AS TEXT)"
            last = run(session.connection(), f"SELECT coalesce(max(id), 0) FROM {table.name}").scalar()
            kept = f"NOT {IS_READ_AGAIN.replace('n', 'id')}" if table.name == "ecgs" else f"id <= {last}"
            queries[table.name] = f"SELECT {row} FROM {table.name} WHERE {kept} ORDER BY id"
    return queries


def contents(database, queries):
    """The count and a digest of each query's rows."""
    found = {}
    with database.reading() as session:
        for name, query in queries.items():
            digest, count = hashlib.sha256(), 0
            for part in run(session.connection(), query).partitions(10_000):
                digest.update(marshal.dumps(list(map(tuple, part)), 2))
                count += len(part)
            found[name] = count, digest.hexdigest()
    return found


@contextmanager
def timed(database):
    begun, statements = [], []

    def before(*_):
        begun.append(time.monotonic())

    def after(_connection, _cursor, statement, *_):
        statements.append((time.monotonic() - begun[-1], re.sub(r"\s+", " ", statement).strip()))

    event.listen(database.engine, "before_cursor_execute", before)
    event.listen(database.engine, "after_cursor_execute", after)
    start_s, start_cpu_s = time.monotonic(), _cpu_s(database)
    yield
    took_s, cpu_s = time.monotonic() - start_s, _cpu_s(database) - start_cpu_s
    print(f"  The upgrade took {took_s:.1f} s, and {cpu_s:.1f} s of CPU time. Its slowest steps:")
    for seconds, statement in sorted(statements, reverse=True)[:_SLOWEST_SHOWN]:
        print(f"  {seconds:7.1f} s  {statement[:90]}")


def _cpu_s(database):
    """With that of the server's process for the pool's one connection."""
    if database.is_sqlite:
        return time.process_time()
    with database.reading() as session:
        backend = psutil.Process(run(session.connection(), "SELECT pg_backend_pid()").scalar())
    return time.process_time() + sum(backend.cpu_times()[:2])


def open_some(rig, ecgs):
    """Six in a row take in the signed and unsigned, with and without an order."""
    for number in range(FIRST + ecgs - 6, FIRST + ecgs):
        ((named, is_signed),) = rig.sql(f"SELECT named, {IS_SIGNED} FROM numbers WHERE n = {number}")
        with rig.gateway.database.reading() as session:
            row = session.get_one(Ecg, number).current
            result, subject = load_result(rig.gateway, row), subject_of(rig.gateway, row)
        assert (subject.patient.id, row.report_status) == (f"M{named}", "F" if is_signed else "P")
        assert result.interpretation.findings["stemi"].state == "present"
        assert len(export_files(result, subject, ["json", "dicom", "pdf"])) == 3
        assert describe_ecg(rig.gateway, number, actor="tester")["audit"]


def go_on(rig):
    """A new ECG under a retired ID reaches the survivor's chart, and is compared with an old one."""
    rig.start()
    assert rig.store(waveform(f"M{FIRST + 1}", variant=1)) == 0
    rig.ehr.wait(2)
    assert sorted(map(patient_id, rig.ehr.accepted)) == [f"M{FIRST}", "T3"]
    assert "Compared" in text_of(rig.ehr.of(f"M{FIRST}")[0])


def main():
    parser = argparse.ArgumentParser("python -m tests.benchmarks.upgrade", description=__doc__)
    parser.add_argument("--ecgs", type=int, default=100_000, metavar="N", help="default: 100000")
    parser.add_argument("--database", choices=DATABASES, help="default: each")
    options = parser.parse_args()
    # The fixture's alarms are raised again, as they should be.
    logging.getLogger("gateway.service.alarms.watch").disabled = True
    if options.ecgs < 10:
        parser.error("--ecgs starts at 10")
    for kind in [options.database] if options.database else DATABASES:
        with tempfile.TemporaryDirectory() as folder:
            upgrade_a_site(kind, Path(folder), options.ecgs)


if __name__ == "__main__":
    main()
