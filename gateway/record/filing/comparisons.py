"""Compares an ECG again when its prior has changed."""

from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.record.results import priors
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version, touch
from gateway.runtime.installation import SYSTEM
from pipeline.priority import Priority
from storage.base import now
from storage.journal import audit
from storage.outbox import Message
from storage.records import Ecg
from storage.states import SIGNED, Change, EcgState

_RECENT = timedelta(hours=24)
"""After this, an ECG is not compared again merely because a nearer prior has turned up."""


def followers_of(session: Session, ecg: Ecg) -> list[Ecg]:
    """The ECGs whose prior it is, was in a report that has been sent, or may have become."""
    compared = session.scalars(select(Ecg).where(Ecg.prior_id == ecg.id))
    reported = session.scalars(select(Ecg).join(Message).where(Message.prior_id == ecg.id))
    return list(dict.fromkeys([*compared, *reported, *priors.next_ecgs(session, ecg, now() - _RECENT)]))


def compare_again(session: Session, ecg: Ecg, changed: Ecg) -> None:
    """Adds a version if the change to the other ECG has taken this one's prior, or brought a better one."""
    if ecg.state != EcgState.RELEASED or ecg.contradiction:
        return
    if not priors.rests_on_a_prior(session, ecg, ecg.current) or _has_better_comparison(
        session, ecg, changed
    ):
        row = add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.COMPARED)
        audit(session, SYSTEM, Change.COMPARED, ecg_id=ecg.id, version=ecg.version, prior=row.prior_id)
    elif changed.id != ecg.prior_id and any(row.prior_id == changed.id for row in ecg.results):
        # A chart may still hold the version that was compared with it.
        touch(session, ecg)


def _has_better_comparison(session: Session, ecg: Ecg, changed: Ecg) -> bool:
    row = ecg.current
    if row.report_status in SIGNED or ecg.received_at < now() - _RECENT:
        return False
    old = row.comparison
    new = priors.comparison_for(session, ecg, row)
    if old is None or new is None:
        return old is not new
    if changed.item.backlog and old["prior_id"] != new["prior_id"]:
        # A backlog can bring a hundred priors, each nearer than the last.
        old_codes, new_codes = (
            {each["code"] for each in comparison["changes"] if each["priority"] != Priority.ROUTINE}
            for comparison in (old, new)
        )
        return old_codes != new_codes
    old_texts, new_texts = ({each["text"] for each in comparison["changes"]} for comparison in (old, new))
    return old["prior_id"] != new["prior_id"] or old_texts != new_texts
