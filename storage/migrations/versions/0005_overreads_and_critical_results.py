"""Clinicians' readings, comparisons with priors, critical results, and the reading list."""

from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)
# As gateway.record.results.overreads words them, so that a later version does not take them for news.
MOVED = "It was moved to another patient after it was signed, and is preliminary until it is signed again."
UNWEIGHED = "The machine finds something critical that the signed reading does not hold."
REPLACED = "A machine result was sent in place of the signed one. Sign it again to put that right."
IS_CRITICAL = "(f.name = 'stemi' AND f.state = 'present' OR f.alarm_priority = 'critical')"
OF_THE_TRACE = (
    "addressee, bundle_key, hints, method, status, reason, layout, speed_mm_s, limb_gain_mm_mv,"
    " chest_gain_mm_mv, assumptions, age_years, sex"
)
AS_SIGNED = (
    "priority, heart_rate_bpm, rr_ms, pr_ms, qrs_ms, qt_ms, qtc_ms, qtc_fridericia_ms, p_axis_deg,"
    " qrs_axis_deg, t_axis_deg, overread_id"
)


def upgrade() -> None:
    _add_tables()
    _add_columns()
    _carry_signatures_over()
    _restore_displaced_signatures()
    _fill_the_reading_list()
    _add_indexes()


