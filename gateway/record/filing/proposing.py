"""What an ECG's page prints, and whom that proposes while the ECG is held."""

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import from_json, print_among
from gateway.identity.printed.proposals import Proposal, proposals
from gateway.identity.printed.suspects import Register
from pipeline.printed_header import PrintedHeader
from storage.records import Ecg
from storage.routing import site_of
from storage.states import EcgState, HoldCode


def header_of(ecg: Ecg) -> PrintedHeader:
    """Empty for a digital recording."""
    printed = print_among(from_json(ecg.claims))
    return (printed and printed.header) or PrintedHeader()


def proposals_for(session: Session, config: Config, ecg: Ecg) -> list[Proposal]:
    """Best first. There are none for an ECG that has its patient."""
    if ecg.state != EcgState.HELD or ecg.hold_code == HoldCode.NO_DATE:
        return []
    register = Register(session, config.identity, site_of(session, ecg.item_id).issuer)
    return proposals(register, header_of(ecg), ecg.received_at.astimezone(config.zone).date())
