"""When an ECG was recorded, from all that says so, and what is doubtful about that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, TAGS, Claim, print_among
from gateway.identity.claims.dates import DateOrder
from gateway.identity.printed.recording_time import AHEAD_OF_CLOCK, RECENT, Circumstances, Stay, printed_time
from gateway.identity.visit_lookup import visits_of
from storage.records import Ecg
from storage.register import Patient
from storage.states import DateBasis, VisitState

_SAME_OCCASION = timedelta(days=1)
_CLOCKS_DIFFER = timedelta(minutes=10)
_AT_ONCE = timedelta(minutes=20)
"""An ECG that arrives this soon after the second pass of a repeated hour is of that pass."""


@dataclass(frozen=True)
class Receipt:
    """When and where an ECG came in."""

    received_at: datetime
    backlog: bool = False
    is_paper: bool = True
    """False for a cart's own file, whose DICOM tags give the time of recording rather than of a scan."""
    issuer: str = ""
    """That of the folder or caller."""
    date_order: DateOrder | None = None
    """That of the folder."""
    set_time: datetime | None = None
    """A person's, which goes before all else."""
    came_with: Sequence[Claim] = ()
    """All its claims. Their times still hold where a person has overruled them about the patient."""


@dataclass(frozen=True)
class Dating:
    acquired_at: datetime | None = None
    basis: DateBasis = DateBasis.ARRIVAL
    cautions: tuple[str, ...] = ()
    is_old: bool = False
    """It came by a live channel, and yet is dated long before. That may be a wrong clock."""


def dating_of(
    session: Session, config: Config, claims: Sequence[Claim], receipt: Receipt, patient: Patient | None
) -> Dating:
    """The page's own time goes before that of a file's name, sidecar or tags."""
    if receipt.set_time:
        return Dating(receipt.set_time, DateBasis.STATED)
    claims = receipt.came_with or claims
    timed = [each for each in claims if each.acquired_at]
    stated = next((each for each in timed if each.source != TAGS or not receipt.is_paper), None)
    printed = print_among(claims)
    dating = Dating(timed[0].acquired_at if timed else None)
    if stated:
        dating = Dating(
            _pass(session, stated.acquired_at, stated.second_pass_at, receipt, patient), DateBasis.STATED
        )
    if printed and printed.header and printed.is_ecg and not (stated and stated.source == PERSON):
        on_page = printed_time(printed.header, _circumstances(session, config, receipt, patient))
        if on_page.at:
            at = _pass(session, on_page.at, on_page.second_pass_at, receipt, patient)
            dating = Dating(at, DateBasis.PRINTED, _given(on_page.caution, _disagreement(stated, on_page.at)))
        elif not stated:
            basis = DateBasis.UNSETTLED if on_page.is_old else DateBasis.ARRIVAL
            dating = Dating(
                dating.acquired_at, basis, _given(on_page.caution), on_page.is_old and not receipt.backlog
            )
    return _with_doubts(dating, receipt)


def _circumstances(
    session: Session, config: Config, receipt: Receipt, patient: Patient | None
) -> Circumstances:
    visits = visits_of(session, patient) if patient else []
    stays: list[Stay] = [
        (visit.began_at, receipt.received_at if visit.state == VisitState.ACTIVE else visit.updated_at)
        for visit in visits
        if visit.state in (VisitState.ACTIVE, VisitState.ENDED)
    ]
    return Circumstances(
        receipt.received_at,
        config.zone,
        not receipt.backlog,
        receipt.date_order or config.identity.date_order,
        stays,
        patient.birth_date if patient else None,
    )


def _pass(
    session: Session,
    first: datetime | None,
    second: datetime | None,
    receipt: Receipt,
    patient: Patient | None,
) -> datetime | None:
    """In the repeated hour, an ECG that arrives after another is taken to be the later of the two."""
    if second is None or second > receipt.received_at + _CLOCKS_DIFFER:
        return first
    earlier = select(Ecg.id).where(
        Ecg.patient_id == (patient.id if patient else -1),
        Ecg.received_at < receipt.received_at,
        Ecg.acquired_at > first,
        Ecg.acquired_at <= second,
    )
    is_second = receipt.received_at - second < _AT_ONCE or session.scalar(earlier.limit(1))
    return second if is_second else first


def _disagreement(stated: Claim | None, printed_at: datetime) -> str:
    if stated and stated.acquired_at and abs(stated.acquired_at - printed_at) > _SAME_OCCASION:
        return f"The date is the one printed on the page. The {stated.source} gives another."
    return ""


def _with_doubts(dating: Dating, receipt: Receipt) -> Dating:
    at = dating.acquired_at
    if at and at > receipt.received_at + AHEAD_OF_CLOCK:
        caution = "The ECG's date lies in the future. Check the clock of the device."
        return replace(dating, cautions=(*dating.cautions, caution))
    if at and at < receipt.received_at - RECENT and not receipt.backlog:
        days = (receipt.received_at - at).days
        caution = (
            f"The ECG's date is {days} days before it arrived. It is old, or the device's clock is wrong."
        )
        return replace(dating, cautions=(*dating.cautions, caution), is_old=True)
    return dating


def _given(*cautions: str) -> tuple[str, ...]:
    return tuple(filter(None, cautions))
