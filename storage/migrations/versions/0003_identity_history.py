"""Whole identifiers, the history of identity changes, visits, and statements."""

from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _let_identifiers_repeat()
    _add_columns()
    _add_tables()
    _carry_merges_over()
    _carry_orders_over()
    _carry_ecgs_over()
    _carry_messages_over()


def _is_sqlite() -> bool:
    return op.get_bind().dialect.name == "sqlite"


def _let_identifiers_repeat() -> None:
    if _is_sqlite():
        _rebuild_patients()
    else:
        op.drop_constraint("uq_patients_identifier_issuer", "patients")
    op.create_index("ix_patients_identifier", "patients", ["identifier"])


def _rebuild_patients() -> None:
    """SQLite cannot drop a constraint. Alembic's batch mode renames a copy, which foreign keys forbid."""
    last = op.get_bind().scalar(sa.text("SELECT seq FROM sqlite_sequence WHERE name = 'patients'"))
    op.execute("PRAGMA defer_foreign_keys = ON")
    op.execute("CREATE TABLE patients_before AS SELECT * FROM patients")
    op.drop_table("patients")
    op.create_table(
        "patients",
        sa.Column("id", WHOLE, nullable=False),
        *_texts("identifier", "issuer", "family_name", "given_name", "middle_name"),
        sa.Column("birth_date", sa.Date()),
        sa.Column("sex", sa.Text()),
        *_texts("search_name"),
        sa.Column("registered", sa.Boolean(), nullable=False),
        sa.Column("merged_into_id", WHOLE),
        sa.Column("updated_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["merged_into_id"], ["patients.id"], name="fk_patients_merged_into_id"),
        sa.PrimaryKeyConstraint("id", name="pk_patients"),
        sqlite_autoincrement=True,
    )
    _index("patients", "merged_into_id", "search_name")
    if last:
        op.execute(f"INSERT INTO sqlite_sequence (name, seq) VALUES ('patients', {int(last)})")
    op.execute("INSERT INTO patients SELECT * FROM patients_before")
    op.drop_table("patients_before")


def _add_columns() -> None:
    for name in ("issuer_oid", "id_type"):
        op.add_column("patients", sa.Column(name, sa.Text(), nullable=False, server_default=""))
    op.add_column("patients", sa.Column("as_received", sa.JSON(), nullable=False, server_default="[]"))
    op.add_column("patients", sa.Column("reissued_at", TIME))
    op.add_column("orders", sa.Column("is_ecg", sa.Boolean()))
    for name in ("is_ended", "from_worklist", "filler_used"):
        op.add_column("orders", sa.Column(name, sa.Boolean(), nullable=False, server_default=sa.false()))
    op.add_column("ecgs", sa.Column("was_decoded", sa.Boolean(), nullable=False, server_default=sa.true()))
    op.add_column("ecgs", sa.Column("assigned_claims", sa.JSON()))
    op.add_column("ecgs", sa.Column("encounter", sa.JSON()))
    op.add_column("ecgs", sa.Column("contradiction", sa.Text()))
    op.add_column("items", sa.Column("batch_id", WHOLE))
    op.add_column("outbox", sa.Column("addressee", sa.JSON()))
    _index("ecgs", "contradiction")
    _index("items", "batch_id")
    whole = "INTEGER" if _is_sqlite() else "BIGINT"
    for table, name in (
        ("orders", "named_patient_id"),
        ("ecgs", "named_patient_id"),
        ("outbox", "patient_id"),
    ):
        # SQLite takes a new foreign key only as part of its column.
        key = f"CONSTRAINT fk_{table}_{name} REFERENCES patients (id)"
        op.execute(f"ALTER TABLE {table} ADD COLUMN {name} {whole} {key}")
        _index(table, name)


def _add_tables() -> None:
    op.create_table(
        "aliases",
        *_row_id("aliases"),
        *_reference("aliases", "patient_id", "patients"),
        *_texts("identifier", "issuer", "issuer_oid", "id_type"),
    )
    _index("aliases", "identifier", "patient_id")
    op.create_table(
        "authorities",
        *_texts("namespace", "oid"),
        sa.PrimaryKeyConstraint("namespace", "oid", name="pk_authorities"),
    )
    op.create_table(
        "identity_changes",
        *_row_id("identity_changes"),
        sa.Column("at", TIME, nullable=False),
        *_texts("kind", "event", "message_id"),
        sa.Column("source_id", WHOLE, sa.ForeignKey("patients.id", name="fk_identity_changes_source_id")),
        sa.Column("target_id", WHOLE, sa.ForeignKey("patients.id", name="fk_identity_changes_target_id")),
        sa.Column("moved", sa.JSON(), nullable=False),
        *_texts("question"),
        sa.Column("ended_at", TIME),
        *_texts("ended_by", "comment"),
        sqlite_autoincrement=True,
    )
    _index("identity_changes", "kind", "source_id", "target_id")
    op.create_table(
        "visits",
        *_row_id("visits"),
        *_reference("visits", "patient_id", "patients"),
        *_texts("state"),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("prior_location", sa.JSON(), nullable=False),
        sa.Column("began_at", TIME, nullable=False),
        sa.Column("updated_at", TIME, nullable=False),
        sqlite_autoincrement=True,
    )
    _index("visits", "patient_id")
    op.create_table(
        "studies",
        *_texts("uid"),
        *_reference("studies", "patient_id", "patients"),
        sa.PrimaryKeyConstraint("uid", name="pk_studies"),
    )
    _index("studies", "patient_id")
    op.create_table(
        "heard_messages",
        *_texts("sha256"),
        sa.Column("at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("sha256", name="pk_heard_messages"),
    )
    _index("heard_messages", "at")
    op.create_table(
        "statements",
        *_row_id("statements"),
        *_reference("statements", "result_id", "results"),
        *_texts("code", "text", "priority", "evidence"),
        sa.Column("leads", sa.JSON(), nullable=False),
    )
    _index("statements", "result_id", "code")


def _carry_merges_over() -> None:
    op.get_bind().execute(
        sa.text(
            "INSERT INTO identity_changes"
            " (at, kind, event, message_id, source_id, target_id, moved, question, ended_by, comment)"
            " SELECT :now, 'merge', '', '', id, merged_into_id, '{}', '', '', ''"
            " FROM patients WHERE merged_into_id IS NOT NULL ORDER BY id"
        ).bindparams(sa.bindparam("now", datetime.now(UTC), type_=TIME))
    )


def _carry_orders_over() -> None:
    """A merge used to overwrite an order's patient, so on a merged chart it is not known whom it named."""
    op.execute(
        "UPDATE orders SET named_patient_id = patient_id"
        " WHERE NOT EXISTS (SELECT 1 FROM patients WHERE merged_into_id = orders.patient_id)"
    )
    has_no_number = " AND ".join(
        f"{_json('details', name)} IS NULL" for name in ("placer", "filler", "service")
    )
    op.execute(f"UPDATE orders SET from_worklist = true, is_ecg = true WHERE {has_no_number}")
    op.execute(
        "UPDATE orders SET filler_used = true WHERE filler_number <> '' AND filler_number IN"
        f" (SELECT {_json('addressee', 'report_number')} FROM results)"
    )


def _carry_ecgs_over() -> None:
    op.execute(
        "UPDATE ecgs SET assigned_claims = '[]' WHERE id IN"
        " (SELECT ecg_id FROM results WHERE change = 'assigned' AND created_by <> 'ecg-gateway')"
    )
    op.execute(
        "UPDATE ecgs SET named_patient_id = coalesce("
        f"({_family_member('ecgs.patient_id', 'ecgs.claimed_patient_id')} AND ecgs.assigned_claims IS NULL),"
        " patient_id) WHERE patient_id IS NOT NULL"
    )
    op.execute(
        "UPDATE ecgs SET was_decoded = false"
        " WHERE substr(content_hash, 1, 64) = (SELECT sha256 FROM items WHERE items.id = ecgs.item_id)"
    )
    op.execute("UPDATE ecgs SET urgency = urgency + 4 WHERE item_id IN (SELECT id FROM items WHERE backlog)")
    op.execute(
        "INSERT INTO studies (uid, patient_id) SELECT study_uid, min(patient_id) FROM ecgs"
        " WHERE study_uid <> '' AND patient_id IS NOT NULL GROUP BY study_uid"
    )


def _carry_messages_over() -> None:
    op.execute("UPDATE outbox SET rank = CASE rank WHEN 1 THEN 3 ELSE 4 END WHERE rank IN (1, 3)")
    identifier, issuer = (_json("results.addressee", "patient", name) for name in ("id", "issuer"))
    # A patient who was first met without an issuer may have been given one since.
    op.execute(
        "UPDATE outbox SET patient_id = (SELECT patients.id FROM results"
        f" JOIN patients ON patients.identifier = {identifier} AND {issuer} IN (patients.issuer, '')"
        " WHERE results.id = outbox.result_id ORDER BY patients.issuer, patients.id LIMIT 1)"
    )


def _family_member(chart: str, identifier: str) -> str:
    return (
        f"WITH RECURSIVE family (id) AS (SELECT {chart} UNION"
        " SELECT patients.id FROM patients JOIN family ON patients.merged_into_id = family.id)"
        f" SELECT min(patients.id) FROM patients JOIN family ON family.id = patients.id"
        f" WHERE identifier = {identifier}"
    )


def _json(column: str, *path: str) -> str:
    if _is_sqlite():
        return f"json_extract({column}, '$.{'.'.join(path)}')"
    return f"({column} #>> '{{{','.join(path)}}}')"


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), nullable=False) for name in names]


def _row_id(table: str) -> list[Any]:
    return [sa.Column("id", WHOLE, nullable=False), sa.PrimaryKeyConstraint("id", name=f"pk_{table}")]


def _reference(table: str, name: str, to: str) -> list[Any]:
    key = sa.ForeignKeyConstraint([name], [f"{to}.id"], name=f"fk_{table}_{name}", ondelete="CASCADE")
    return [sa.Column(name, WHOLE, nullable=False), key]


def _index(table: str, *columns: str) -> None:
    for column in columns:
        op.create_index(f"ix_{table}_{column}", table, [column])
