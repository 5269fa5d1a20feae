"""The one step that ends each change to the record, and derives all that follows from it."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.filing.comparisons import compare_again, followers_of
from gateway.record.filing.demographics import needs_triage
from gateway.record.outbox.messages import is_standing, messages_of
from gateway.record.outbox.reconcile import reconcile_outbox
from gateway.record.register.orders import note_answers
from gateway.record.results import critical_results
from gateway.record.results.addressee import addressee_of
from gateway.record.results.versions import changed_ecgs, pending_job
from gateway.runtime.installation import SYSTEM, Gateway
from storage.jobs import CORRECTION_RANK, Job
from storage.records import Ecg
from storage.states import SIGNED, UNDELIVERED, EcgState, JobKind


@contextmanager
def changing(gateway: Gateway) -> Iterator[Session]:
    """A transaction that changes facts. It ends by reconciling each ECG that got a version or a `touch`."""
    with gateway.database.writing() as session:
        yield session
        reconcile(session, gateway.config)


def reconcile(session: Session, config: Config) -> None:
    """Derives the orders' states, the comparisons, the triage and the messages of the changed ECGs."""
    changed = changed_ecgs(session)
    for ecg in list(changed):
        for follower in followers_of(session, ecg):
            compare_again(session, follower, ecg)
    for ecg in changed:
        if ecg.order:
            note_answers(session, ecg.order)
        if ecg.awaits_sending:
            critical_results.start_clock(session, config, ecg)
        is_being_read = pending_job(session, ecg) is not None
        if not is_being_read and _is_to_be_triaged(session, ecg):
            session.add(Job(kind=JobKind.TRIAGE, rank=CORRECTION_RANK, item=ecg.item, ecg=ecg, actor=SYSTEM))
            is_being_read = True
        # No reading by the machine changes a signed report, so that need not wait for one.
        reconcile_outbox(session, config, ecg, is_ready=not is_being_read or ecg.report_status in SIGNED)
    changed.clear()


def _is_to_be_triaged(session: Session, ecg: Ecg) -> bool:
    """Whether the ECG is about to go out with another age or sex than it was triaged with."""
    if ecg.state != EcgState.RELEASED or ecg.triage_failed or not needs_triage(ecg):
        return False
    addressee = addressee_of(ecg)
    assert addressee
    waiting = (each for each in messages_of(session, ecg) if each.state in UNDELIVERED and is_standing(each))
    return ecg.awaits_sending or any(each.sent_to.patient != addressee.patient for each in waiting)
