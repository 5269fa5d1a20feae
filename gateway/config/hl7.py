"""The `[hl7]` table: the listener and the destinations."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gateway.config.destination import Destination
from gateway.config.values import Amount, ClientTls, FilePath, Host, Listener, Port, Table, one_of
from gateway.hl7.codes import CHARSETS, CODES
from storage.states import MessageKind

ProcessingId = Literal["P", "T", "D"]
Charset = Annotated[str, AfterValidator(lambda value: one_of(value, CHARSETS))]


class Hl7Destination(Destination):
    protocol = "hl7"

    host: Host
    port: Port
    tls: ClientTls | None = None
    timeout_s: Amount = 30
    version: Literal["2.3", "2.3.1", "2.4", "2.5", "2.5.1"] = "2.5.1"
    charset: Charset = "UNICODE UTF-8"
    sending_application: str = "ECGGW"
    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    processing_id: ProcessingId = "P"
    preliminary_status: Literal["P", "R"] = "P"
    acknowledgement: Literal["original", "enhanced", "enhanced_application"] = "original"
    pdf: Literal["none", "embed", "link"] = "none"
    pdf_paper: bool = True
    """False leaves the scanned paper out of an embedded PDF, for a receiver that limits its size."""
    pdf_type: str = "ECGGW^AP^PDF"
    pdf_link: str | None = None
    pdf_folder: FilePath | None = None
    codes: dict[str, str] = Field(default_factory=dict)
    message: Literal["ORU^R01", "MDM^T02"] = "ORU^R01"
    replace_with: Literal["T02", "T10"] = "T10"
    """The event of an MDM that replaces an earlier one."""
    style: Literal["coded", "text"] = "coded"
    fields: dict[str, str] = Field(default_factory=dict)
    """Templates by their place, such as OBR-24."""

    @property
    def structure(self) -> str:
        return self.message.replace("^", "_")

    @property
    def segments(self) -> tuple[str, ...]:
        is_recent = self.version >= "2.5"
        if self.message == "MDM^T02":
            return ("MSH", "EVN", "PID", "PV1", *(("ORC", "OBR") if is_recent else ()), "TXA", "OBX")
        return ("MSH", "PID", "PV1", "ORC", "OBR", *(("TQ1",) if is_recent else ()), "OBX")

    @property
    def takes(self) -> tuple[MessageKind, ...]:
        return (MessageKind.ORU,)

    @property
    def retracts_with(self) -> MessageKind:
        return MessageKind.RETRACTION

    def pdf_path(self, message_id: str) -> Path:
        """Where the PDF that this message points to lies in `pdf_folder`."""
        assert self.pdf_folder
        return self.pdf_folder / f"{message_id}.pdf"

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
            one_of(name, CODES)
            if not code.partition("^")[0]:
                raise ValueError(f"give {name} as code^text^system")
        return value

    @model_validator(mode="before")
    @classmethod
    def _document_has_report(cls, table: Any) -> Any:
        is_document = isinstance(table, dict) and table.get("message") == "MDM^T02"
        return {"pdf": "embed", **table} if is_document else table

    @model_validator(mode="after")
    def _fields_can_be_set(self) -> Self:
        if self.fields:
            # hl7apy takes long to load, and most commands need none of it.
            from gateway.hl7.overrides import check_overrides

            check_overrides(self.fields, self.version, self.segments)
        return self

    @model_validator(mode="after")
    def _only_documents_are_replaced(self) -> Self:
        is_asked_for = "replace_with" in self.model_fields_set and self.replace_with == "T10"
        if is_asked_for and self.message != "MDM^T02":
            raise ValueError('replace_with needs message = "MDM^T02"')
        return self

    @model_validator(mode="after")
    def _link_has_target(self) -> Self:
        if self.pdf == "link" and not self.pdf_folder:
            raise ValueError('pdf = "link" needs pdf_folder')
        return self


class Hl7Listener(Listener):
    port: Port = 2576
    charset: Charset = "UNICODE UTF-8"
    """For messages whose MSH-18 is empty."""
    accession_field: Literal["OBR-18", "OBR-2", "OBR-3", "OBR-19", "OBR-20"] = "OBR-18"
    order_codes: tuple[str, ...] = ()
    processing_ids: tuple[ProcessingId, ...] = ()


class Hl7(Table):
    listener: Hl7Listener | None = None
    destinations: tuple[Hl7Destination, ...] = ()

    @property
    def processing_ids(self) -> set[str]:
        """What the listener takes in MSH-11: a test feed must not change who gets a real result."""
        chosen = self.listener.processing_ids if self.listener else ()
        return {*chosen} or {each.processing_id for each in self.destinations} or {"P"}

    @property
    def order_codes(self) -> tuple[str, ...]:
        return self.listener.order_codes if self.listener else ()
