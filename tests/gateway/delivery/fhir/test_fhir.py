import base64
import json
import ssl
import time
from dataclasses import replace
from email.utils import formatdate

import numpy as np
import pytest
import trustme

from gateway.config import ConfigError, parse_config
from gateway.config.fhir import FhirDestination
from gateway.config.identity import Identity
from gateway.delivery.fhir.client import FhirLink
from gateway.delivery.fhir.patient import patient_reference
from gateway.delivery.fhir.resources import observation_parts
from gateway.delivery.hl7.obx import text_line
from gateway.delivery.link import UnsendableError
from gateway.demo.pages import recorded
from gateway.identity.claims.claim import Claim
from gateway.record.commands import assignment, review
from gateway.subject import Patient
from tests.gateway.samples import ecg_file, picture
from tests.gateway.waiting import until
from tests.gateway.web_peers import MRN, FhirServer, capabilities, transaction_response

ALONE = {"dicom": {"destinations": []}, "hl7": {"destinations": []}}
ENTRY = {
    "resource": {"identifier": [{"system": "urn:test"}], "status": "final", "subject": {}},
    "request": {"url": "Observation?identifier=1"},
}
TWO_ENTRIES = json.dumps({"entry": [ENTRY, ENTRY]}).encode()


@pytest.fixture
def server():
    started = FhirServer().start()
    yield started
    started.stop()


def link_to(server, **more):
    return FhirLink(None, FhirDestination(**server.table(**more)))


def values(server, kind):
    return [each[kind] for each in server.of_type("Observation") if kind in each]


def test_one_report_is_replaced_by_each_version_and_voided_when_it_moves(make_rig, server):
    rig = make_rig(**ALONE, fhir={"destinations": [server.table()]}).start(ehr=False, pacs=False)
    server.answers.append((503, b""))
    rig.upload(ecg_file("T1", stemi=True, AccessionNumber="A1"))
    rig.settle()
    assert server.requests[0].body == server.requests[1].body
    (report,) = server.of_type("DiagnosticReport")
    assert report["status"] == "preliminary" and report["conclusion"].startswith("Suspected STEMI")
    assert base64.b64decode(report["presentedForm"][0]["data"]).startswith(b"%PDF")
    assert {each["reference"] for each in report["result"]} < set(server.resources)
    assert (
        server.resources[report["result"][0]["reference"]]["interpretation"][0]["coding"][0]["code"] == "AA"
    )
    assert len(values(server, "component")[0]) == 12
    assert "/min" in [each["code"] for each in values(server, "valueQuantity")]
    assert "76388001" in str(values(server, "valueCodeableConcept"))

    signing = {"actor": "Dr Test", "comment": "Seen"}
    review.confirm(rig.gateway, 1, expected_version=1, **signing)
    rig.settle()
    assert server.reports() == [("T1", "final")]
    review.confirm(rig.gateway, 1, expected_version=2, overrule={"stemi": "absent"}, **signing)
    rig.settle()
    assert server.reports() == [("T1", "amended")]
    assert "76388001" not in str(values(server, "valueCodeableConcept"))

    assignment.assign(rig.gateway, 1, Claim(patient_id="T2"), expected_version=3, **signing)
    rig.settle()
    assert server.reports() == [("T1", "entered-in-error"), ("T2", "preliminary")]
    left = [each for each in server.resources.values() if each["subject"]["identifier"]["value"] == "T1"]
    assert {each["status"] for each in left} == {"entered-in-error"}

    rig.upload(picture(), Claim(patient_id="T1"))
    rig.upload(picture(), Claim(patient_id="T9,T1"))
    rig.settle()
    assert server.of_type("DiagnosticReport")[2]["conclusion"].startswith("Not interpreted")
    assert rig.sql("SELECT peer_text FROM outbox WHERE state = 'parked'") == [("No such patient",)]


