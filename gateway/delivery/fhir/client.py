"""Posts transactions to one FHIR server."""

from dataclasses import replace
from functools import partial
from http import HTTPStatus

from requests import Response

from gateway.config import Config, ConfigError
from gateway.config.fhir import FhirDestination
from gateway.delivery.attempts import Outcome
from gateway.delivery.fhir.answers import FHIR_JSON, NotDeliveredError, locations
from gateway.delivery.fhir.bundle import bundle_bytes, stored_entries, transaction
from gateway.delivery.fhir.capabilities import try_capabilities
from gateway.delivery.fhir.leftovers import leftover_entries, may_have_leftovers
from gateway.delivery.fhir.resources import OBSERVATION_PATH, REPORT, VOID, Resource
from gateway.delivery.http import HttpPeer, answered
from gateway.delivery.link import Link
from gateway.delivery.outgoing import Outgoing
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes
from storage.outbox import Message

_HEADERS = {"Accept": FHIR_JSON, "Content-Type": f"{FHIR_JSON}; charset=utf-8", "Prefer": "return=minimal"}
_PART_SIZE = 8
"""The most entries that Medplum takes in a transaction that has a conditional one."""
_MAYBE_TOO_LARGE = (HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
_MAYBE_NO_SUCH_PATIENT = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.NOT_FOUND,
    HTTPStatus.PRECONDITION_FAILED,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)
_OBSERVATIONS_UNKNOWN = (
    "the report is retracted, but its Observations may remain: what was sent is no longer stored here, "
    "and the server allows no search"
)


class FhirLink(Link[FhirDestination]):
    def __init__(self, runtime: Runtime, destination: FhirDestination) -> None:
        self._url = destination.url
        self._peer = HttpPeer(destination)

    @staticmethod
    def check(config: Config, destination: FhirDestination) -> Probes:
        return {f"FHIR destination {destination.name}": partial(try_capabilities, destination)}

    @staticmethod
    def render(outgoing: Outgoing, destination: FhirDestination) -> bytes:
        return transaction(outgoing, destination)

    def open(self) -> None:
        self._peer.reach()

    def send(self, message: Message, payload: bytes) -> Outcome:
        entries = stored_entries(payload)
        try:
            leftovers = (
                leftover_entries(self._peer, self._url, entries) if may_have_leftovers(entries) else []
            )
            outcome = answered(Outcome("delivered"), self._deliver([*entries, *(leftovers or ())]))
        except NotDeliveredError as error:
            return error.outcome
        except (OSError, ConfigError) as error:
            return Outcome("unanswered", describe(error))
        if leftovers is None and all(map(_is_report, entries)):
            return replace(outcome, verdict="parked", problem=_OBSERVATIONS_UNKNOWN)
        return outcome

    def _deliver(self, entries: list[Resource]) -> Response:
        """A retraction must also arrive when the server has merged the patient away, or never had them."""
        try:
            return self._post_whole_or_in_parts(entries)
        except NotDeliveredError as error:
            is_retraction = all(each["resource"]["status"] == VOID for each in entries)
            unlinked = list(map(_without_patient_search, entries))
            if not is_retraction or error.status not in _MAYBE_NO_SUCH_PATIENT or unlinked == entries:
                raise
        return self._post_whole_or_in_parts(unlinked)

    def _post_whole_or_in_parts(self, entries: list[Resource]) -> Response:
        response = self._post(entries)
        if response.status_code in _MAYBE_TOO_LARGE and len(entries) > _PART_SIZE:
            return self._post_in_parts(entries)
        locations(response, len(entries))
        return response

    def _post_in_parts(self, entries: list[Resource]) -> Response:
        """The report goes in the last part, at one stroke with its headline and first findings."""
        ordered = sorted(entries, key=_is_report, reverse=True)
        parts = [ordered[start : start + _PART_SIZE] for start in range(0, len(ordered), _PART_SIZE)]
        paths: dict[str, str] = {}
        for part in reversed(parts):
            response = self._post([_with_known_paths(each, paths) for each in part])
            for entry, location in zip(part, locations(response, len(part)), strict=True):
                if "fullUrl" in entry:
                    path = OBSERVATION_PATH.search(location)
                    paths[entry["fullUrl"]] = path[0] if path else entry["request"]["url"]
        return response

    def _post(self, entries: list[Resource]) -> Response:
        return self._peer.post(self._url, data=bundle_bytes(entries), headers=_HEADERS)


def _is_report(entry: Resource) -> bool:
    return entry["resource"]["resourceType"] == REPORT


def _with_known_paths(entry: Resource, paths: dict[str, str]) -> Resource:
    """A placeholder holds only within its own transaction."""
    resource = entry["resource"]
    if "result" not in resource:
        return entry
    result = [{"reference": paths.get(each["reference"], each["reference"])} for each in resource["result"]]
    return entry | {"resource": resource | {"result": result}}


def _without_patient_search(entry: Resource) -> Resource:
    subject = dict(entry["resource"]["subject"])
    if "?" in subject.get("reference", ""):
        del subject["reference"]
    return entry | {"resource": entry["resource"] | {"subject": subject}}
