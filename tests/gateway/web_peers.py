"""A FHIR server and a DICOMweb archive on loopback, which keep what they are sent."""

import io
import json
import re
import threading
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote

from fhir.resources.R4B.bundle import Bundle
from pydicom import dcmread

from gateway.exports.dicom.common import item
from tests.gateway.waiting import free_port

MRN = "https://example.org/mrn"


class WebPeer:
    """`answers` holds (status, body) pairs that go before the proper answer. All have `headers`."""

    def __init__(self, tls=None):
        self.port = free_port()
        self.requests = []
        self.answers = []
        self.headers = {"Location": "/elsewhere"}
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/base"
        self._tls = tls
        self._server = None

    def start(self):
        peer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                peer.requests.append(self)
                status, body = peer.answers.pop(0) if peer.answers else peer.answer(self)
                content = body if isinstance(body, bytes) else json.dumps(body).encode()
                self.send_response(status)
                for header in peer.headers.items():
                    self.send_header(*header)
                self.send_header("Content-Length", str(len(content)))
                self.end_headers()
                self.wfile.write(content)

            do_GET = do_POST

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), Handler)
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def stop(self):
        if server := self._server:
            self._server = None
            server.shutdown()
            server.server_close()


class FhirServer(WebPeer):
    """Validates each transaction with fhir.resources, and does its conditional updates and references."""

    def __init__(self, patients=(f"{MRN}|T1", f"{MRN}|T2"), tls=None):
        super().__init__(tls)
        self.patients = patients
        self.resources = {}
        self.tokens = 0

    def table(self, **more):
        return {"name": "fhir", "url": self.url, "patient_system": MRN, **more}

    def of_type(self, kind):
        return [each for each in self.resources.values() if each["resourceType"] == kind]

    def reports(self):
        """The patient's ID and the status of each."""
        found = self.of_type("DiagnosticReport")
        return [(each["subject"]["identifier"]["value"], each["status"]) for each in found]

    def answer(self, request):
        if request.path == "/token":
            self.tokens += 1
            return 200, {"access_token": f"token{self.tokens}", "expires_in": 600}
        if request.path == "/base/metadata":
            return 200, capabilities()
        if request.command == "GET":
            return 403, b""
        Bundle.model_validate_json(request.body)
        entries = json.loads(request.body)["entry"]
        for entry in entries:
            wanted = entry["resource"]["subject"].get("reference")
            if wanted and not any(each in self.patients for each in _alternatives(wanted)):
                return 400, {
                    "resourceType": "OperationOutcome",
                    "issue": [{"diagnostics": "No such patient"}],
                }
            assert entry["request"]["method"] == "PUT"
            own = entry["resource"]["identifier"][0]
            assert _alternatives(entry["request"]["url"])[0] == f"{own['system']}|{own['value']}"
        self.resources |= {entry["fullUrl"]: entry["resource"] for entry in entries}
        return 200, transaction_response(*["200 OK"] * len(entries))


def _alternatives(url):
    searched = unquote(url.partition("?identifier=")[2])
    return [re.sub(r"\\(.)", r"\1", each) for each in re.split(r"(?<!\\),", searched)]


def capabilities(bundles="transaction", writes="update", **of_each_type):
    offer = {"interaction": [{"code": "read"}, {"code": writes}], **of_each_type}
    types = [{"type": name, **offer} for name in ("DiagnosticReport", "Observation")]
    rest = {"mode": "server", "interaction": [{"code": bundles}], "resource": types}
    return {"resourceType": "CapabilityStatement", "fhirVersion": "4.0.1", "rest": [rest]}


def transaction_response(*statuses):
    entries = [{"response": {"status": status}} for status in statuses]
    return {"resourceType": "Bundle", "type": "transaction-response", "entry": entries}


class DicomwebArchive(WebPeer):
    def __init__(self):
        super().__init__()
        self.stored = []

    def answer(self, request):
        whole = message_from_bytes(
            f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode() + request.body
        )
        (part,) = whole.get_payload()
        self.stored.append(dcmread(io.BytesIO(part.get_payload(decode=True))))
        stored = item(ReferencedSOPInstanceUID=self.stored[-1].SOPInstanceUID)
        return 200, item(ReferencedSOPSequence=[stored]).to_json_dict()
