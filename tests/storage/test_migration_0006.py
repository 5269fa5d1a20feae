"""An upgrade keeps the queues, and finds nothing to send anew."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import select

from gateway.record.commands.deliveries import route_again
from gateway.record.filing.reconcile import changing
from gateway.record.outbox.holdings import holdings_of, misfiled_alarms
from gateway.record.results.rows import interpretation_of
from gateway.record.results.versions import get_ecg, touch
from storage.records import Ecg
from tests.storage.make_fixture import FIXTURES

QUEUES = """
    SELECT id, destination, kind, message_id, state FROM outbox
    UNION ALL SELECT id, '', kind, '', '' FROM jobs"""


def stored(tmp_path, release, *statements):
    """Unpacks what the release wrote, changes it, and returns its queues."""
    shutil.unpack_archive(FIXTURES / f"{release}.zip", tmp_path)
    with closing(sqlite3.connect(tmp_path / "data/gateway.db")) as connection, connection:
        for statement in statements:
            connection.execute(statement)
        return connection.execute(QUEUES).fetchall()


def reconcile_all(gateway):
    route_again(gateway)
    with changing(gateway) as session:
        for ecg in session.scalars(select(Ecg)):
            touch(session, ecg)


@pytest.mark.parametrize("release", ["1.0.0", "1.1.0"])
def test_reconciling_every_ecg_of_a_release_leaves_its_queues_as_they_were(make_rig, tmp_path, release):
    before = stored(tmp_path, release)
    rig = make_rig()
    reconcile_all(rig.gateway)
    assert rig.sql(QUEUES) == before and "parked" in {row[-1] for row in before}


def test_objects_that_were_misfiled_before_are_listed_but_get_no_note_and_no_alarm(make_rig, tmp_path):
    sent = "UPDATE outbox SET destination = 'pacs', kind = 'waveform' WHERE id = 4"
    before = stored(tmp_path, "1.0.0", sent)
    rig = make_rig()
    reconcile_all(rig.gateway)
    with rig.gateway.database.reading() as session:
        holdings = holdings_of(session, rig.config, get_ecg(session, 2))
        assert [each.destination for each in holdings if each.objects_to_remove] == ["pacs"]
        assert (rig.sql(QUEUES), list(misfiled_alarms(session, rig.config))) == (before, [])


def test_the_alarms_of_release_1_0_0_become_statements(make_rig, tmp_path):
    alarms = (
        "INSERT INTO findings (result_id, name, state, evidence, alarm_priority) VALUES"
        " (1, 'long_qtc', 'present', 'QTc 520 ms', 'abnormal'), (1, 'pause', 'present', '4 s', 'critical')"
    )
    stored(tmp_path, "1.0.0", "DELETE FROM findings WHERE alarm_priority IS NOT NULL", alarms)
    with make_rig().gateway.database.reading() as session:
        statements = interpretation_of(get_ecg(session, 1).results[0]).statements
    assert [(each.text, each.priority, each.evidence) for each in statements] == [
        ("Pause", "critical", "4 s"),
        ("Long QTc", "abnormal", "QTc 520 ms"),
    ]
