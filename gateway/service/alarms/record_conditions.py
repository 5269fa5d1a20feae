"""What waits for a person's decision about an identity or a signed reading, for the alarms."""

from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from storage.records import ARCHIVE_URGENCY, Ecg
from storage.register import IdentityChange
from storage.states import IdentityChangeKind

CONTRADICTED = "contradicted"
QUESTION = "identity_question"
RECHECK = "recheck"


def recheck_alarms(session: Session) -> Iterator[tuple[str, str, str]]:
    """A further reason to look again makes a further alarm."""
    asked = select(Ecg.id, Ecg.urgency, Ecg.recheck, Ecg.recheck_at).where(Ecg.recheck > "")
    for ecg_id, urgency, reason, since in session.execute(asked):
        if since and urgency < ARCHIVE_URGENCY:
            subject = f"{ecg_id} since {since:%Y-%m-%dT%H:%M:%SZ}"
            yield RECHECK, subject, f"The signer of ECG {ecg_id} must look at it again. {reason}"


def identity_alarms(session: Session) -> Iterator[tuple[str, str, str]]:
    """Kind, subject and text, without patient data. Archive pages wait in the worklist and raise no alarm."""
    for ecg_id, urgency, reason in session.execute(
        select(Ecg.id, Ecg.urgency, Ecg.contradiction).where(Ecg.contradiction > "")
    ):
        if urgency < ARCHIVE_URGENCY:
            yield CONTRADICTED, str(ecg_id), f"ECG {ecg_id} may be in the wrong chart. {reason}"
    asked = select(IdentityChange).where(
        IdentityChange.kind == IdentityChangeKind.QUESTION, IdentityChange.ended_at.is_(None)
    )
    for change in session.scalars(asked):
        text = f"Identity change {change.id}: an HL7 message needs a decision. {change.question}"
        yield QUESTION, f"change {change.id}", text
