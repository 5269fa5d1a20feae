"""When an ECG was recorded, and how sure that is."""

from datetime import datetime

from gateway.identity.claims.claim import TAGS
from storage.records import Ecg


def recorded_at(ecg: Ecg) -> datetime:
    return ecg.acquired_at or ecg.received_at


def is_scan_time(ecg: Ecg) -> bool:
    """Whether `recorded_at` is only when the paper was scanned or received."""
    # The tags of a DICOM image tell when the paper was scanned.
    stated = any("acquired_at" in each and (each["source"] != TAGS or not ecg.pages) for each in ecg.claims)
    return not (stated or ecg.is_redated)


def is_undated(ecg: Ecg) -> bool:
    """A live scan is about as old as its ECG. A backlog page may be of any age."""
    return ecg.item.backlog and is_scan_time(ecg)
