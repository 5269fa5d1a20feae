"""A message's bytes as text for a person, without its samples and attachments."""

import io
import json
import re

from pydicom import dcmread

from gateway.hl7.er7 import Hl7Error, parse

_ENCODED = re.compile(r"[A-Za-z0-9+/=]{400,}")
_LONGEST_DATA = 60


def readable(protocol: str, payload: bytes) -> str:
    if protocol == "hl7":
        return hl7_text(payload)
    if protocol == "fhir":
        return json.dumps(json.loads(payload, object_hook=_without_data), indent=1, ensure_ascii=False)
    return dcmread(io.BytesIO(payload)).top()


def hl7_text(data: bytes, charset: str = "UNICODE UTF-8") -> str:
    """Also for bytes that are no message."""
    try:
        codec = parse(data, charset, lenient=True).header.codec
    except Hl7Error:
        codec = "utf-8"
    text = re.sub(r"\r\n?", "\n", data.decode(codec, "replace")).rstrip("\n")
    return _ENCODED.sub(lambda match: _shortened(match[0]), text)


def _without_data(element: dict[str, object]) -> dict[str, object]:
    data = element.get("data")
    return element | {"data": _shortened(data)} if isinstance(data, str) else element


def _shortened(data: str) -> str:
    return data if len(data) <= _LONGEST_DATA else f"{data[:_LONGEST_DATA]}... ({len(data)} characters)"
