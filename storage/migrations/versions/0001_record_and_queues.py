"""The clinical record, the queues and the journal."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "alarms",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("subject", sa.Text(), nullable=False),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("raised_at", TIME, nullable=False),
        sa.Column("cleared_at", TIME),
        sa.Column("unsent", sa.JSON(), nullable=False),
        sa.Column("notify_at", TIME),
        sa.PrimaryKeyConstraint("id", name="pk_alarms"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_alarms_cleared_at", "alarms", ["cleared_at"])
    op.create_index("ix_alarms_notify_at", "alarms", ["notify_at"])
    op.create_table(
        "audit",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("at", TIME, nullable=False),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("item_id", WHOLE),
        sa.Column("ecg_id", WHOLE),
        sa.Column("detail", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_audit"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_audit_at", "audit", ["at"])
    op.create_index("ix_audit_ecg_id", "audit", ["ecg_id"])
    op.create_index("ix_audit_item_id", "audit", ["item_id"])
    op.create_table(
        "components",
        sa.Column("node", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("problem", sa.Text(), nullable=False),
        sa.Column("last_ok_at", TIME),
        sa.Column("reported_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint("node", "kind", "name", name="pk_components"),
    )
    op.create_table(
        "items",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("channel", sa.Text(), nullable=False),
        sa.Column("origin", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("size_bytes", WHOLE, nullable=False),
        sa.Column("file_key", sa.Text()),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("claims", sa.JSON(), nullable=False),
        sa.Column("backlog", sa.Boolean(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("shared_identity", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_items"),
        sa.UniqueConstraint("fingerprint", name="uq_items_fingerprint"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_items_received_at", "items", ["received_at"])
    op.create_index("ix_items_sha256", "items", ["sha256"])
    op.create_table(
        "patients",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("identifier", sa.Text(), nullable=False),
        sa.Column("issuer", sa.Text(), nullable=False),
        sa.Column("family_name", sa.Text(), nullable=False),
        sa.Column("given_name", sa.Text(), nullable=False),
        sa.Column("middle_name", sa.Text(), nullable=False),
        sa.Column("birth_date", sa.Date()),
        sa.Column("sex", sa.Text()),
        sa.Column("search_name", sa.Text(), nullable=False),
        sa.Column("registered", sa.Boolean(), nullable=False),
        sa.Column("merged_into_id", WHOLE),
        sa.Column("updated_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["merged_into_id"], ["patients.id"], name="fk_patients_merged_into_id"),
        sa.PrimaryKeyConstraint("id", name="pk_patients"),
        sa.UniqueConstraint("identifier", "issuer", name="uq_patients_identifier_issuer"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_patients_merged_into_id", "patients", ["merged_into_id"])
    op.create_index("ix_patients_search_name", "patients", ["search_name"])
    op.create_table(
        "orders",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("patient_id", WHOLE, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("placer_number", sa.Text(), nullable=False),
        sa.Column("filler_number", sa.Text(), nullable=False),
        sa.Column("accession", sa.Text(), nullable=False),
        sa.Column("visit", sa.Text(), nullable=False),
        sa.Column("study_uid", sa.Text(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("ordered_at", TIME, nullable=False),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_orders_patient_id"),
        sa.PrimaryKeyConstraint("id", name="pk_orders"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_orders_accession", "orders", ["accession"])
    op.create_index("ix_orders_filler_number", "orders", ["filler_number"])
    op.create_index("ix_orders_patient_id", "orders", ["patient_id"])
    op.create_index("ix_orders_placer_number", "orders", ["placer_number"])
    op.create_table(
        "ecgs",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("item_id", WHOLE, nullable=False),
        sa.Column("pages", sa.JSON(), nullable=False),
        sa.Column("content_hash", sa.Text(), nullable=False),
        sa.Column("claims", sa.JSON(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("hold_code", sa.Text()),
        sa.Column("hold_reason", sa.Text()),
        sa.Column("duplicate_of_id", WHOLE),
        sa.Column("patient_id", WHOLE),
        sa.Column("order_id", WHOLE),
        sa.Column("claimed_patient_id", sa.Text(), nullable=False),
        sa.Column("accession", sa.Text(), nullable=False),
        sa.Column("placer_number", sa.Text(), nullable=False),
        sa.Column("visit", sa.Text(), nullable=False),
        sa.Column("report_number", sa.Text(), nullable=False),
        sa.Column("study_uid", sa.Text(), nullable=False),
        sa.Column("cautions", sa.JSON(), nullable=False),
        sa.Column("received_at", TIME, nullable=False),
        sa.Column("acquired_at", TIME),
        sa.Column("version", WHOLE, nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("priority", sa.Text(), nullable=False),
        sa.Column("urgency", WHOLE, nullable=False),
        sa.Column("report_status", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["item_id"], ["items.id"], name="fk_ecgs_item_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["order_id"], ["orders.id"], name="fk_ecgs_order_id"),
        sa.ForeignKeyConstraint(["patient_id"], ["patients.id"], name="fk_ecgs_patient_id"),
        sa.PrimaryKeyConstraint("id", name="pk_ecgs"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_ecgs_accession", "ecgs", ["accession"])
    op.create_index("ix_ecgs_claimed_patient_id", "ecgs", ["claimed_patient_id"])
    op.create_index("ix_ecgs_content_hash", "ecgs", ["content_hash"])
    op.create_index("ix_ecgs_item_id", "ecgs", ["item_id"])
    op.create_index("ix_ecgs_order_id", "ecgs", ["order_id"])
    op.create_index("ix_ecgs_patient", "ecgs", ["patient_id", "received_at"])
    op.create_index("ix_ecgs_placer_number", "ecgs", ["placer_number"])
    op.create_index("ix_ecgs_received_at", "ecgs", ["received_at"])
    op.create_index(
        "ix_ecgs_report_status", "ecgs", ["report_status", "urgency", sa.literal_column("id DESC")]
    )
    op.create_index("ix_ecgs_state", "ecgs", ["state", "urgency", sa.literal_column("id DESC")])
    op.create_index("ix_ecgs_status", "ecgs", ["status", "urgency", sa.literal_column("id DESC")])
    op.create_index("ix_ecgs_worklist", "ecgs", ["urgency", sa.literal_column("id DESC")])
    op.create_table(
        "jobs",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("rank", WHOLE, nullable=False),
        sa.Column("item_id", WHOLE, nullable=False),
        sa.Column("ecg_id", WHOLE),
        sa.Column("actor", sa.Text(), nullable=False),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("crashes", WHOLE, nullable=False),
        sa.Column("attempts", WHOLE, nullable=False),
        sa.Column("due_at", TIME, nullable=False),
        sa.Column("lease", sa.Text()),
        sa.Column("lease_until", TIME),
        sa.ForeignKeyConstraint(["ecg_id"], ["ecgs.id"], name="fk_jobs_ecg_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["item_id"], ["items.id"], name="fk_jobs_item_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_jobs"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_jobs_created_at", "jobs", ["created_at"])
    op.create_index("ix_jobs_ecg_id", "jobs", ["ecg_id"])
    op.create_index("ix_jobs_item_id", "jobs", ["item_id"])
    op.create_index("ix_jobs_lease", "jobs", ["lease"])
    op.create_index("ix_jobs_rank_id", "jobs", ["rank", "id"])
    op.create_table(
        "results",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("ecg_id", WHOLE, nullable=False),
        sa.Column("version", WHOLE, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("change", sa.Text(), nullable=False),
        sa.Column("comment", sa.Text(), nullable=False),
        sa.Column("report_status", sa.Text(), nullable=False),
        sa.Column("addressee", sa.JSON(), nullable=False),
        sa.Column("bundle_key", sa.Text(), nullable=False),
        sa.Column("hints", sa.JSON(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("priority", sa.Text(), nullable=False),
        sa.Column("layout", sa.Text()),
        sa.Column("speed_mm_s", sa.Double()),
        sa.Column("limb_gain_mm_mv", sa.Double()),
        sa.Column("chest_gain_mm_mv", sa.Double()),
        sa.Column("assumptions", sa.JSON(), nullable=False),
        sa.Column("age_years", sa.Double()),
        sa.Column("sex", sa.Text()),
        sa.Column("heart_rate_bpm", sa.Double()),
        sa.Column("rr_ms", sa.Double()),
        sa.Column("pr_ms", sa.Double()),
        sa.Column("qrs_ms", sa.Double()),
        sa.Column("qt_ms", sa.Double()),
        sa.Column("qtc_ms", sa.Double()),
        sa.Column("qtc_fridericia_ms", sa.Double()),
        sa.Column("p_axis_deg", sa.Double()),
        sa.Column("qrs_axis_deg", sa.Double()),
        sa.Column("t_axis_deg", sa.Double()),
        sa.ForeignKeyConstraint(["ecg_id"], ["ecgs.id"], name="fk_results_ecg_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_results"),
        sa.UniqueConstraint("ecg_id", "version", name="uq_results_ecg_id_version"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "findings",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("result_id", WHOLE, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("score", sa.Double()),
        sa.Column("evidence", sa.Text(), nullable=False),
        sa.Column("alarm_priority", sa.Text()),
        sa.ForeignKeyConstraint(
            ["result_id"], ["results.id"], name="fk_findings_result_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_findings"),
    )
    op.create_index("ix_findings_name_state", "findings", ["name", "state"])
    op.create_index("ix_findings_result_id", "findings", ["result_id"])
    op.create_table(
        "lead_measurements",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("result_id", WHOLE, nullable=False),
        sa.Column("lead", sa.Text(), nullable=False),
        sa.Column("quality", sa.Double()),
        sa.Column("st_j_mv", sa.Double()),
        sa.Column("st_j60_mv", sa.Double()),
        sa.Column("p_mv", sa.Double()),
        sa.Column("q_mv", sa.Double()),
        sa.Column("r_mv", sa.Double()),
        sa.Column("s_mv", sa.Double()),
        sa.Column("t_mv", sa.Double()),
        sa.ForeignKeyConstraint(
            ["result_id"], ["results.id"], name="fk_lead_measurements_result_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_lead_measurements"),
    )
    op.create_index("ix_lead_measurements_result_id", "lead_measurements", ["result_id"])
    op.create_table(
        "outbox",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("ecg_id", WHOLE, nullable=False),
        sa.Column("result_id", WHOLE, nullable=False),
        sa.Column("destination", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("message_id", sa.Text(), nullable=False),
        sa.Column("rank", WHOLE, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("payload_key", sa.Text()),
        sa.Column("transaction_uid", sa.Text()),
        sa.Column("rejections", WHOLE, nullable=False),
        sa.Column("last_error", sa.Text()),
        sa.Column("peer_text", sa.Text()),
        sa.Column("delivered_at", TIME),
        sa.Column("attempts", WHOLE, nullable=False),
        sa.Column("due_at", TIME, nullable=False),
        sa.Column("lease", sa.Text()),
        sa.Column("lease_until", TIME),
        sa.ForeignKeyConstraint(["ecg_id"], ["ecgs.id"], name="fk_outbox_ecg_id", ondelete="CASCADE"),
        sa.ForeignKeyConstraint(
            ["result_id"], ["results.id"], name="fk_outbox_result_id", ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name="pk_outbox"),
        sqlite_autoincrement=True,
    )
    op.create_index("ix_outbox_ecg_id", "outbox", ["ecg_id"])
    op.create_index("ix_outbox_lease", "outbox", ["lease"])
    op.create_index("ix_outbox_message_id", "outbox", ["message_id"])
    op.create_index("ix_outbox_next", "outbox", ["state", "destination", "rank", "due_at"])
    op.create_index("ix_outbox_result_id", "outbox", ["result_id"])
    op.create_index("ix_outbox_transaction_uid", "outbox", ["transaction_uid"])
