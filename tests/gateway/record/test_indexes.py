import re

from sqlalchemy import event

from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, deliveries
from gateway.record.plain_data import describe_ecg
from gateway.record.results.priors import previous_ecg
from gateway.record.results.versions import get_ecg
from gateway.runtime.status import snapshot
from gateway.service.alarms.watch import AlarmWatch
from storage.queues import renew_leases
from tests.gateway.samples import adt_message, ecg_file, order_message

# These hold a row for each part, unrouted ECG or waiting job, and jobs are read by an index.
HARMLESS = re.compile(
    r"SCAN (components|refusals|pauses|unrouted|CONSTANT ROW|\(subquery|jobs USING INDEX ix_jobs_rank_id)"
)
# These would walk through every released ECG or every delivered message.
TOO_BROAD = re.compile(r"outbox_1 USING INDEX ix_outbox_next|ix_ecgs_(status|report_status|worklist)")


def test_nothing_in_an_ecgs_life_scans_a_table_that_grows(rig):
    statements = {}

    def note(_connection, _cursor, sql, values, _context, many):
        if sql.startswith(("SELECT", "UPDATE", "DELETE")) and not many:
            statements[sql] = values

    rig.start()
    event.listen(rig.gateway.database.engine, "before_cursor_execute", note)
    rig.upload(ecg_file(AccessionNumber="A1"))
    rig.ecg()
    for message in (
        order_message(accession="A1"),
        order_message("T2", "P2"),
        adt_message("A40", retired="T0"),
    ):
        rig.send_hl7(message)
    rig.settle()
    assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), actor="clerk", expected_version=None)
    rig.settle()
    deliveries.retry(rig.gateway, actor="clerk")
    describe_ecg(rig.gateway, 1, actor="clerk")
    renew_leases(rig.gateway.database, ["node/1"], 1)
    AlarmWatch(rig.service.runtime).review()
    snapshot(rig.gateway)
    with rig.gateway.database.reading() as session:
        previous_ecg(session, get_ecg(session, 1))
        explain = session.connection().exec_driver_sql
        ours = {sql: values for sql, values in statements.copy().items() if "UNION ALL" not in sql}
        steps = [
            (row[-1], sql)
            for sql, values in ours.items()
            for row in explain(f"EXPLAIN QUERY PLAN {sql}", values)
        ]
    slow = [
        (step, sql[-200:])
        for step, sql in steps
        if (step.startswith("SCAN") and not HARMLESS.match(step)) or TOO_BROAD.search(step)
    ]
    assert len(steps) > 40 and slow == []
