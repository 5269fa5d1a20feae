"""Who may use the console. Passwords, cookies and tokens are kept only as hashes."""

from datetime import datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now


class User(Base):
    """Never deleted, so that a name in the audit trail always means one person."""

    __tablename__ = "users"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    name: Mapped[str] = mapped_column(unique=True)
    full_name: Mapped[Blank]
    role: Mapped[str]
    """viewer, clerk, clinician or admin."""
    password_hash: Mapped[str]
    disabled: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[Now]
    signed_in_at: Mapped[datetime | None]
    provider_id: Mapped[Blank]
    """The EHR's ID for this person, for OBR-32."""
    oidc_subject: Mapped[str | None] = mapped_column(index=True, unique=True)
    """None for a local account."""


class SignIn(Base):
    __tablename__ = "sign_ins"

    secret_hash: Mapped[str] = mapped_column(primary_key=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    created_at: Mapped[Now]
    active_at: Mapped[Now]
    sealed_grant: Mapped[str | None]
    """The identity provider's tokens, encrypted with the cookie's secret, which only the browser has."""
    rechecked_at: Mapped[datetime | None]
    """When the identity provider was last asked whether the person still has a role."""

    user: Mapped[User] = relationship()


class ApiToken(Base):
    __tablename__ = "api_tokens"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    secret_hash: Mapped[str] = mapped_column(unique=True)
    user_id: Mapped[int] = mapped_column(ForeignKey("users.id"), index=True)
    label: Mapped[Blank]
    role: Mapped[str]
    """The token acts with this role or its user's, whichever is lower."""
    created_at: Mapped[Now]
    expires_at: Mapped[datetime]
    used_at: Mapped[datetime | None]

    user: Mapped[User] = relationship()


class PasswordAttempt(Base):
    """Written before a password is checked and removed if it was right, so guesses cannot race the limit."""

    __tablename__ = "password_attempts"

    id: Mapped[Id]
    at: Mapped[Now] = mapped_column(index=True)
    name_hash: Mapped[str]
    address: Mapped[str]
