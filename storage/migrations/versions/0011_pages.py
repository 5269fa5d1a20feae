"""The pages of each file, and the files of a container that get no result."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "pages",
        sa.Column("item_id", WHOLE, sa.ForeignKey("items.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", WHOLE, primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("thumbnail_key", sa.Text()),
    )
    op.create_table(
        "left_out_files",
        sa.Column("id", WHOLE, primary_key=True),
        sa.Column("item_id", WHOLE, sa.ForeignKey("items.id", ondelete="CASCADE"), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("file_key", sa.Text(), nullable=False),
    )
    op.create_index("ix_left_out_files_item_id", "left_out_files", ["item_id"])
