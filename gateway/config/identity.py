"""The `[identity]` table."""

from typing import Literal

from pydantic import Field, field_validator

from gateway.config.values import Amount, IdentityPattern, Table
from pipeline.cart_text.wording import wording_with


class Identity(Table):
    issuer: str = ""
    """The issuer to pick from PID-3, and that of IDs without one: a namespace, an OID, or
    `HOSP&2.999.1&ISO`.
    """
    barcode_pattern: IdentityPattern | None = None
    """As `filename_pattern`, for barcodes. Without it they are not read."""
    printed_id: Literal["check", "strict", "off"] = "check"
    """`strict` also holds a page whose labelled ID has another form than yours. With `off`, print neither
    files nor contradicts, but still gives time, age and sex.
    """
    file_by_print: bool = True
    """With `false`, print can only contradict."""
    date_order: Literal["dmy", "mdy"] | None = None
    """For printed dates like 05/06/2026."""
    header_words: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Further labels and months that your carts print."""
    require_order: bool = False
    """Hold a live ECG until exactly one order fits."""
    require_known_patient: bool = False
    """Hold an ID that the HL7 feed or the worklist has not named."""
    require_backlog_date: bool = True
    """Hold a backlog page until it has a date."""
    order_days: Amount = 3
    """How long after its due time an open order can be matched by patient alone."""

    @field_validator("header_words")
    @classmethod
    def _known_lists(cls, words: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        wording_with(words)
        return words
