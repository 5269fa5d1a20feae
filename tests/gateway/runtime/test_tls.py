import socket
import ssl
import subprocess

import httpx
import pytest
import trustme

from gateway.hl7.mllp import frame
from gateway.service.check.preflight import run_checks
from tests.gateway.peers import Ehr, Pacs
from tests.gateway.samples import adt_message, ecg_file, waveform
from tests.gateway.waiting import free_port, until
from tests.support import peer


class Authority:
    """A certificate authority, and one certificate of its own for 127.0.0.1."""

    def __init__(self, folder):
        authority = trustme.CA()
        issued = authority.issue_cert("127.0.0.1")
        self.ca, self.certificate, self.key = (
            str(folder / name) for name in ("ca.pem", "cert.pem", "key.pem")
        )
        authority.cert_pem.write_to_path(self.ca)
        issued.cert_chain_pems[0].write_to_path(self.certificate)
        issued.private_key_pem.write_to_path(self.key)
        self.own = {"certificate": self.certificate, "key": self.key}

    def context(self, purpose=ssl.Purpose.SERVER_AUTH, *, with_certificate=True):
        context = ssl.create_default_context(purpose, cafile=self.ca)
        context.verify_mode = ssl.CERT_REQUIRED
        if with_certificate:
            context.load_cert_chain(self.certificate, self.key)
        return context


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("site"))


def secure_rig(make_rig, site, outgoing):
    incoming, theirs = {"tls": site.own | {"client_ca": site.ca}}, site.context(ssl.Purpose.CLIENT_AUTH)
    peers = {
        "ehr": Ehr(tls=theirs),
        "pacs": Pacs(tls=theirs),
        "to_ehr": {"tls": outgoing},
        "to_pacs": {"tls": outgoing},
    }
    return make_rig(
        **peers, dicom=incoming, hl7={"listener": incoming}, web={"port": free_port(), **incoming}
    ).start()


def hl7_answer(rig, context):
    plain = socket.create_connection(("127.0.0.1", rig.config.hl7.listener.port), timeout=8)
    try:
        with context.wrap_socket(plain, server_hostname="127.0.0.1") as connection:
            connection.sendall(frame(adt_message("A04").encode()))
            return connection.recv(4096)
    except (ssl.SSLError, ConnectionError):
        return b""


def test_everything_runs_over_mutual_tls_while_silent_clients_hang_on(make_rig, site, tmp_path):
    rig = secure_rig(make_rig, site, site.own | {"ca": site.ca})
    ports = (rig.config.dicom.port, rig.config.hl7.listener.port, rig.config.web.port)
    silent = [rig.enter_context(socket.create_connection(("127.0.0.1", port))) for port in ports]
    assert b"MSA|AA" in hl7_answer(rig, site.context())
    assert rig.store(waveform("T1"), tls_args=(site.context(), "127.0.0.1")) == 0
    for connection in silent:
        with pytest.raises(BlockingIOError):
            connection.recv(1, socket.MSG_DONTWAIT)
    (tmp_path / "ecg.dcm").write_bytes(ecg_file("T2"))
    secure = ["+tls", site.key, site.certificate, "+cf", site.ca, "-aec", "ECGGW", "127.0.0.1", str(ports[0])]
    subprocess.run([peer("storescu"), *secure, tmp_path / "ecg.dcm"], check=True)
    rig.ehr.wait(2)
    rig.pacs.wait(2)
    assert httpx.get(
        f"https://127.0.0.1:{ports[2]}/healthz", verify=site.context(), trust_env=False
    ).is_success


def test_a_client_without_a_certificate_or_without_tls_is_refused(make_rig, site):
    rig, anonymous = secure_rig(make_rig, site, {"ca": site.ca}), site.context(with_certificate=False)
    assert hl7_answer(rig, anonymous) == b""
    assert rig.store(waveform("T1"), tls_args=(anonymous, "127.0.0.1")) is rig.store(waveform("T1")) is None
    assert rig.sql("SELECT id FROM items UNION ALL SELECT id FROM patients") == []


@pytest.mark.parametrize("fault", ["authority", "name"])
def test_nothing_is_sent_to_a_peer_whose_certificate_does_not_fit(make_rig, site, tmp_path, fault):
    doubt = (
        {"ca": Authority(tmp_path).ca}
        if fault == "authority"
        else {"ca": site.ca, "server_name": "ehr.example"}
    )
    rig = secure_rig(make_rig, site, site.own | doubt)
    rig.upload(ecg_file("T1"))
    until(lambda: len(rig.sql("SELECT id FROM outbox WHERE last_error LIKE '%TLS%'")) == 2)
    assert rig.ehr.raw == rig.pacs.offered == []
    failed = [check.what for check in run_checks(rig.config) if not check.passed]
    assert failed == ["HL7 destination ehr", "DICOM destination pacs"]
