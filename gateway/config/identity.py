"""The `[identity]` table."""

from typing import Literal

from gateway.config.values import Amount, IdentityPattern, Table


class Identity(Table):
    issuer: str = ""
    barcode_pattern: IdentityPattern | None = None
    printed_id: Literal["check", "strict", "off"] = "check"
    require_order: bool = False
    require_known_patient: bool = False
    order_days: Amount = 3
