"""Finds the order that an ECG answers, and tells an ECG order from any other."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import Claim
from gateway.identity.identifiers import Authority, Components, may_be_one, text_at
from storage.register import Order, Patient
from storage.states import OrderState

_EARLY_FOR_ORDER = timedelta(hours=12)
_CARDIOGRAPHY = "EC"
# CPT, LOINC and SNOMED CT for a resting ECG.
_ECG_CODES = {
    "93000",
    "93005",
    "93010",
    "11524-6",
    "34534-8",
    "28010-7",
    "29303009",
    "268400002",
    "164847006",
}
_ECG_WORDS = re.compile(r"(?i)(?<![a-z])e[ck]g(?![a-z])|[eé]le[ck]?t+ro[ck]ardiogra|12[ -]?lead")
_NOT_AT_REST = re.compile(
    r"(?i)holter|stress|exercise|treadmill|ergomet|belastung|effort|ambulatory (?:e[ck]g|ele)|langzeit"
    r"|monitor|telemetr|(?:24|48|72) ?-?h|event rec|gated|gating|trigger|signal.averaged|electrodes"
    r"|fo?etal|echo"
)
_OTHER_TESTS = re.compile(r"(?i)\b(?:trop\w*|blood|serum|plasma|urine|culture|x-?ray|cxr|ct|mri|echo\w*)\b")
# From HL7 table 0074: laboratories, imaging, pharmacy and therapy.
_OTHER_SECTIONS = {
    *("LAB", "CH", "HM", "MB", "BLB", "SP", "BG", "CP", "IMM", "MCB", "MYC", "OSL", "SR", "TX", "VR"),
    *("RAD", "RX", "XRC", "CT", "NMR", "NMS", "US", "CUS", "OUS", "RUS", "VUS"),
    *("PHR", "RT", "PT", "OT", "EN", "AU"),
}


def is_ecg_order(codes: Collection[str], service: Components, section: str = "") -> bool:
    """`service` is OBR-4 and `section` OBR-24."""
    stated = {text_at(service, 0), text_at(service, 3)}
    if codes:
        return bool(stated & {*codes})
    if section.upper() in _OTHER_SECTIONS:
        return False
    if stated & _ECG_CODES:
        return True
    words = _words(service)
    if _NOT_AT_REST.search(words):
        return False
    return section.upper() == _CARDIOGRAPHY or bool(_ECG_WORDS.search(words))


def may_be_ecg_order(codes: Collection[str], service: Components, section: str) -> bool:
    """A site's own code says nothing to us. Such an order is kept for an ECG that names it."""
    is_other = codes or section.upper() in _OTHER_SECTIONS or _OTHER_TESTS.search(_words(service))
    return is_ecg_order(codes, service, section) or not is_other


def is_for_ecg(config: Config, order: Order) -> bool:
    if order.is_ecg is None:
        return is_ecg_order(config.hl7.order_codes, order.details.get("service", []))
    return order.is_ecg


def namespace_of(number: Components | None) -> Authority:
    """Of a placer or filler number."""
    return Authority(text_at(number, 1), text_at(number, 2))


def orders_by_number(session: Session, claim: Claim) -> list[Order]:
    """Newest first. Cancelled ones only if there is no other."""
    tests = [Order.accession == claim.accession] if claim.accession else []
    if claim.order_number:
        tests += [Order.placer_number == claim.order_number, Order.filler_number == claim.order_number]
    if not tests:
        return []
    orders = sorted(session.scalars(select(Order).where(or_(*tests))), key=lambda order: -order.id)
    return [order for order in orders if order.state != OrderState.CANCELLED] or orders


def rivals(orders: Sequence[Order], claim: Claim, chart: Patient) -> list[Order]:
    """Other patients' orders, but for those that share a number with the chart's own in another namespace."""
    own = [space for order in orders if order.patient is chart for space in _namespaces(order, claim)]

    def is_namesake(order: Order) -> bool:
        if not own or (claim.accession and order.accession == claim.accession):
            return False
        return not any(may_be_one(ours, theirs) for ours in own for theirs in _namespaces(order, claim))

    return [order for order in orders if order.patient is not chart and not is_namesake(order)]


def open_orders(session: Session, config: Config, patient: Patient, recorded_at: datetime) -> list[Order]:
    """The ECG orders that an ECG of that time could answer."""
    orders = session.scalars(
        select(Order).where(Order.patient_id == patient.id, Order.state == OrderState.OPEN)
    )
    return [order for order in orders if is_for_ecg(config, order) and is_timely(config, order, recorded_at)]


def is_timely(config: Config, order: Order, recorded_at: datetime) -> bool:
    """An emergency ECG is often ordered afterwards."""
    earliest = recorded_at - timedelta(days=config.identity.order_days)
    return earliest <= order.ordered_at <= recorded_at + _EARLY_FOR_ORDER


def _words(service: Components) -> str:
    return " ".join(text_at(service, index) for index in (0, 1, 3, 4))


def _namespaces(order: Order, claim: Claim) -> list[Authority]:
    numbers = (("placer", order.placer_number), ("filler", order.filler_number))
    return [
        namespace_of(order.details.get(name))
        for name, value in numbers
        if value and value == claim.order_number
    ]
