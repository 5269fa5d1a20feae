"""Asks a person about the date of a critical ECG that came by a live channel and yet is old."""

from collections.abc import Iterator

from sqlalchemy import select
from sqlalchemy.orm import Session

from pipeline.priority import Priority
from storage.records import Ecg
from storage.states import EcgState

DATE_QUESTION = "date_question"


def date_alarms(session: Session) -> Iterator[tuple[str, str, str]]:
    """Kind, subject and text. A signature, or a date that a person confirms or corrects, ends it."""
    asked = select(Ecg.id, Ecg.state, Ecg.priority, Ecg.awaits_reading).where(
        Ecg.is_date_in_question.is_(True)
    )
    for ecg_id, state, priority, awaits_reading in session.execute(asked):
        if state == EcgState.RELEASED and priority == Priority.CRITICAL and awaits_reading:
            text = f"ECG {ecg_id} is critical, and dated long before it arrived. Confirm or correct its date."
            yield DATE_QUESTION, str(ecg_id), text
