"""Asks the server for resources of a report that the transaction's own conditions would miss.

There are two kinds. Medplum rewrote the identifiers that release 1.1 sent, so each version stands there as a
report of its own. And when the bytes of an earlier version are lost, only the server knows its Observations.
"""

from collections.abc import Iterator
from http import HTTPStatus

from gateway.delivery.attempts import Outcome
from gateway.delivery.fhir.answers import FHIR_JSON, NotDeliveredError, refusal
from gateway.delivery.fhir.identifiers import SYSTEM_1_1, key_of
from gateway.delivery.fhir.patient import search_literal
from gateway.delivery.fhir.resources import (
    OBSERVATION_PATH,
    REPORT,
    VOID,
    Resource,
    filler_identifier,
    voided,
)
from gateway.delivery.http import HttpPeer, answered, verdict_of

_PAGE_SIZE = 1000
"""The most that Medplum gives at once."""
_REPLACED = "Replaced by a later version of this report."


def may_have_leftovers(entries: list[Resource]) -> bool:
    return SYSTEM_1_1 in entries[0]["request"]["url"]


def leftover_entries(peer: HttpPeer, url: str, entries: list[Resource]) -> list[Resource] | None:
    """Returns entries that void the leftovers, or None if the server allows no search."""
    resources = [each["resource"] for each in entries]
    report = next(each for each in resources if each["resourceType"] == REPORT)
    number = search_literal(filler_identifier(report)["value"])
    covered = {None, *map(key_of, resources)}
    try:
        found = _get(peer, f"{url}/{REPORT}?identifier={number}&_count={_PAGE_SIZE}")
        if found is None:
            return None
        reports = [each["resource"] for each in found.get("entry", ())]
        versions = [each for each in reports if _is_version_of(each, report)]
        held = [*versions, *_observations(peer, url, versions)]
        left = [each for each in held if key_of(each) not in covered and each["status"] != VOID]
        return [_voiding(each, report) for each in left]
    except (ValueError, LookupError, TypeError, AttributeError):
        raise NotDeliveredError(Outcome("rejected", "the answer to a search cannot be read")) from None


def _is_version_of(held: Resource, report: Resource) -> bool:
    if key_of(held) == key_of(report):
        return True
    if key_of(held) != f"{REPORT}/{held.get('id')}" or filler_identifier(report) not in held["identifier"]:
        return False
    if patient := held["subject"].get("identifier"):
        return patient == report["subject"]["identifier"]
    # The server may have dropped the identifier when it resolved the reference.
    return held["effectiveDateTime"] == report.get("effectiveDateTime")


def _observations(peer: HttpPeer, url: str, reports: list[Resource]) -> Iterator[Resource]:
    references = (each.get("reference", "") for report in reports for each in report.get("result", ()))
    paths = {match[0] for each in references if (match := OBSERVATION_PATH.search(each))}
    return filter(None, (_get(peer, f"{url}/{path}") for path in sorted(paths)))


def _voiding(held: Resource, report: Resource) -> Resource:
    resource = voided(held) | {"id": held["id"]}
    if held["resourceType"] == REPORT and report["status"] != VOID:
        resource["conclusion"] = _REPLACED
    return {"resource": resource, "request": {"method": "PUT", "url": f"{held['resourceType']}/{held['id']}"}}


def _get(peer: HttpPeer, url: str) -> Resource | None:
    """None if the server does not have it, or does not let us read it."""
    response = peer.get(url, headers={"Accept": FHIR_JSON})
    if response.status_code == HTTPStatus.OK:
        return response.json()
    if verdict_of(response.status_code) in ("unreachable", "unanswered"):
        raise NotDeliveredError(answered(refusal(response), response))
    return None
