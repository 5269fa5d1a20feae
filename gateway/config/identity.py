"""The `[identity]` table."""

from typing import Literal

from pydantic import Field, field_validator

from gateway.config.values import Amount, IdentityPattern, Table
from pipeline.cart_text.wording import wording_with


class Identity(Table):
    issuer: str = ""
    barcode_pattern: IdentityPattern | None = None
    printed_id: Literal["check", "strict", "off"] = "check"
    file_by_print: bool = True
    date_order: Literal["dmy", "mdy"] | None = None
    header_words: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    require_order: bool = False
    require_known_patient: bool = False
    require_backlog_date: bool = True
    order_days: Amount = 3

    @field_validator("header_words")
    @classmethod
    def _known_lists(cls, words: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        wording_with(words)
        return words
