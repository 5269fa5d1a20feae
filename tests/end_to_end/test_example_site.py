"""The example configuration with one webhook and one EHR is safe as installed, seen from outside."""

import csv
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx
import pytest
from pynetdicom import AE
from pynetdicom.sop_class import Verification

from gateway.console.auth import accounts
from tests.end_to_end.daemon import Daemon
from tests.gateway.alarm_peers import Webhook
from tests.gateway.peers import field, patient_id
from tests.gateway.rig import Rig, merged
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import free_port, is_listening, until

EXAMPLE = Path(__file__).parents[2] / "config.example.toml"
PATIENT = "MRN4711"
HEAP = 20


class Site:
    """The example with this machine's paths and ports, and one worker."""

    def __init__(self, rig, request):
        self.rig = rig
        self.hook = Webhook(request)
        example = tomllib.loads(EXAMPLE.read_text())
        self.web_port = free_port()
        own = {
            "data_dir": str(rig.config.data_dir),
            "folders": [example["folders"][0] | {"path": str(rig.drop)}],
            "dicom": {"port": rig.config.dicom.port},
            "web": {"port": self.web_port, "public_url": f"http://127.0.0.1:{self.web_port}"},
            "workers": {"count": 1},
            "hl7": {"destinations": [{"name": "ehr", "host": "127.0.0.1", "port": rig.ehr.port}]},
            "alarms": {"webhook": self.hook.url},
        }
        rig.tables = merged(example, own)
        self.daemon = Daemon(rig, rig.config_file(), self.web_port)
        self.admin = self._caller("admin")
        self.clinician = self._caller("clinician")
        self.viewer = self._caller("viewer")

    def _caller(self, role):
        accounts.add_user(self.rig.gateway, role, role, "a long test password", actor="test")
        token = accounts.add_token(self.rig.gateway, role, actor="test", days=1)
        client = httpx.Client(
            base_url=f"http://127.0.0.1:{self.web_port}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            trust_env=False,
            timeout=60,
        )
        return self.rig.enter_context(client)

    def problems(self, kind):
        return [each for each in self.admin.get("/status").json()["problems"] if each["kind"] == kind]

    def stemi_number(self):
        return int(self.hook.posts[0]["subject"].split()[0])


@pytest.fixture(scope="module")
def site(tmp_path_factory, request):
    """It has found a STEMI behind a heap of ECGs in its folder, and has sent and notified it."""
    with Rig(tmp_path_factory.mktemp("site")) as rig:
        site = Site(rig, request)
        for number in range(HEAP):
            (rig.drop / f"heap {number}.dcm").write_bytes(ecg_file(f"H{number}"))
        (rig.drop / "last.dcm").write_bytes(ecg_file(PATIENT, stemi=True, PatientName="Private^Ann"))
        rig.ehr.start()
        site.daemon.start()
        until(lambda: rig.ehr.of(PATIENT) and site.hook.posts)
        yield site
        assert site.daemon.stop() == 0


def test_the_stemi_goes_ahead_of_the_heap(site):
    place = [patient_id(message) for message in site.rig.ehr.accepted].index(PATIENT)
    assert place < HEAP / 2 and field(site.rig.ehr.of(PATIENT)[0], "OBR.F27.R1.C6") == "S"


def test_somebody_is_paged_with_a_link_and_nothing_of_the_patient(site):
    (notice,) = site.hook.posts
    assert notice["kind"] == "critical_result"
    assert notice["link"] == f"http://127.0.0.1:{site.web_port}/ecgs/{site.stemi_number()}"
    said = f"{notice} {site.daemon.log.read_text()}"
    assert PATIENT not in said and "Private" not in said


def test_only_a_clinician_signs_or_acknowledges(site):
    ecg = f"/ecgs/{site.stemi_number()}"
    no_stemi = {"version": 1, "findings": {"stemi": "absent"}, "statement": "No STEMI"}
    assert site.admin.post(f"{ecg}/confirm", json=no_stemi).status_code == 403
    assert site.admin.post(f"{ecg}/acknowledge").status_code == 403
    assert site.problems("critical_result")
    assert site.clinician.post(f"{ecg}/acknowledge").json()["acknowledged_by"] == "clinician"
    until(lambda: not site.problems("critical_result"))


def test_an_open_listener_does_not_start(site):
    # The running service holds these ports, so nothing is opened even if the refusal fails.
    assert is_listening(site.rig.config.dicom.port) and is_listening(site.web_port)
    config_file = site.rig.config_file("open.toml", dicom={"host": "0.0.0.0"}, web={"host": "0.0.0.0"})
    command = [sys.executable, "-m", "gateway", "serve", "--config", config_file]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert ended.returncode == 2 and "dicom.allowed_addresses" in ended.stderr and "web.tls" in ended.stderr


def test_status_names_a_refused_cart_and_who_paused_the_ehr(site):
    cart = AE("CART7")
    cart.add_requested_context(Verification)
    assert cart.associate("127.0.0.1", site.rig.config.dicom.port, ae_title="WRONG").is_rejected
    (refused,) = until(lambda: site.problems("refused"))
    assert "CART7" in refused["cause"] and "WRONG" in refused["cause"]
    assert refused["advice"] and refused["link"]
    site.admin.post("/deliveries/pause", json={"destination": "ehr"}).raise_for_status()
    assert "paused by admin" in site.problems("paused")[0]["cause"]
    assert not site.admin.get("/status").json()["healthy"] and not site.problems("no_alarm_channel")


def test_the_audit_says_who_saw_the_patient(site):
    site.viewer.get(f"/ecgs/{site.stemi_number()}").raise_for_status()
    until(lambda: site.viewer.get(f"/ecgs/{site.stemi_number() + 1}").is_success)
    search = {"patient_id": PATIENT, "user": "viewer"}
    events = site.admin.get("/audit", params=search).json()["events"]
    assert [(each["action"], each["ecg_id"]) for each in events] == [("viewed", site.stemi_number())]
    _header, row = csv.reader(site.admin.get("/audit/export", params=search).text.splitlines())
    assert {"viewer", "viewed", PATIENT} <= set(row)
