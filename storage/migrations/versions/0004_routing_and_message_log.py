"""The sites of items, ECGs without a route, paused destinations and the message log."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "item_sites",
        sa.Column("item_id", WHOLE, nullable=False),
        *_texts("issuer", "facility"),
        _owned_by("item_sites", "item_id", "items"),
        sa.PrimaryKeyConstraint("item_id", name="pk_item_sites"),
    )
    op.create_table(
        "unrouted",
        sa.Column("ecg_id", WHOLE, nullable=False),
        _owned_by("unrouted", "ecg_id", "ecgs"),
        sa.PrimaryKeyConstraint("ecg_id", name="pk_unrouted"),
    )
    op.create_table(
        "pauses",
        *_texts("destination", "actor"),
        sa.Column("since", TIME, nullable=False),
        sa.PrimaryKeyConstraint("destination", name="pk_pauses"),
    )
    op.create_table(
        "exchanges",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("at", TIME, nullable=False),
        *_texts("direction", "protocol", "peer", "kind", "message_id", "patient_id"),
        sa.Column("item_id", WHOLE),
        sa.Column("ecg_id", WHOLE),
        *_texts("outcome", "problem"),
        sa.Column("tries", WHOLE, nullable=False),
        *_texts("text", "answer"),
        sa.Column("payload_key", sa.Text()),
        _owned_by("exchanges", "item_id", "items"),
        _owned_by("exchanges", "ecg_id", "ecgs"),
        sa.PrimaryKeyConstraint("id", name="pk_exchanges"),
        sqlite_autoincrement=True,
    )
    for column in ("at", "item_id", "ecg_id"):
        op.create_index(f"ix_exchanges_{column}", "exchanges", [column])


def _texts(*names: str) -> list[sa.Column[str]]:
    return [sa.Column(name, sa.Text(), nullable=False) for name in names]


def _owned_by(table: str, column: str, owner: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{owner}.id"], name=f"fk_{table}_{column}", ondelete="CASCADE")
