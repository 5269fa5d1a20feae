"""What the reconciliation of the charts needs, and the statements of the results of release 1.0.0."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)
# Every alarm of release 1.0.0.
TITLES = {
    "no_organized_beats": "No organized beats",
    "pause": "Pause",
    "bradycardia": "Bradycardia",
    "tachycardia": "Tachycardia",
    "wide_complex_tachycardia": "Wide-complex tachycardia",
    "rate_unknown": "Rate not measured",
    "flat_lead": "Flat lead",
    "arm_lead_reversal": "Arm electrodes may be swapped",
    "long_qtc": "Long QTc",
    "wide_qrs": "Wide QRS",
    "st_depression": "ST depression",
}


def upgrade() -> None:
    _add_columns()
    op.execute("UPDATE ecgs SET awaits_sending = true WHERE id IN (SELECT ecg_id FROM jobs)")
    op.execute(
        "UPDATE results SET acquired_at = (SELECT acquired_at FROM ecgs WHERE ecgs.id = results.ecg_id)"
        " WHERE ecg_id IN (SELECT id FROM ecgs WHERE acquired_at IS NOT NULL)"
    )
    _list_misfiled_objects()
    _turn_alarms_into_statements()
    for column in ("prior_id", "removal"):
        op.create_index(f"ix_outbox_{column}", "outbox", [column])


def _add_columns() -> None:
    for name in ("awaits_sending", "triage_failed"):
        op.add_column("ecgs", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("results", sa.Column("acquired_at", TIME))
    op.add_column("results", sa.Column("beat_times_s", sa.JSON()))
    op.add_column("outbox", sa.Column("prior_id", WHOLE))
    op.add_column("outbox", sa.Column("removal", sa.Text()))
    for table in ("jobs", "outbox"):
        op.add_column(table, sa.Column("leased_at", TIME))


def _list_misfiled_objects() -> None:
    """They may have been removed long ago, so they get no rejection note and raise no alarm."""
    op.execute(
        "UPDATE outbox SET removal = 'unknown'"
        " WHERE kind IN ('waveform', 'source', 'report') AND payload_key IS NOT NULL"
        " AND EXISTS (SELECT 1 FROM results w"
        " WHERE w.ecg_id = outbox.ecg_id AND w.report_status = 'W' AND w.id > outbox.result_id)"
    )


def _turn_alarms_into_statements() -> None:
    title = " ".join(f"WHEN '{code}' THEN '{text}'" for code, text in TITLES.items())
    op.execute(
        "INSERT INTO statements (result_id, code, text, priority, evidence, leads)"
        f" SELECT result_id, name, CASE name {title} ELSE name END, alarm_priority, evidence, '[]'"
        " FROM findings WHERE alarm_priority IS NOT NULL"
        " AND NOT EXISTS (SELECT 1 FROM statements WHERE statements.result_id = findings.result_id)"
        " ORDER BY result_id,"
        " CASE alarm_priority WHEN 'critical' THEN 0 WHEN 'needs_review' THEN 1 ELSE 2 END, id"
    )
