"""What a server with Medplum's logic and validator holds after corrections, moves and retractions."""

import itertools
import json
import shutil
import subprocess
from pathlib import Path

import pytest
from sqlalchemy import select

from gateway.delivery.fhir.client import FhirLink
from gateway.delivery.outgoing import load_outgoing
from gateway.delivery.sender import Sender
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.runtime.http import BoundedSession
from gateway.runtime.node import Runtime
from storage.outbox import Message
from storage.states import MessageState
from tests.gateway.desk import TABLES, Desk
from tests.gateway.rig import Rig
from tests.gateway.web_peers import MRN
from tests.support import missing

MEDPLUM = Path(__file__).parents[3] / "medplum"
BY = {"actor": "Dr Test", "comment": "Seen", "expected_version": None}
VOID = "entered-in-error"
ST_ELEVATION = "76388001"
WEB = BoundedSession(None, 30)
_stores = itertools.count()


@pytest.fixture(scope="module")
def medplum_port():
    if not (shutil.which("node") and (MEDPLUM / "node_modules").exists()):
        missing("Medplum's router is not installed; run `npm ci` in tests/medplum")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["node", MEDPLUM / "server.js"], **pipes) as server:
        yield int(server.stdout.readline())


class Site(Desk):
    """A desk whose results also go to a store of their own on the server."""

    def send_to(self, url):
        self.url = url
        self.destination = self.rig.config.fhir.destinations[0].model_copy(update={"url": url})
        self.fhir_sender = Sender(Runtime(self.gateway), self.destination)
        return self

    def deliver(self):
        self.work()
        while self.messages(MessageState.PENDING):
            self.fhir_sender.step()
        assert [(each.last_error, each.peer_text) for each in self.messages(MessageState.PARKED)] == []

    def messages(self, state):
        with self.gateway.database.reading() as session:
            query = select(Message).where(Message.destination == "fhir", Message.state == state)
            return session.scalars(query).all()

    def render_as_1_1(self, *, deliver, server_rewrites=True):
        """Gives the waiting message the bytes of release 1.1, and may send them as that release did."""
        self.work()
        (message,) = self.messages(MessageState.PENDING)
        outgoing = load_outgoing(self.gateway, message.id)
        payload = in_the_form_of_1_1(FhirLink.render(outgoing, self.destination))
        with self.gateway.database.bookkeeping() as session:
            row = session.get_one(Message, message.id)
            row.payload_key = self.gateway.files.put_derived(outgoing.item.sha256, payload)
        if deliver:
            bundle = json.loads(payload) if server_rewrites else with_other_placeholders(payload)
            # With transactions on, Medplum took only the small ones.
            url = self.url.removesuffix("/on").removesuffix("/off") + "/off"
            headers = {"X-Skip-Validation": "1"}
            WEB.post(url, json=bundle, headers=headers).raise_for_status()
            with self.gateway.database.bookkeeping() as session:
                session.get_one(Message, message.id).state = MessageState.DELIVERED

    def held(self, kind, patient):
        found = WEB.get(f"{self.url}/{kind}?_count=1000").json().get("entry", [])
        resources = (each["resource"] for each in found)
        return [each for each in resources if each["subject"]["identifier"]["value"] == patient]

    def chart(self, patient):
        """The statuses of the patient's reports, and whether anything there still says ST elevation."""
        reports = self.held("DiagnosticReport", patient)
        observations = self.held("Observation", patient)
        linked = [each["reference"] for report in reports for each in report.get("result", ())]
        valid = [f"Observation/{each['id']}" for each in observations if each["status"] != VOID]
        assert sorted(linked) == sorted(valid)
        return sorted(each["status"] for each in reports), ST_ELEVATION in json.dumps([reports, observations])


def in_the_form_of_1_1(payload):
    """Each identifier is its entry's fullUrl, and a heart rate is no vital sign."""
    text = payload.decode()
    for entry in json.loads(text)["entry"]:
        text = text.replace(entry["fullUrl"], f"urn:uuid:{entry['resource']['identifier'][0]['value']}")
    bundle = json.loads(text)
    for entry in bundle["entry"]:
        resource = entry["resource"]
        resource["identifier"][0] = {"system": "urn:ietf:rfc:3986", "value": entry["fullUrl"]}
        resource["category"] = resource["category"][-1:]
        resource.pop("dataAbsentReason", None)
        entry["request"]["url"] = (
            f"{resource['resourceType']}?identifier=urn:ietf:rfc:3986|{entry['fullUrl']}"
        )
    return json.dumps(bundle).encode()


