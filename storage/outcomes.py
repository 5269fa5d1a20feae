"""One narrow row for each ECG, from which the Agreement page is counted."""

from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import Base

OTHERS = "others"


class Outcome(Base):
    """Repeats what the ECG's versions say. If the table is emptied, it is filled again from them."""

    __tablename__ = "outcomes"

    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True)
    result_id: Mapped[int] = mapped_column(index=True)
    """Every result up to the highest of these has been taken into account."""
    received_s: Mapped[float]
    """Since 1970, as is `signed_s`: a hundred thousand dates would take long to parse."""
    signed_s: Mapped[float | None]
    """The first signature."""
    source: Mapped[str]
    backlog: Mapped[bool]
    sex: Mapped[str | None]
    age_years: Mapped[float | None]
    software_version: Mapped[str]
    was_unreadable: Mapped[bool]
    was_held: Mapped[bool]
    was_filed_by_print: Mapped[bool]
    machine_priority: Mapped[str]
    machine_states: Mapped[dict[str, Any]]
    """Of the first reading: the state of each finding and statement, by its code or else under OTHERS."""
    signed_priority: Mapped[str | None]
    """None unless a signature stands."""
    signed_states: Mapped[dict[str, Any]]
