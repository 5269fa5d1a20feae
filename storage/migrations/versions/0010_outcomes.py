"""The release that made each reading, and the rows of the Agreement page, which the service fills."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.add_column("results", sa.Column("software_version", sa.Text(), nullable=False, server_default=""))
    op.create_table(
        "outcomes",
        sa.Column("ecg_id", WHOLE, sa.ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("result_id", WHOLE, nullable=False),
        sa.Column("received_s", sa.Double(), nullable=False),
        sa.Column("signed_s", sa.Double()),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("backlog", sa.Boolean(), nullable=False),
        sa.Column("sex", sa.Text()),
        sa.Column("age_years", sa.Double()),
        sa.Column("software_version", sa.Text(), nullable=False),
        sa.Column("was_unreadable", sa.Boolean(), nullable=False),
        sa.Column("was_held", sa.Boolean(), nullable=False),
        sa.Column("was_filed_by_print", sa.Boolean(), nullable=False),
        sa.Column("machine_priority", sa.Text(), nullable=False),
        sa.Column("machine_states", sa.JSON(), nullable=False),
        sa.Column("signed_priority", sa.Text()),
        sa.Column("signed_states", sa.JSON(), nullable=False),
    )
    op.create_index("ix_outcomes_result_id", "outcomes", ["result_id"])
