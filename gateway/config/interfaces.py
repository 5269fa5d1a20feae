"""The tables that describe the gateway's peers: folders, DICOM, HL7 and the web listener."""

import codecs
from collections.abc import Collection
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from gateway.config.values import (
    IDENTITY_FIELDS,
    AeTitle,
    Amount,
    ClientTls,
    Count,
    FilePath,
    Host,
    IdentityPattern,
    Name,
    Network,
    Port,
    ServerTls,
    Table,
    WebAddress,
)
from gateway.hl7.codes import CHARSETS, CODES
from pipeline.options import METHODS

LOOPBACK = "127.0.0.1"


def _one_of(value: str, choices: Collection[str]) -> str:
    if value not in choices:
        raise ValueError(f"{value!r} is not one of {', '.join(choices)}")
    return value


class Folder(Table):
    path: FilePath
    name: Name | None = None
    filename_pattern: IdentityPattern | None = None
    backlog: bool = False
    method: str = "default"
    recursive: bool = True
    move_to: FilePath | None = None
    several_ecgs: Literal["same_patient", "hold"] = "same_patient"
    sidecar: Literal["optional", "required", "off"] = "optional"
    sidecar_fields: dict[str, str] = Field(default_factory=dict)
    sidecar_encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    scan_interval_s: Amount = 1
    settle_s: Amount = 0.75
    sidecar_wait_s: Amount = 5
    incomplete_wait_s: Amount = 20

    @property
    def label(self) -> str:
        return self.name or str(self.path)

    @field_validator("method")
    @classmethod
    def _known_method(cls, value: str) -> str:
        return _one_of(value, METHODS)

    @field_validator("sidecar_fields")
    @classmethod
    def _known_fields(cls, value: dict[str, str]) -> dict[str, str]:
        for field in value:
            _one_of(field, IDENTITY_FIELDS)
        return value

    @field_validator("sidecar_encoding")
    @classmethod
    def _known_encoding(cls, value: str) -> str:
        try:
            b"".decode(codecs.lookup(value).name)
        except LookupError:
            raise ValueError(f"unknown encoding {value!r}") from None
        return value

    @model_validator(mode="after")
    def _moves_elsewhere(self) -> Self:
        if self.move_to == self.path:
            raise ValueError("move_to must differ from path")
        return self


class DicomPeer(Table):
    host: Host
    port: Port
    ae_title: AeTitle
    calling_ae_title: AeTitle | None = None
    tls: ClientTls | None = None
    timeout_s: Amount = 30


class DicomDestination(DicomPeer):
    name: Name
    sop_class: Literal["12-lead", "general"] = "12-lead"
    lead_codes: Literal["SCPECG", "MDC"] = "SCPECG"
    grouping: Literal["single", "columns"] = "single"
    send_source: bool = False
    send_report: bool = False
    send_rejection_notes: bool = False
    storage_commitment: bool = False
    confirmation_timeout_s: Amount = 600

    @model_validator(mode="after")
    def _groups_fit_class(self) -> Self:
        if self.grouping == "columns" and self.sop_class == "general":
            raise ValueError('grouping = "columns" needs sop_class = "12-lead"')
        return self


class Worklist(DicomPeer):
    modality: str = "ECG"
    timeout_s: Amount = 5


class Listener(Table):
    host: Host = LOOPBACK
    tls: ServerTls | None = None
    allowed_addresses: tuple[Network, ...] = ()


class Dicom(Listener):
    listen: bool = True
    port: Port = 11112
    ae_title: AeTitle = "ECGGW"
    allowed_ae_titles: tuple[AeTitle, ...] = ()
    destinations: tuple[DicomDestination, ...] = ()
    worklist: Worklist | None = None


class Hl7Destination(Table):
    name: Name
    host: Host
    port: Port
    tls: ClientTls | None = None
    timeout_s: Amount = 30
    version: Literal["2.3", "2.3.1", "2.4", "2.5", "2.5.1"] = "2.5.1"
    charset: str = "UNICODE UTF-8"
    sending_application: str = "ECGGW"
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    processing_id: Literal["P", "T", "D"] = "P"
    preliminary_status: Literal["P", "R"] = "P"
    acknowledgement: Literal["original", "enhanced", "enhanced_application"] = "original"
    confirmation_timeout_s: Amount = 600
    pdf: Literal["none", "embed", "link"] = "none"
    pdf_type: str = "ECGGW^AP^PDF"
    pdf_link: str | None = None
    pdf_folder: FilePath | None = None
    codes: dict[str, str] = Field(default_factory=dict)

    @field_validator("charset")
    @classmethod
    def _known_charset(cls, value: str) -> str:
        return _one_of(value, CHARSETS)

    @field_validator("pdf_type")
    @classmethod
    def _three_components(cls, value: str) -> str:
        if value.count("^") != 2:
            raise ValueError('give application^type^subtype, such as "^application^pdf"')
        return value

    @field_validator("codes")
    @classmethod
    def _known_codes(cls, value: dict[str, str]) -> dict[str, str]:
        for name, code in value.items():
            _one_of(name, CODES)
            if not code.partition("^")[0]:
                raise ValueError(f"give {name} as code^text^system")
        return value

    @model_validator(mode="after")
    def _link_has_target(self) -> Self:
        if self.pdf == "link" and not self.pdf_folder:
            raise ValueError('pdf = "link" needs pdf_folder')
        return self


class Hl7Listener(Listener):
    port: Port = 2576
    charset: str = "UNICODE UTF-8"
    """For messages whose MSH-18 is empty."""
    accession_field: Literal["OBR-18", "OBR-2", "OBR-3", "OBR-19", "OBR-20"] = "OBR-18"
    order_codes: tuple[str, ...] = ()

    @field_validator("charset")
    @classmethod
    def _known_charset(cls, value: str) -> str:
        return _one_of(value, CHARSETS)


class Hl7(Table):
    listener: Hl7Listener | None = None
    destinations: tuple[Hl7Destination, ...] = ()


class Web(Listener):
    port: Port = 8080
    public_url: WebAddress | None = None
    sign_in_hours: Amount = 8
    sign_in_idle_minutes: Amount = 30
    admins_confirm: bool = True
    trusted_proxies: tuple[Network, ...] = ()
    max_connections: Count = 200

    def link(self, ecg_id: int) -> str | None:
        return f"{self.public_url.rstrip('/')}/ecgs/{ecg_id}" if self.public_url else None
