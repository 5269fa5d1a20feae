"""Release 1.0.0's data, with merges, orders and queued messages, on either database."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic import command
from sqlalchemy import MetaData, create_engine, func, insert, select

from gateway.identity.claims.claim import Claim
from gateway.record.commands import deliveries, identities
from storage.database import Database
from storage.schema import alembic_config
from tests.gateway.desk import TABLES, Desk, addressed, pid, raw
from tests.storage.make_fixture import FIXTURES

ORDER = (
    "INSERT INTO orders (patient_id, state, placer_number, filler_number, accession, visit, study_uid,"
    " details, ordered_at) VALUES (?, 'open', ?, '', ?, '', '', ?, datetime('now'))"
)
PATIENT = (
    "INSERT INTO patients (id, identifier, issuer, family_name, given_name, middle_name, search_name,"
    " registered, updated_at) VALUES (?, ?, ?, '', '', '', '', 1, datetime('now'))"
)


def go_on_as_the_release_did(path):
    """The fixture has T0 merged into T1, and T1's final result parked. Here T1 is merged into T9."""
    with closing(sqlite3.connect(path)) as old, old:
        ((first,),) = old.execute("SELECT id FROM patients WHERE identifier = 'T1'")
        old.executemany(PATIENT, [(90, "T9", "HOSP"), (91, "T8", ""), (99, "expired", "")])
        old.execute("DELETE FROM patients WHERE id = 99")
        old.execute("UPDATE patients SET merged_into_id = 90 WHERE id = ?", (first,))
        for table in ("ecgs", "orders"):
            old.execute(f"UPDATE {table} SET patient_id = 90 WHERE patient_id = ?", (first,))
        for patient, number, service in ((90, "P9", "93000"), (91, "P8", "93000"), (91, "L8", "K")):
            details = json.dumps({"placer": [number, "EHR"], "service": [service], "location": ["ED"]})
            old.execute(ORDER, (patient, number, f"A{number}", details))
        old.execute("DELETE FROM jobs")


def copy_to_postgresql(path, url):
    source, tables = create_engine(f"sqlite:///{path}"), MetaData()
    with closing(Database(url)) as database, database.writing() as session, source.connect() as old:
        config = alembic_config()
        config.attributes["connection"] = session.connection()
        command.upgrade(config, "0002")
        tables.reflect(session.connection())
        for table in tables.sorted_tables:
            rows = old.execute(select(table)).mappings().all()
            if rows and table.name != "alembic_version":
                session.execute(insert(table).values([dict(row) for row in rows]))
                if "id" in table.c:
                    session.execute(select(func.setval(f"{table.name}_id_seq", 99)))
    source.dispose()


@pytest.fixture
def desk(make_rig, either_database, tmp_path):
    shutil.unpack_archive(FIXTURES / "1.0.0.zip", tmp_path)
    go_on_as_the_release_did(tmp_path / "data" / "gateway.db")
    if either_database:
        copy_to_postgresql(tmp_path / "data" / "gateway.db", either_database["url"])
    return Desk(make_rig(database=either_database, **TABLES))


def test_patients_merges_orders_and_queued_messages_carry_on(desk):
    deliveries.retry(desk.gateway, actor="operator")
    (final,) = desk.sent()
    assert (addressed(final), raw(final, "OBR", 25), raw(final, "PV1", 19)) == (("T9", "P1"), "F", "V77")
    assert desk.filed("T0", blank=True) == ("T9", "P9")

    desk.hear("A08", pid("T8^^^&2.999.1&ISO^PI"))
    oru = desk.scan("T8")
    assert [raw(oru, "PID", 3), raw(oru, "OBR", 2), raw(oru, "PV1", 3)] == [
        "T8^^^&2.999.1&ISO^PI",
        "P8^EHR",
        "ED",
    ]

    change = identities.merge_of(desk.gateway, Claim(patient_id="T1"))
    assert 1 in identities.undo(desk.gateway, change, actor="operator")
    assert desk.filed("T0") == ("T1", "")
    assert desk.filed(accession="AP9") == "held"
    desk.scan("new")
    assert desk.sql("SELECT id FROM patients WHERE identifier = 'new'") == [(100,)]
