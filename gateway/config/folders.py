"""The `[[folders]]` tables."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from gateway.config.route import Site
from gateway.config.values import IDENTITY_FIELDS, Amount, FilePath, IdentityPattern, Name, one_of
from pipeline.options import METHODS


def _name_pattern(value: str) -> str:
    if not value.strip("*.?") or re.search(r"[/\\^$]", value):
        raise ValueError('give a pattern for some file names, such as "*.job" or "*_thumb.jpg"')
    return value


NamePattern = Annotated[str, AfterValidator(_name_pattern)]


class Folder(Site):
    path: FilePath
    """The drop folder. It may be missing at start, and may be an SMB or NFS mount."""
    name: Name | None = None
    """For logs, metrics and routes. By default the path."""
    filename_pattern: IdentityPattern | None = None
    """A regular expression with named groups, searched for in the file name."""
    backlog: bool = False
    """Old paper: it waits behind live work, is marked as old, pages nobody, and gets an order only by
    number.
    """
    method: str = "default"
    """The tracer; for research also `mishra`, `lewis`, `baydoun` or `wang`."""
    recursive: bool = True
    """Scan subfolders too."""
    move_to: FilePath | None = None
    """Keeps each taken file there, as `<item number>-<name>`. While it is away, files stay in the drop
    folder.
    """
    mounted: bool | None = None
    """`true` if the folder must not lie on the root file system; `false` for no such check. By default
    learned.
    """
    companion_patterns: tuple[NamePattern, ...] = ()
    """Further files that a scanner writes beside a scan, such as `["*.job"]`, in any case."""
    several_ecgs: Literal["same_patient", "hold"] = "same_patient"
    """`hold` if one file can hold several patients' ECGs."""
    sidecar: Literal["optional", "required", "off"] = "optional"
    """`required` holds a scan that has none."""
    sidecar_fields: dict[str, str] = Field(default_factory=dict)
    """Your scanner's field names, such as `{ patient_id = "Index 1" }`."""
    sidecar_encoding: str | None = None
    """The code page of sidecars that are not Unicode, such as `cp1252`."""
    date_order: Literal["dmy", "mdy"] | None = None
    """For dates like 01/02/1960 in file names and sidecars. It overrides `identity.date_order`."""
    scan_interval_s: Amount = 1
    """File system events bring a scan forward."""
    settle_s: Amount = 0.75
    """How long a file must stay unchanged."""
    sidecar_wait_s: Amount = 5
    """How long a file that names nobody waits for a sidecar; in a backlog, from the newest file."""
    incomplete_wait_s: Amount = 20
    """How long an unfinished file is waited for."""
    growth_wait_s: Amount = 60
    """How long a PDF, TIFF or ZIP stays after it was read, in case a page is added. It delays no result."""

    @property
    def label(self) -> str:
        return self.name or str(self.path)

    @field_validator("method")
    @classmethod
    def _known_method(cls, value: str) -> str:
        return one_of(value, METHODS)

    @field_validator("sidecar_fields")
    @classmethod
    def _known_fields(cls, value: dict[str, str]) -> dict[str, str]:
        for field in value:
            one_of(field, IDENTITY_FIELDS)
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
