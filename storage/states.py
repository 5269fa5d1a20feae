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
    DICOMWEB = "dicomweb"


class PageKind(StrEnum):
    ECG = "ecg"
    STRIP = "strip"
    UNREADABLE = "unreadable"
    BLANK = "blank"
    DOCUMENT = "document"


class EcgState(StrEnum):
    HELD = "held"
    RELEASED = "released"
    DUPLICATE = "duplicate"
    DISCARDED = "discarded"


class HoldCode(StrEnum):
    NO_IDENTITY = "no_identity"
    NO_ORDER = "no_order"
    UNKNOWN_PATIENT = "unknown_patient"
    CONFLICT = "conflict"
    NO_DATE = "no_date"
    WITHDRAWN = "withdrawn"
    """Taken back from a patient. Only a person releases it again."""
    REGROUPED = "regrouped"
    """A person has said which pages it is on, and has yet to say whose it is."""


class DateBasis(StrEnum):
    """What the date of an ECG rests on."""

    ARRIVAL = "arrival"
    """Only the time of its scan or receipt is known."""
    UNSETTLED = "unsettled"
    """The same, but the page shows that it is older."""
    STATED = "stated"
    """By a cart's file, a file name, a sidecar or a person."""
    PRINTED = "printed"


class OrderState(StrEnum):
    OPEN = "open"
    SUSPENDED = "suspended"
    """Put on hold, gone from the Modality Worklist, or of a patient who is in doubt."""
    COMPLETED = "completed"
    CANCELLED = "cancelled"


class VisitState(StrEnum):
    PLANNED = "planned"
    ACTIVE = "active"
    ENDED = "ended"
    CANCELLED = "cancelled"


class IdentityChangeKind(StrEnum):
    MERGE = "merge"
    ID_CHANGE = "id_change"
    MOVE = "move"
    """Of an account or a visit, from one patient to another."""
    QUESTION = "question"
    """News that could not be applied, and that a person has to look into."""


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
    REDATED = "redated"
    COMPARED = "compared"
    """Its prior is another ECG now, or none, or was read differently."""
    REVERTED = "reverted"
    """A person went back to the trace of an older version."""
    RESTORED = "restored"
    """The upgrade put back a signature that a later version of release 1.0.0 had displaced."""


class JobKind(StrEnum):
    ANALYZE = "analyze"
    REPROCESS = "reprocess"
    TRIAGE = "triage"


class MessageKind(StrEnum):
    ORU = "oru"
    DIAGNOSTIC_REPORT = "diagnostic_report"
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


class Removal(StrEnum):
    """Of a DICOM object that lies in an archive under the wrong patient, order or date."""

    ASKED = "asked"
    DONE = "done"
    UNKNOWN = "unknown"
    """It was misfiled before removals were recorded."""


STORED_ENUMS = (
    Channel,
    PageKind,
    EcgState,
    HoldCode,
    DateBasis,
    OrderState,
    VisitState,
    IdentityChangeKind,
    ReportStatus,
    Change,
    JobKind,
    MessageKind,
    MessageState,
    Removal,
)
WITHOUT_TRACE = (PageKind.BLANK, PageKind.DOCUMENT)
FOR_A_PERSON = (HoldCode.WITHDRAWN, HoldCode.REGROUPED)
"""No news from the hospital ends these holds."""
DATED = (DateBasis.STATED, DateBasis.PRINTED)
SIGNED = (ReportStatus.FINAL, ReportStatus.CORRECTED)
UNDELIVERED = (MessageState.PENDING, MessageState.AWAITING, MessageState.PARKED)
TAKING_BACK = (MessageKind.RETRACTION, MessageKind.REJECTION_NOTE)
WORST_FIRST = (MessageState.PARKED, MessageState.PENDING, MessageState.AWAITING, MessageState.DELIVERED)

ECG_STEPS = {
    EcgState.HELD: {EcgState.RELEASED, EcgState.DUPLICATE, EcgState.DISCARDED},
    # The only way out of a chart is a retraction, which holds the ECG.
    EcgState.RELEASED: {EcgState.HELD},
    EcgState.DUPLICATE: {EcgState.HELD, EcgState.RELEASED},
    EcgState.DISCARDED: {EcgState.HELD, EcgState.RELEASED, EcgState.DUPLICATE},
}
ORDER_STEPS = {
    OrderState.OPEN: {OrderState.SUSPENDED, OrderState.COMPLETED, OrderState.CANCELLED},
    OrderState.SUSPENDED: {OrderState.OPEN, OrderState.COMPLETED, OrderState.CANCELLED},
    # It opens again when its ECG is withdrawn.
    OrderState.COMPLETED: {OrderState.OPEN, OrderState.CANCELLED},
    OrderState.CANCELLED: set(),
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
