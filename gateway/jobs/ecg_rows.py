"""The row of an ECG that a worker has found, before anything is decided about its patient."""

from sqlalchemy.orm import Session

from gateway.identity.claims.claim import Claim, combined, to_json
from gateway.identity.printed.numbers import numbers_on, spellings
from gateway.jobs.task_types import FoundEcg
from gateway.runtime.installation import SYSTEM
from storage.journal import audit
from storage.records import Ecg, Item, PrintedNumber, Result, urgency_of
from storage.states import EcgState, ReportStatus


def new_ecg(session: Session, item: Item, row: Result, found: FoundEcg, claims: list[Claim]) -> Ecg:
    """The caller adds `row` as its first version."""
    ecg = Ecg(
        item=item,
        state=EcgState.HELD,
        received_at=item.received_at,
        status=row.status,
        priority=row.priority,
        urgency=urgency_of(row.priority, backlog=item.backlog),
        report_status=ReportStatus.PRELIMINARY,
    )
    describe(ecg, item, found, claims)
    session.add(ecg)
    session.flush()
    audit(
        session, SYSTEM, "analyzed", item_id=item.id, ecg_id=ecg.id, status=row.status, priority=row.priority
    )
    return ecg


def describe(ecg: Ecg, item: Item, found: FoundEcg, claims: list[Claim]) -> None:
    ecg.pages = list(found.result.pages)
    ecg.claims = to_json(claims)
    ecg.content_hash = found.content_hash or "-".join([item.sha256, *map(str, ecg.pages)])
    ecg.was_decoded = bool(found.content_hash)
    ecg.claimed_patient_id = combined(claims).patient_id
    numbers = {
        text
        for claim in claims
        if claim.header
        for each in numbers_on(claim.header)
        for text in spellings(each)
    }
    known = {row.number: row for row in ecg.printed_numbers}
    ecg.printed_numbers = [known.get(number) or PrintedNumber(number=number) for number in sorted(numbers)]
