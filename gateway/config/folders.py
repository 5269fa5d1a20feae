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
    name: Name | None = None
    filename_pattern: IdentityPattern | None = None
    backlog: bool = False
    method: str = "default"
    recursive: bool = True
    move_to: FilePath | None = None
    mounted: bool | None = None
    companion_patterns: tuple[NamePattern, ...] = ()
    several_ecgs: Literal["same_patient", "hold"] = "same_patient"
    sidecar: Literal["optional", "required", "off"] = "optional"
    sidecar_fields: dict[str, str] = Field(default_factory=dict)
    sidecar_encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    scan_interval_s: Amount = 1
    settle_s: Amount = 0.75
    sidecar_wait_s: Amount = 5
    incomplete_wait_s: Amount = 20
    growth_wait_s: Amount = 60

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
