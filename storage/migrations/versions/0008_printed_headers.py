"""What filing a page by its print needs: keys for names, the printed numbers, and the basis of each date."""

import re
from typing import Any

import sqlalchemy as sa
from alembic import op
from anyascii import anyascii

revision = "0008"
down_revision = "0007"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
ECGS = sa.table(
    "ecgs",
    sa.column("id"),
    sa.column("claims", sa.JSON),
    sa.column("pages", sa.JSON),
    sa.column("date_basis"),
)
PATIENTS = sa.table("patients", *map(sa.column, ("id", "family_name", "given_name", "name_key")))
TITLES = {"mr", "mrs", "ms", "miss", "mme", "mlle", "herr", "frau", "sr", "sra", "sig", "jr", "dr", "prof"}
NOWHERE = {"page": 1, "left_mm": 0, "top_mm": 0, "right_mm": 0, "bottom_mm": 0}
OLD_CONFIDENCE = 0.8
"""Legible but not sure, which is how these readings were treated."""


def upgrade() -> None:
    op.add_column("ecgs", sa.Column("date_basis", sa.Text(), nullable=False, server_default="arrival"))
    op.add_column(
        "ecgs", sa.Column("is_date_in_question", sa.Boolean(), nullable=False, server_default=sa.false())
    )
    op.add_column("patients", sa.Column("name_key", sa.Text(), nullable=False, server_default=""))
    op.create_table(
        "printed_numbers",
        sa.Column("ecg_id", WHOLE, sa.ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("number", sa.Text(), primary_key=True),
    )
    _key_names()
    _set_date_bases()
    _turn_printed_ids_into_headers()
    for table, column in (
        ("ecgs", "is_date_in_question"),
        ("patients", "name_key"),
        ("patients", "birth_date"),
        ("printed_numbers", "number"),
    ):
        op.create_index(f"ix_{table}_{column}", table, [column])


def _key_names() -> None:
    rows = op.get_bind().execute(sa.select(PATIENTS.c.id, PATIENTS.c.family_name, PATIENTS.c.given_name))
    _update(PATIENTS, "name_key", {row: _name_key(f"{family} {given}") for row, family, given in rows})


def _name_key(name: str) -> str:
    plain = re.sub("['`]", "", anyascii(name).lower().translate(str.maketrans("015", "ois")))
    words = re.findall("[a-z]+", plain)
    words = [word for word in words if word not in TITLES] or words
    for spelling, same in (("ae", "a"), ("oe", "o"), ("ue", "u"), ("rn", "m"), ("l", "i")):
        words = [word.replace(spelling, same) for word in words]
    return " ".join(sorted(words))


def _set_date_bases() -> None:
    """The DICOM tags of a picture give only the time of its scan."""
    timed = sa.select(ECGS.c.id, ECGS.c.claims, ECGS.c.pages).where(sa.text("acquired_at IS NOT NULL"))
    stated = {
        row: "stated"
        for row, claims, pages in op.get_bind().execute(timed)
        if any("acquired_at" in each and (each["source"] != "DICOM tags" or not pages) for each in claims)
    }
    _update(ECGS, "date_basis", stated)


def _turn_printed_ids_into_headers() -> None:
    having = sa.select(ECGS.c.id, ECGS.c.claims).where(sa.cast(ECGS.c.claims, sa.Text).like('%"printed ID"%'))
    _update(ECGS, "claims", {row: _with_header(claims) for row, claims in op.get_bind().execute(having)})


def _with_header(claims: list[dict[str, Any]]) -> list[dict[str, Any]]:
    ids = [
        {"text": each["patient_id"], "place": NOWHERE, "confidence": OLD_CONFIDENCE, "label": "own"}
        for each in claims
        if each["source"] == "printed ID"
    ]
    others = [each for each in claims if each["source"] != "printed ID"]
    return [*others, {"source": "print", "header": {"ids": ids}}] if ids else others


def _update(table: sa.TableClause, column: str, values: dict[int, Any]) -> None:
    statement = table.update().where(table.c.id == sa.bindparam("row")).values({column: sa.bindparam("new")})
    if values:
        op.get_bind().execute(statement, [{"row": row, "new": value} for row, value in values.items()])
