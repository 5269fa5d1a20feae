"""When an ECG was recorded, and how sure that is."""

from datetime import datetime

from storage.records import Ecg
from storage.states import DATED, DateBasis


def recorded_at(ecg: Ecg) -> datetime:
    return ecg.acquired_at or ecg.received_at


def is_scan_time(ecg: Ecg) -> bool:
    """Whether `recorded_at` is only when the paper was scanned or received."""
    return not (ecg.date_basis in DATED or ecg.is_redated)


def is_undated(ecg: Ecg) -> bool:
    """A live scan is about as old as its ECG, unless it says otherwise. A backlog page is of any age."""
    return is_scan_time(ecg) and (ecg.item.backlog or ecg.date_basis == DateBasis.UNSETTLED)