def _add_tables() -> None:
    op.create_table(
        "overreads",
        *_required(WHOLE, "id", "ecg_id", "version"),
        *_required(sa.Text(), "signer", "provider_id"),
        *_required(TIME, "signed_at"),
        sa.Column("patient_id", WHOLE),
        *_required(sa.Text(), "bundle_key", "statement", "comment", "priority"),
        *_required(sa.JSON(), "findings", "unstated", "dismissed", "measurements", "seen"),
        sa.Column("statements", sa.JSON()),
        sa.Column("prior_id", WHOLE),
        _of_an_ecg("overreads"),
        sa.PrimaryKeyConstraint("id", name="pk_overreads"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "critical_results",
        *_required(WHOLE, "id", "ecg_id"),
        sa.Column("patient_id", WHOLE),
        *_required(sa.JSON(), "codes"),
        *_required(TIME, "received_at", "raised_at"),
        *(sa.Column(f"{name}_at", TIME) for name in ("escalate", "notified", "escalated", "acknowledged")),
        *_required(sa.Text(), "acknowledged_by", "comment"),
        sa.Column("closed_at", TIME),
        _of_an_ecg("critical_results"),
        sa.PrimaryKeyConstraint("id", name="pk_critical_results"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "openings",
        *_required(WHOLE, "ecg_id"),
        *_required(sa.Text(), "actor"),
        *_required(TIME, "seen_at"),
        _of_an_ecg("openings"),
        sa.PrimaryKeyConstraint("ecg_id", "actor", name="pk_openings"),
    )
    op.create_index("ix_overreads_ecg_id", "overreads", ["ecg_id"])


def _add_columns() -> None:
    op.add_column("users", sa.Column("provider_id", sa.Text(), nullable=False, server_default=""))
    op.add_column("users", sa.Column("oidc_subject", sa.Text()))
    op.add_column("results", sa.Column("overread_id", WHOLE))
    op.add_column("results", sa.Column("machine_critical", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("results", sa.Column("comparison", sa.JSON()))
    for name in ("awaits_reading", "is_redated"):
        op.add_column("ecgs", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("ecgs", sa.Column("ward", sa.Text(), nullable=False, server_default=""))
    op.add_column("ecgs", sa.Column("recheck", sa.Text()))
    op.add_column("ecgs", sa.Column("recheck_at", TIME))
    op.add_column("ecgs", sa.Column("prior_id", WHOLE))


def _carry_signatures_over() -> None:
    """What was signed is in the rows and the bundle of the version that the signature made."""
    as_object = "json_group_object" if _is_sqlite() else "json_object_agg"
    op.execute(f"""
        INSERT INTO overreads (ecg_id, version, signer, provider_id, signed_at, patient_id, bundle_key,
            statement, comment, priority, findings, unstated, dismissed, measurements, seen)
        SELECT r.ecg_id, r.version, r.created_by, '', r.created_at,
            CASE WHEN {_report_of("r")} = e.report_number THEN e.patient_id
                ELSE (SELECT min(patient_id) FROM outbox WHERE result_id = r.id) END,
            r.bundle_key, '', r.comment, r.priority,
            (SELECT coalesce({as_object}(name, state), '{{}}') FROM findings
                WHERE result_id = r.id AND alarm_priority IS NULL),
            '[]', '[]', '{{}}', {_critical_codes("m.ecg_id = r.ecg_id AND m.version <= r.version")}
        FROM results r JOIN ecgs e ON e.id = r.ecg_id
        WHERE r.report_status IN ('F', 'C') ORDER BY r.id""")
    op.execute(f"""
        UPDATE results SET
            overread_id = (SELECT id FROM overreads o
                WHERE o.ecg_id = results.ecg_id AND o.version = results.version),
            machine_critical = {_machines_critical_codes("results")}
        WHERE report_status IN ('F', 'C')""")


def _restore_displaced_signatures() -> None:
    """Adds a version with the newest trace and the last signed reading. Nothing is sent."""
    op.execute(f"""
        CREATE TEMPORARY TABLE displaced AS
        SELECT e.id AS ecg_id, e.version + 1 AS version, e.state, newest.id AS newest_id, s.id AS signed_id,
            s.version AS signed_version, s.overread_id, e.report_number,
            CASE WHEN {_report_of("s")} = e.report_number THEN s.report_status ELSE 'P' END AS report_status
        FROM ecgs e
        JOIN results newest ON newest.ecg_id = e.id AND newest.version = e.version
        JOIN results s ON s.ecg_id = e.id
            AND s.version = (SELECT max(version) FROM overreads WHERE ecg_id = e.id)
        WHERE s.version < e.version""")
    op.execute("CREATE INDEX ix_displaced ON displaced (ecg_id)")
    restoring = sa.text(f"""
        INSERT INTO results (ecg_id, version, created_at, created_by, change, comment, report_status,
            machine_critical, {OF_THE_TRACE}, {AS_SIGNED})
        SELECT d.ecg_id, d.version, :now, 'ecg-gateway', 'restored', '', d.report_status,
            {_machines_critical_codes("newest")}, {_of("newest", OF_THE_TRACE)}, {_of("s", AS_SIGNED)}
        FROM displaced d JOIN results newest ON newest.id = d.newest_id
        JOIN results s ON s.id = d.signed_id""")
    op.execute(restoring.bindparams(_now()))
    for table, source, columns in (
        ("findings", "signed_id", "name, state, score, evidence, alarm_priority"),
        ("statements", "signed_id", "code, text, priority, evidence, leads"),
        ("lead_measurements", "newest_id", "lead, quality, st_j_mv, st_j60_mv, p_mv, q_mv, r_mv, s_mv, t_mv"),
    ):
        op.execute(f"""
            INSERT INTO {table} (result_id, {columns}) SELECT r.id, {_of("t", columns)}
            FROM displaced d JOIN results r ON r.ecg_id = d.ecg_id AND r.version = d.version
            JOIN {table} t ON t.result_id = d.{source} ORDER BY t.id""")
    _ask_the_signers()
    op.execute("DROP TABLE displaced")


def _ask_the_signers() -> None:
    """Only a critical result that is stopped here, before anybody has heard of it, raises an alarm."""
    over_the_final = f"""
        FROM outbox m JOIN results p ON p.id = m.result_id
        WHERE m.ecg_id = d.ecg_id AND p.version > d.signed_version AND d.report_status <> 'P'
            AND {_report_of("p")} = d.report_number"""
    waits = "m.state IN ('pending', 'parked') AND m.kind <> 'source'"
    found = sa.text(f"""
        SELECT d.ecg_id, d.version, d.state, d.report_status, d.overread_id, r.priority, i.backlog,
            r.machine_critical, o.seen, {_critical_codes("m.id = d.signed_id")} AS signed_critical,
            EXISTS (SELECT 1 {over_the_final}) AS is_replaced,
            EXISTS (SELECT 1 {over_the_final} AND {waits}) AS is_stopped
        FROM displaced d JOIN results r ON r.ecg_id = d.ecg_id AND r.version = d.version
        JOIN overreads o ON o.id = d.overread_id JOIN ecgs e ON e.id = d.ecg_id
        JOIN items i ON i.id = e.item_id
        """).columns(machine_critical=sa.JSON, seen=sa.JSON, signed_critical=sa.JSON)
    rows = op.get_bind().execute(found).all()
    names = ("id", "version", "priority", "urgency", "report_status", "recheck")
    ecgs = sa.table("ecgs", *map(sa.column, names), sa.column("recheck_at", TIME))
    if rows:
        op.get_bind().execute(ecgs.update().where(ecgs.c.id == sa.bindparam("ecg")), list(map(_listed, rows)))
    op.execute(f"""
        UPDATE outbox SET state = 'cancelled' WHERE id IN (
            SELECT m.id FROM displaced d, {over_the_final.partition("FROM")[2]} AND {waits})""")


def _listed(row: sa.Row) -> dict[str, object]:
    is_moved = row.state == "released" and row.report_status == "P"
    weighed = row.signed_critical if is_moved else row.seen
    is_critical = bool(set(row.machine_critical) - set(weighed))
    reasons = [MOVED] * is_moved + [UNWEIGHED] * is_critical + [REPLACED] * bool(row.is_replaced)
    urgency = ("critical", "needs_review", "abnormal", "routine").index(row.priority)
    return {
        "ecg": row.ecg_id,
        "version": row.version,
        "priority": row.priority,
        "urgency": (0 if is_critical else urgency) + (4 if row.backlog else 0),
        "report_status": row.report_status,
        "recheck": " ".join(reasons) if reasons and row.state == "released" else None,
        "recheck_at": datetime.now(UTC) if row.is_stopped else None,
    }


def _critical_codes(versions: str) -> str:
    """A JSON list, over the versions `m` that this condition picks."""
    as_list = "json_group_array" if _is_sqlite() else "json_agg"
    return f"""(SELECT coalesce({as_list}(DISTINCT f.name), '[]')
        FROM results m JOIN findings f ON f.result_id = m.id WHERE {versions} AND {IS_CRITICAL})"""


def _machines_critical_codes(result: str) -> str:
    """Of the last version up to this one that the machine made."""
    return _critical_codes(f"""m.ecg_id = {result}.ecg_id AND m.version = (
        SELECT max(x.version) FROM results x
        WHERE x.ecg_id = {result}.ecg_id AND x.version <= {result}.version
            AND x.change IN ('analyzed', 'retriaged', 'reprocessed', 'corrected'))""")


def _report_of(result: str) -> str:
    if _is_sqlite():
        return f"json_extract({result}.addressee, '$.report_number')"
    return f"({result}.addressee ->> 'report_number')"


def _of(table: str, columns: str) -> str:
    return ", ".join(f"{table}.{name}" for name in columns.split(", "))


def _now() -> sa.BindParameter[datetime]:
    return sa.bindparam("now", datetime.now(UTC), type_=TIME)


def _is_sqlite() -> bool:
    return op.get_bind().dialect.name == "sqlite"


def _fill_the_reading_list() -> None:
    ecgs = sa.table(
        "ecgs", *map(sa.column, ("id", "version", "report_status", "recheck", "awaits_reading", "ward"))
    )
    results = sa.table("results", sa.column("ecg_id"), sa.column("version"), sa.column("addressee", sa.JSON))
    ward = sa.select(results.c.addressee["details", "location", 0].as_string()).where(
        results.c.ecg_id == ecgs.c.id, results.c.version == ecgs.c.version
    )
    op.execute(
        ecgs.update().values(
            awaits_reading=(ecgs.c.report_status == "P") | ecgs.c.recheck.is_not(None),
            ward=sa.func.coalesce(ward.scalar_subquery(), ""),
        )
    )


def _add_indexes() -> None:
    for table, column in (
        ("critical_results", "ecg_id"),
        ("critical_results", "received_at"),
        ("critical_results", "closed_at"),
        ("openings", "seen_at"),
        ("ecgs", "recheck"),
        ("ecgs", "prior_id"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])
    op.create_index("ix_users_oidc_subject", "users", ["oidc_subject"], unique=True)
    op.create_index("ix_ecgs_reading_list", "ecgs", ["awaits_reading", "urgency", "received_at", "id"])
    op.create_index("ix_ecgs_ward", "ecgs", ["awaits_reading", "ward", "urgency", "received_at", "id"])


def _required(kind: sa.types.TypeEngine, *names: str) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=False) for name in names]


def _of_an_ecg(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["ecg_id"], ["ecgs.id"], name=f"fk_{table}_ecg_id", ondelete="CASCADE")
