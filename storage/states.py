"""The states that rows pass through, with the steps between them, and the other closed sets of values.

Each is stored as its text. The tables refuse a step that is not listed here.
"""

from collections.abc import Mapping
from enum import StrEnum
from typing import TypeVar

S = TypeVar("S", bound=StrEnum)


class Channel(StrEnum):
    """How an item came."""

    FOLDER = "folder"
    DICOM = "dicom"
    UPLOAD = "upload"


class EcgState(StrEnum):
    HELD = "held"
    RELEASED = "released"
    DUPLICATE = "duplicate"
    DISCARDED = "discarded"


class HoldCode(StrEnum):
    NO_IDENTITY = "no_identity"
    NO_ORDER = "no_order"
    CONFLICT = "conflict"
    WITHDRAWN = "withdrawn"
    """Taken back from a patient. Only a person releases it again."""


class OrderState(StrEnum):
    OPEN = "open"
    COMPLETED = "completed"
    CANCELLED = "cancelled"


class ReportStatus(StrEnum):
    """HL7's result status."""

    PRELIMINARY = "P"
    FINAL = "F"
    CORRECTED = "C"
    RETRACTED = "W"


class Change(StrEnum):
    """What made a version of a result."""

    ANALYZED = "analyzed"
    ASSIGNED = "assigned"
    RETRIAGED = "retriaged"
    REPROCESSED = "reprocessed"
    CORRECTED = "corrected"
    CONFIRMED = "confirmed"
    OVERRULED = "overruled"
    WITHDRAWN = "withdrawn"


class JobKind(StrEnum):
    ANALYZE = "analyze"
    REPROCESS = "reprocess"
    TRIAGE = "triage"


class MessageKind(StrEnum):
    ORU = "oru"
    RETRACTION = "retraction"
    WAVEFORM = "waveform"
    SOURCE = "source"
    REPORT = "report"
    REJECTION_NOTE = "rejection_note"


class MessageState(StrEnum):
    PENDING = "pending"
    AWAITING = "awaiting"
    """Sent, and not yet confirmed."""
    DELIVERED = "delivered"
    PARKED = "parked"
    CANCELLED = "cancelled"


STORED_ENUMS = (
    Channel,
    EcgState,
    HoldCode,
    OrderState,
    ReportStatus,
    Change,
    JobKind,
    MessageKind,
    MessageState,
)
SIGNED = (ReportStatus.FINAL, ReportStatus.CORRECTED)
UNDELIVERED = (MessageState.PENDING, MessageState.AWAITING, MessageState.PARKED)
WORST_FIRST = (MessageState.PARKED, MessageState.PENDING, MessageState.AWAITING, MessageState.DELIVERED)

ECG_STEPS = {
    EcgState.HELD: {EcgState.RELEASED, EcgState.DUPLICATE, EcgState.DISCARDED},
    # The only way out of a chart is a retraction, which holds the ECG.
    EcgState.RELEASED: {EcgState.HELD},
    EcgState.DUPLICATE: {EcgState.HELD, EcgState.RELEASED},
    EcgState.DISCARDED: {EcgState.HELD, EcgState.RELEASED, EcgState.DUPLICATE},
}
ORDER_STEPS = {
    OrderState.OPEN: {OrderState.COMPLETED, OrderState.CANCELLED},
    OrderState.COMPLETED: {OrderState.OPEN, OrderState.CANCELLED},
    OrderState.CANCELLED: {OrderState.OPEN, OrderState.COMPLETED},
}
MESSAGE_STEPS = {
    MessageState.PENDING: {
        MessageState.AWAITING,
        MessageState.DELIVERED,
        MessageState.PARKED,
        MessageState.CANCELLED,
    },
    MessageState.AWAITING: {
        MessageState.PENDING,
        MessageState.DELIVERED,
        MessageState.PARKED,
        MessageState.CANCELLED,
    },
    MessageState.PARKED: {MessageState.PENDING, MessageState.DELIVERED, MessageState.CANCELLED},
    # It was on the wire when it was cancelled.
    MessageState.CANCELLED: {MessageState.DELIVERED},
    # The receiver stored it, and its application refused it afterwards.
    MessageState.DELIVERED: {MessageState.PARKED},
}


class ForbiddenStepError(RuntimeError):
    """A fault in the program: it tried to move a row to a state that cannot follow its present one."""


def stepped(steps: Mapping[S, set[S]], present: S | None, wanted: S) -> S:
    """Returns `wanted` if it may follow. A new row, whose `present` is None, may begin in any state."""
    if present is not None and wanted != present and wanted not in steps[present]:
        raise ForbiddenStepError(f"{type(wanted).__name__} cannot go from {present} to {wanted}")
    return wanted