def with_other_placeholders(payload):
    """So that the store ends up as that of a server that leaves identifiers alone."""
    bundle = json.loads(payload)
    for entry in bundle["entry"]:
        entry["fullUrl"] = entry["fullUrl"][:-12] + "0" * 12
        for result in entry["resource"].get("result", ()):
            result["reference"] = result["reference"][:-12] + "0" * 12
    return bundle


@pytest.fixture
def transactions():
    return "on"


@pytest.fixture(scope="module")
def shared_site(tmp_path_factory, medplum_port):
    table = {"name": "fhir", "url": f"http://127.0.0.1:{medplum_port}", "send_report": False}
    table |= {"patient_systems": {"HOSP": MRN}, "patient_system": MRN}
    with Rig(tmp_path_factory.mktemp("medplum"), **TABLES, fhir={"destinations": [table]}) as rig:
        yield Site(rig)


@pytest.fixture
def site(shared_site, medplum_port, transactions):
    return shared_site.emptied().send_to(
        f"http://127.0.0.1:{medplum_port}/store{next(_stores)}/{transactions}"
    )


@pytest.mark.parametrize("transactions", ["on", "off"])
def test_the_chart_follows_a_correction_a_move_and_a_retraction(site):
    site.take_in("1", shows="stemi af")
    site.deliver()
    assert site.chart("1") == (["preliminary"], True)
    observations = site.held("Observation", "1")
    assert len(observations) > 8 and '"vital-signs"' in json.dumps(observations)

    (message,) = site.messages(MessageState.DELIVERED)
    again = FhirLink(None, site.destination).send(message, site.gateway.files.read(message.payload_key))
    assert again.verdict == "delivered" and len(site.held("Observation", "1")) == len(observations)

    review.confirm(site.gateway, 1, overrule={"stemi": "absent"}, **BY)
    site.deliver()
    assert site.chart("1") == (["final"], False)

    assignment.assign(site.gateway, 1, Claim(patient_id="2"), **BY)
    site.deliver()
    assert site.chart("1") == ([VOID], False)
    assert site.chart("2")[0] == ["preliminary"]

    assignment.withdraw(site.gateway, 1, **BY)
    site.deliver()
    assert site.chart("2") == ([VOID], False)


@pytest.mark.parametrize(("transactions", "server_rewrites"), [("on", True), ("off", True), ("on", False)])
def test_a_report_that_1_1_sent_is_corrected_and_retracted(site, server_rewrites):
    site.take_in("2", shows="stemi")
    site.render_as_1_1(deliver=True, server_rewrites=server_rewrites)
    site.take_in("1", shows="stemi")
    site.render_as_1_1(deliver=True, server_rewrites=server_rewrites)
    assert site.chart("1") == (["preliminary"], True)
    replaced = [VOID] if server_rewrites else []

    review.confirm(site.gateway, 2, overrule={"stemi": "absent"}, **BY)
    site.deliver()
    assert site.chart("1") == ([*replaced, "final"], False)
    assert site.chart("2") == (["preliminary"], True)

    assignment.withdraw(site.gateway, 1, **BY)
    site.deliver()
    assert site.chart("2") == ([*replaced, VOID], False)


def test_what_1_1_left_in_the_queue_arrives_and_retracts(site):
    site.take_in("1", shows="stemi")
    site.render_as_1_1(deliver=False)
    site.deliver()
    assert site.chart("1") == (["preliminary"], True)
    assignment.withdraw(site.gateway, 1, **BY)
    site.render_as_1_1(deliver=False)
    site.deliver()
    assert site.chart("1") == ([VOID], False)


def test_a_retraction_needs_no_stored_file(site):
    site.take_in("1", shows="stemi")
    site.deliver()
    assignment.withdraw(site.gateway, 1, **BY)
    (message,) = site.messages(MessageState.DELIVERED)
    for path in site.gateway.files.path(message.payload_key).parent.iterdir():
        path.unlink()
    site.deliver()
    assert site.chart("1") == ([VOID], False)


def test_the_server_refuses_a_heart_rate_that_is_no_vital_sign(site):
    site.take_in("1", shows="stemi")
    site.render_as_1_1(deliver=False)
    (message,) = site.messages(MessageState.PENDING)
    answer = WEB.post(site.url, data=site.gateway.files.read(message.payload_key))
    assert answer.status_code == 400 and "Observation.category" in answer.text
