"""The `[dicom]` table: the listener, the archives and the Modality Worklist."""

from typing import Literal, Self

from pydantic import model_validator

from gateway.config.destination import Destination
from gateway.config.route import Site
from gateway.config.values import AeTitle, Amount, Host, Listener, Peer, Port
from storage.states import MessageKind


class DicomPeer(Peer):
    host: Host
    """The peer's."""
    port: Port
    """The peer's."""
    ae_title: AeTitle
    """The peer's."""
    calling_ae_title: AeTitle | None = None
    """Ours, if it is not `dicom.ae_title`."""


class Archive(Destination):
    """Says which DICOM objects a destination gets, by whichever protocol."""

    sop_class: Literal["12-lead", "general"] = "12-lead"
    """Of the waveform."""
    lead_codes: Literal["SCPECG", "MDC"] = "SCPECG"
    """`MDC` is the current scheme, which some viewers mislabel."""
    grouping: Literal["single", "columns"] = "single"
    """`columns` gives each printed column a group. Many viewers show only the first."""
    send_source: bool = False
    """Also send the ECG's own pages."""
    send_report: bool = False
    """Also send the report, as Encapsulated PDF."""
    send_rejection_notes: bool = True
    """When an ECG is taken from a patient."""

    @property
    def takes(self) -> tuple[MessageKind, ...]:
        """The source goes first, so that the waveform can refer to it."""
        wanted = {
            MessageKind.SOURCE: self.send_source,
            MessageKind.WAVEFORM: True,
            MessageKind.REPORT: self.send_report,
        }
        return tuple(kind for kind, is_wanted in wanted.items() if is_wanted)

    @property
    def retracts_with(self) -> MessageKind | None:
        return MessageKind.REJECTION_NOTE if self.send_rejection_notes else None

    @model_validator(mode="after")
    def _groups_fit_class(self) -> Self:
        if self.grouping == "columns" and self.sop_class == "general":
            raise ValueError('grouping = "columns" needs sop_class = "12-lead"')
        return self


class DicomDestination(DicomPeer, Archive):
    protocol = "dicom"

    storage_commitment: bool = False
    """An object is delivered only once the archive has committed to it."""


class Worklist(DicomPeer):
    modality: str = "ECG"
    """`""` asks for any."""
    timeout_s: Amount = 5
    """How long a worklist that is away delays an ECG."""


class DicomCaller(Site):
    ae_title: AeTitle
    """Whose files these are. It has no effect on who may call."""


class Dicom(Listener):
    listen: bool = True
    """`false` for a node that only watches folders."""
    port: Port = 11112
    """For C-STORE and Storage Commitment reports."""
    ae_title: AeTitle = "ECGGW"
    """Callers must call this title."""
    allowed_ae_titles: tuple[AeTitle, ...] = ()
    """The calling titles that are accepted; by default any. Include archives that send commitment reports."""
    callers: tuple[DicomCaller, ...] = ()
    destinations: tuple[DicomDestination, ...] = ()
    worklist: Worklist | None = None