def test_samples_keep_their_millivolts_and_times_and_a_gap_is_no_zero():
    samples = recorded().samples_mv.copy()
    samples[3, :1250] = samples[4] = np.nan
    recording = replace(recorded(), samples_mv=samples, added_mv={"V7": samples[0]})
    parts = dict(observation_parts([text_line("x")], recording))
    by_code = {each["code"]["coding"][0]["code"]: each for each in parts["waveforms"]["component"]}
    sampled = by_code["131390"]["valueSampledData"]
    read = np.array(sampled["data"].replace("E", "nan").split(), float) * sampled["factor"]
    np.testing.assert_allclose(read, samples[3], atol=0.00051)
    assert (sampled["period"], sampled["origin"]["code"], len(by_code)) == (2, "mV", 12)
    assert by_code["131337"]["code"]["text"] == "V7"


@pytest.mark.parametrize(
    ("patient", "system"),
    [
        (Patient("1"), MRN),
        (Patient("1", "HOSP", id_type="MR"), MRN),
        (Patient("1", "SOUTH"), "urn:south"),
        (Patient("1", "HOSP", id_type="PI"), "urn:internal"),
        (Patient("1", "WEST", issuer_oid="2.999.7"), "urn:oid:2.999.7"),
        (Patient("1", "WEST"), None),
        (Patient("1", "HOSP", id_type="SS"), None),
    ],
)
def test_the_system_of_an_id_is_never_guessed(patient, system):
    systems = {"SOUTH": "urn:south", "HOSP^PI": "urn:internal"}
    arguments = (
        patient,
        FhirDestination(**FhirServer().table(patient_systems=systems)),
        Identity(issuer="HOSP"),
    )
    if system:
        assert patient_reference(*arguments)["reference"] == f"Patient?identifier={system}|1"
    else:
        with pytest.raises(UnsendableError, match="in patient_systems"):
            patient_reference(*arguments)


def test_only_a_whole_transaction_response_is_a_delivery(server):
    link = link_to(server)
    for status, body, verdict in [
        (200, transaction_response("201 Created", "200"), "delivered"),
        (200, transaction_response("201 Created", "422"), "parked"),
        (200, transaction_response("201 Created"), "rejected"),
        (200, b"<html>Sign in</html>", "rejected"),
        (302, b"", "parked"),
        (400, b"", "rejected"),
        (401, b"", "unreachable"),
        (412, b"[]", "rejected"),
        (429, b"", "unanswered"),
    ]:
        server.answers.append((status, body))
        assert link.send(None, TWO_ENTRIES).verdict == verdict, status
    assert {each.path for each in server.requests} == {"/base"}
    server.stop()
    assert link.send(None, TWO_ENTRIES).problem == "Connection refused"
    with pytest.raises(ConnectionRefusedError):
        link.open()


def test_a_refusal_waits_as_long_as_it_asks_but_an_hour_at_most(server):
    link = link_to(server)
    for status, header, wait_s in [
        (429, "120", 120),
        (503, formatdate(time.time() + 600, usegmt=True), 600),
        (503, formatdate(time.time() - 600, usegmt=True), 0),
        (503, "9" * 400, 3600),
        (503, "soon", 0),
        (503, "Fri, 31 Dec 99999999999 23:59:59 GMT", 0),
        (302, "120", 0),
    ]:
        server.headers["Retry-After"] = header
        server.answers.append((status, b""))
        assert link.send(None, TWO_ENTRIES).retry_after_s == pytest.approx(wait_s, rel=0.1), header


def test_a_report_waits_for_its_patient_but_a_retraction_needs_none(make_rig, server):
    tables = {"delivery": {"max_rejections": 1000}, "fhir": {"destinations": [server.table()]}}
    rig = make_rig(**ALONE, **tables).start(ehr=False, pacs=False)
    rig.upload(picture(), Claim(patient_id="T9"))
    until(lambda: len(server.requests) > 1)
    server.patients = [f"{MRN}|T9"]
    rig.settle()
    assert server.reports() == [("T9", "preliminary")]
    server.patients = []
    assignment.withdraw(rig.gateway, 1, actor="clerk", expected_version=None)
    rig.settle()
    assert server.reports() == [("T9", "entered-in-error")]


