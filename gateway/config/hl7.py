"""The `[hl7]` table: the listener and the destinations."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gateway.config.destination import Destination
from gateway.config.values import FilePath, Host, Listener, Peer, Port, Table, one_of
from gateway.hl7.codes import CHARSETS, CODES
from storage.states import MessageKind

ProcessingId = Literal["P", "T", "D"]
Charset = Annotated[str, AfterValidator(lambda value: one_of(value, CHARSETS))]


class Hl7Destination(Peer, Destination):
    protocol = "hl7"

    host: Host
    """The receiver's."""
    port: Port
    """The receiver's."""
    version: Literal["2.3", "2.3.1", "2.4", "2.5", "2.5.1"] = "2.5.1"
    """MSH-12."""
    charset: Charset = "UNICODE UTF-8"
    """Or `ASCII`, `8859/1` to `8859/9`, `8859/15`. Versions before 2.5 lack UTF-8."""
    sending_application: str = "ECGGW"
    """MSH-3."""
    sending_facility: str = ""
    """MSH-4, unless the folder or caller has a `facility`."""
    receiving_application: str = ""
    """MSH-5."""
    receiving_facility: str = ""
    """MSH-6."""
    processing_id: ProcessingId = "P"
    """MSH-11."""
    preliminary_status: Literal["P", "R"] = "P"
    """`R` for sites that reserve P for verified results."""
    acknowledgement: Literal["original", "enhanced", "enhanced_application"] = "original"
    """`enhanced` asks for the commit only, `enhanced_application` for both."""
    pdf: Literal["none", "embed", "link"] = "none"
    """`link` writes the report to `pdf_folder` and sends a pointer."""
    pdf_paper: bool = True
    """`false` leaves the scanned paper out of an embedded PDF, for a receiver that limits OBX-5."""
    pdf_type: str = "ECGGW^AP^PDF"
    """Application, type and subtype."""
    pdf_link: str | None = None
    """What goes before the file name in the pointer: a URL or a share's path. By default the folder."""
    pdf_folder: FilePath | None = None
    """Files are `<MSH-10>.pdf`, readable by the group. A retraction or retention removes them."""
    codes: dict[str, str] = Field(default_factory=dict)
    """Codes to replace, such as `{ stemi = "MI1^Suspected STEMI^L" }`."""
    message: Literal["ORU^R01", "MDM^T02"] = "ORU^R01"
    """An MDM embeds the PDF unless `pdf` is set."""
    replace_with: Literal["T02", "T10"] = "T10"
    """The event of an MDM that replaces another."""
    style: Literal["coded", "text"] = "coded"
    """`text` for receivers that take no coded or numeric OBX."""
    fields: dict[str, str] = Field(default_factory=dict)
    """Fields to set, such as `{ "OBR-24" = "CUS" }`."""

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
    """For MLLP."""
    charset: Charset = "UNICODE UTF-8"
    """For messages whose MSH-18 is empty."""
    accession_field: Literal["OBR-18", "OBR-2", "OBR-3", "OBR-19", "OBR-20"] = "OBR-18"
    """Where orders have their accession number."""
    order_codes: tuple[str, ...] = ()
    """The OBR-4 codes of an ECG, in place of the usual ones."""
    processing_ids: tuple[ProcessingId, ...] = ()
    """A list of what is taken in MSH-11. By default those of the HL7 destinations, or `P`."""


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
