"""The coded lines of a reading, and the territory of a finding."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("overreads", sa.Column("lines", sa.JSON()))
    op.add_column("findings", sa.Column("territory", sa.Text()))
