"""The identifier by which a server knows one of our resources from version to version."""

import json
import uuid

from gateway.delivery.fhir.patient import search_token
from gateway.delivery.fhir.resources import Resource
from gateway.delivery.outgoing import Outgoing

_NAMESPACE = uuid.UUID("0b9d3f5c-51d2-4a6e-8f0b-2c7e4d9a6b13")
SYSTEM = f"urn:oid:2.25.{_NAMESPACE.int}"
"""Its values are bare UUIDs: a server may take a `urn:uuid:` for a placeholder, and rewrite it."""
SYSTEM_1_1 = "urn:ietf:rfc:3986"
"""Release 1.1 sent the same UUIDs as `urn:uuid:` under this system."""


def key_for(outgoing: Outgoing, name: str) -> str:
    """Order numbers recur, and so do ECG numbers after a restore; with the study and the file they cannot."""
    subject = outgoing.subject
    parts = (
        outgoing.item.sha256,
        outgoing.message.ecg_id,
        outgoing.first_study_uid,
        subject.filler_number,
        name,
    )
    return str(uuid.uuid5(_NAMESPACE, json.dumps(parts)))


def identifier(key: str) -> Resource:
    return {"system": SYSTEM, "value": key}


def key_of(resource: Resource) -> str | None:
    """None for a resource that is not ours."""
    for each in resource.get("identifier", ()):
        if each.get("system") in (SYSTEM, SYSTEM_1_1):
            return each["value"].removeprefix("urn:uuid:")
    return None


def is_from_1_1(resource: Resource) -> bool:
    return resource["identifier"][0]["system"] == SYSTEM_1_1


def placeholder(key: str) -> str:
    """An entry's `fullUrl`. It is not the key, so that the server leaves the entry's condition alone."""
    return uuid.uuid5(_NAMESPACE, key).urn


def condition(resource_type: str, key: str, *, or_1_1: bool) -> str:
    """The search that finds the resource, and with `or_1_1` also what release 1.1 sent in its place."""
    tokens = [search_token(SYSTEM, key)]
    if or_1_1:
        tokens.append(search_token(SYSTEM_1_1, f"urn:uuid:{key}"))
    return f"{resource_type}?identifier={','.join(tokens)}"
