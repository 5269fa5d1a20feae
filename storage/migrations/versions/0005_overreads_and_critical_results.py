"""Clinicians' readings, comparisons with priors, critical results, and the reading list."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_tables()
    _add_columns()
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


def _fill_the_reading_list() -> None:
    ecgs = sa.table("ecgs", *map(sa.column, ("id", "version", "report_status", "awaits_reading", "ward")))
    results = sa.table("results", sa.column("ecg_id"), sa.column("version"), sa.column("addressee", sa.JSON))
    ward = sa.select(results.c.addressee["details", "location", 0].as_string()).where(
        results.c.ecg_id == ecgs.c.id, results.c.version == ecgs.c.version
    )
    op.execute(
        ecgs.update().values(
            awaits_reading=ecgs.c.report_status == "P", ward=sa.func.coalesce(ward.scalar_subquery(), "")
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


def _required(kind: sa.types.TypeEngine, *names: str) -> list[sa.Column]:  # type: ignore[type-arg]
    return [sa.Column(name, kind, nullable=False) for name in names]


def _of_an_ecg(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(["ecg_id"], ["ecgs.id"], name=f"fk_{table}_ecg_id", ondelete="CASCADE")