def test_a_retraction_that_cannot_learn_its_observations_does_not_count_as_delivered(make_rig, server):
    rig = make_rig(**ALONE, fhir={"destinations": [server.table()]}).start(ehr=False, pacs=False)
    rig.upload(picture(), Claim(patient_id="T1"))
    rig.settle()
    rig.gateway.files.path(rig.sql("SELECT payload_key FROM outbox")[0][0]).unlink()
    server.answers += [(503, b""), (200, b"<html>Sign in</html>")]
    assignment.withdraw(rig.gateway, 1, actor="clerk", expected_version=None)
    rig.settle()
    assert server.reports() == [("T1", "entered-in-error")]
    ((problem,),) = rig.sql("SELECT last_error FROM outbox WHERE state = 'parked'")
    assert "its Observations may remain" in problem


@pytest.mark.parametrize(
    ("offer", "words"),
    [
        ({"bundles": "batch"}, "offers no transactions;"),
        ({"writes": "create"}, "offers no update of DiagnosticReport, no update of Observation;"),
        ({"conditionalUpdate": False}, "no conditional update of DiagnosticReport"),
    ],
)
def test_check_names_what_the_server_does_not_offer(server, offer, words):
    (probe,) = FhirLink.check(None, FhirDestination(**server.table())).values()
    server.answers.append((200, capabilities(**offer)))
    with pytest.raises(OSError, match=words):
        probe()


def test_an_oauth_token_is_kept_until_it_is_refused(server, monkeypatch):
    monkeypatch.setenv("SECRET", "s:1")
    oauth = {
        "token_url": f"http://127.0.0.1:{server.port}/token",
        "client_id": "gw",
        "scope": "system/*.write",
    }
    link = link_to(server, oauth=oauth | {"client_secret": {"env": "SECRET"}})
    server.answers.append((400, {"error": "invalid_client"}))
    with pytest.raises(OSError, match="OAuth server answered with HTTP status 400"):
        link.open()
    for status in (503, 401, 503):
        link.open()
        server.answers.append((status, b""))
        link.send(None, TWO_ENTRIES)
    sent = [each.headers["Authorization"] for each in server.requests if each.path == "/base"]
    assert sent == ["Bearer token1", "Bearer token1", "Bearer token2"]
    asked = server.requests[0]
    assert base64.b64decode(asked.headers["Authorization"][6:]) == b"gw:s%3A1"
    assert asked.body == b"grant_type=client_credentials&scope=system%2F%2A.write"


def test_check_signs_in_over_tls_and_trusts_only_the_named_authority(request, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("fhir.test").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    server = FhirServer(tls=context).start()
    request.addfinalizer(server.stop)
    monkeypatch.setenv("TOKEN", "abc")

    def check(**tls):
        (trial,) = FhirLink.check(
            None, FhirDestination(**server.table(token={"env": "TOKEN"}, tls=tls))
        ).values()
        return trial()

    assert "FHIR 4.0.1" in check(ca=tmp_path / "ca.pem", server_name="fhir.test")
    assert server.requests[0].headers["Authorization"] == "Bearer abc"
    for tls in ({"server_name": "fhir.test"}, {"ca": tmp_path / "ca.pem"}):
        with pytest.raises(ssl.SSLCertVerificationError):
            check(**tls)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"url": "https://me:pw@example.org/fhir"}, "without a user name"),
        ({"token": "abc"}, r"destinations\[1\].token"),
        ({"patient_system": "HOSP"}, "give a URI"),
        ({"username": "me"}, "go together"),
    ],
)
def test_a_wrong_table_stops_the_start(wrong, words):
    with pytest.raises(ConfigError, match=words):
        parse_config({"fhir": {"destinations": [FhirServer().table(**wrong)]}})
