"""The callers and messages that the listeners have lately turned away."""

from sqlalchemy.orm import Mapped, mapped_column

from storage.base import Base, Now


class RefusalCount(Base):
    """All the refusals of one caller for one reason."""

    __tablename__ = "refusals"

    listener: Mapped[str] = mapped_column(primary_key=True)
    address: Mapped[str] = mapped_column(primary_key=True)
    caller: Mapped[str] = mapped_column(primary_key=True)
    """The calling AE title or the user. Empty if it did not get as far as naming itself."""
    reason: Mapped[str] = mapped_column(primary_key=True)
    cause: Mapped[str]
    """Of the last one. Never holds patient data."""
    count: Mapped[int]
    first_at: Mapped[Now]
    last_at: Mapped[Now] = mapped_column(index=True)
