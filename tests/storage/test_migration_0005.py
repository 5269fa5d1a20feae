"""Signatures of release 1.0.0, and those that its later versions displaced, on either database."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from gateway.record.commands import review
from gateway.record.results.reports import confirmation_of, load_report
from gateway.service.alarms.conditions import waiting
from tests.gateway.desk import TABLES, Desk
from tests.gateway.record.signing.test_overreads import head
from tests.storage.make_fixture import FIXTURES
from tests.storage.test_migration_0003 import copy_to_postgresql

NO_STEMI = "UPDATE findings SET state = 'absent' WHERE name = 'stemi' AND result_id = {}"


def copy_row(old, table, condition, **changed):
    names = [column[1] for column in old.execute(f"PRAGMA table_info({table})") if column[1] != "id"]
    values = ", ".join(f":{name}" if name in changed else name for name in names)
    copying = f"INSERT INTO {table} ({', '.join(names)}) SELECT {values} FROM {table} WHERE {condition}"
    return old.execute(copying, changed).lastrowid


def retriage(old):
    """ECG 1 is a STEMI, signed as version 2. This repeats the machine's version 1 after it."""
    row = copy_row(old, "results", "id = 1", version=3, change="retriaged")
    for table in ("findings", "lead_measurements"):
        copy_row(old, table, "result_id = 1", result_id=row)
    old.execute("UPDATE ecgs SET version = 3, report_status = 'P' WHERE id = 1")
    return row


def lose_the_signed_stemi(old):
    row = retriage(old)
    old.execute(NO_STEMI.format(row))
    old.execute("UPDATE results SET priority = 'routine' WHERE id = ?", (row,))
    old.execute("UPDATE ecgs SET priority = 'routine', urgency = 3 WHERE id = 1")


def send_a_stemi_over_the_final(old, state):
    old.execute(NO_STEMI.format(2))
    old.execute("UPDATE results SET priority = 'routine', change = 'overruled' WHERE id = 2")
    copy_row(old, "outbox", "result_id = 1 AND kind = 'oru'", result_id=retriage(old), state=state)


@pytest.fixture
def upgraded(make_rig, either_database, tmp_path):
    def upgrade(go_on, *arguments):
        shutil.unpack_archive(FIXTURES / "1.0.0.zip", tmp_path)
        path = tmp_path / "data" / "gateway.db"
        with closing(sqlite3.connect(path)) as old, old:
            old.execute("DELETE FROM jobs")
            old.execute("UPDATE outbox SET state = 'delivered'")
            go_on(old, *arguments)
        if either_database:
            copy_to_postgresql(path, either_database["url"])
        alarms = {"webhook": "http://127.0.0.1:1/", "critical": {}}
        return Desk(make_rig(database=either_database, alarms=alarms, **TABLES))

    return upgrade


def alarms(desk):
    with desk.gateway.database.reading() as session:
        conditions = waiting(session, desk.gateway.config, ["ehr"])
        return [kind for kind, subject, _ in conditions if subject.split()[0] == "1"]


def test_a_signed_stemi_that_a_retriage_hid_stands_again(upgraded):
    desk = upgraded(lose_the_signed_stemi)
    ecg = desk.ecg()
    assert (ecg.version, ecg.current.change, ecg.report_status, ecg.priority) == (
        4,
        "restored",
        "F",
        "critical",
    )
    assert (ecg.urgency, ecg.awaits_reading, ecg.ward, desk.ecg(2).awaits_reading) == (0, False, "ED", True)
    assert ecg.current.findings[0].state == ecg.current.overread.findings["stemi"] == "present"
    assert load_report(desk.gateway, ecg.current).interpretation.findings["stemi"].state == "present"
    signed = confirmation_of(desk.gateway, ecg.current)
    assert (signed.by, signed.comment, signed.at) == ("tester", "Agreed", ecg.results[1].created_at)
    assert desk.sql(f"SELECT count(*) FROM lead_measurements WHERE result_id = {ecg.current.id}") == [(12,)]
    assert (desk.sent(), alarms(desk)) == ([], [])


@pytest.mark.parametrize(("state", "raised"), [("delivered", []), ("pending", ["recheck"])])
def test_the_signer_is_asked_where_a_machine_result_went_or_would_go_over_the_final(upgraded, state, raised):
    desk = upgraded(send_a_stemi_over_the_final, state)
    ecg = desk.ecg()
    assert (ecg.report_status, ecg.priority, ecg.awaits_reading) == ("F", "routine", True)
    assert "Sign it again" in ecg.recheck and (desk.sent(), alarms(desk)) == ([], raised)
    review.confirm(desk.gateway, 1, actor="Dr Test", expected_version=4, comment="As I said")
    (oru,) = desk.sent()
    assert (head(oru)[:2], desk.ecg().recheck) == (("C", "R"), None)
