"""The `[dicom]` table: the listener, the archives and the Modality Worklist."""

from typing import Literal, Self

from pydantic import model_validator

from gateway.config.destination import Destination
from gateway.config.route import Site
from gateway.config.values import AeTitle, Amount, ClientTls, Host, Listener, Port, Table
from storage.states import MessageKind


class DicomPeer(Table):
    host: Host
    port: Port
    ae_title: AeTitle
    calling_ae_title: AeTitle | None = None
    tls: ClientTls | None = None
    timeout_s: Amount = 30


class Archive(Destination):
    """Says which DICOM objects a destination gets, by whichever protocol."""

    sop_class: Literal["12-lead", "general"] = "12-lead"
    lead_codes: Literal["SCPECG", "MDC"] = "SCPECG"
    grouping: Literal["single", "columns"] = "single"
    send_source: bool = False
    send_report: bool = False
    send_rejection_notes: bool = True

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


class Worklist(DicomPeer):
    modality: str = "ECG"
    timeout_s: Amount = 5


class DicomCaller(Site):
    ae_title: AeTitle


class Dicom(Listener):
    listen: bool = True
    port: Port = 11112
    ae_title: AeTitle = "ECGGW"
    allowed_ae_titles: tuple[AeTitle, ...] = ()
    callers: tuple[DicomCaller, ...] = ()
    destinations: tuple[DicomDestination, ...] = ()
    worklist: Worklist | None = None
