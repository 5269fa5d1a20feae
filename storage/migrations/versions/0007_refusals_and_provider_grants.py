"""Refused callers, and what a sign-in needs to ask the identity provider again."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    key = ("listener", "address", "caller", "reason")
    op.create_table(
        "refusals",
        *(sa.Column(name, sa.Text(), nullable=False) for name in (*key, "cause")),
        sa.Column("count", WHOLE, nullable=False),
        sa.Column("first_at", TIME, nullable=False),
        sa.Column("last_at", TIME, nullable=False),
        sa.PrimaryKeyConstraint(*key, name="pk_refusals"),
    )
    op.create_index("ix_refusals_last_at", "refusals", ["last_at"])
    op.add_column("sign_ins", sa.Column("sealed_grant", sa.Text()))
    op.add_column("sign_ins", sa.Column("rechecked_at", TIME))
