"""The status says what is wrong, and says the same in the console, the API and the command."""

import json
import socket
import sqlite3
import ssl
from contextlib import closing, suppress
from html import unescape

import pytest
import trustme
from playwright.sync_api import expect
from pydicom import uid
from pynetdicom import AE
from typer.testing import CliRunner

from gateway.cli import build_app
from gateway.record.outbox import pauses
from gateway.runtime.refusals import Peer, Refusals
from gateway.runtime.status import snapshot
from tests.gateway.console.browsing import press
from tests.gateway.console.callers import API, Console
from tests.gateway.samples import adt_message, ecg_file
from tests.gateway.waiting import free_port, until

TOLD = {"webhook": f"http://127.0.0.1:{free_port()}/never-called"}


def command(rig, *words):
    return CliRunner().invoke(build_app(), ["status", *words, "-c", str(rig.config_file())]).output


def problems(admin, kind):
    return [each for each in admin.get(f"{API}/status").json()["problems"] if each["kind"] == kind]


def said_everywhere(rig, admin, problem):
    page = unescape(admin.get("/status").text)
    assert problem["cause"] in page and "Everything is working" not in page
    assert admin.get(problem["link"]).status_code == 200
    text = command(rig)
    assert "needs attention" in text and problem["cause"] in text and problem["advice"] in text
    assert problem["cause"] in [each["cause"] for each in json.loads(command(rig, "--json"))["problems"]]


def call(rig, calling, called, sop_class=uid.TwelveLeadECGWaveformStorage):
    entity = AE(calling)
    entity.add_requested_context(sop_class)
    entity.associate("127.0.0.1", rig.config.dicom.port, ae_title=called).release()


def test_refused_callers_are_named_until_they_get_in_or_are_dismissed(make_rig):
    rig = make_rig(alarms=TOLD, dicom={"allowed_ae_titles": ["CART1", "CT1"]}, message_log={}).start()
    admin = Console(rig).signed_in("admin")
    until(lambda: "Everything is working" in admin.get("/status").text)
    call(rig, "CART1", "ECG")
    call(rig, "CART1", "ECG")
    call(rig, "CART2", "ECGGW")
    call(rig, "CT1", "ECGGW", uid.CTImageStorage)
    rig.send_hl7(adt_message("A08", "MRN4711").replace("|P|", "|T|"))
    rig.send_hl7(adt_message("A08", "T2"))
    until(lambda: len(problems(admin, "refused")) == 4)
    feed, scanner, stranger, cart = problems(admin, "refused")
    assert "CART1 at 127.0.0.1 2 times" in cart["cause"] and "title ECG, and ours is ECGGW" in cart["cause"]
    assert "dicom.allowed_ae_titles" in stranger["advice"] and "SOP class" in scanner["cause"]
    assert "MSH-11" in feed["cause"] and "MRN4711" not in admin.get("/status").text
    assert "MRN4711" in admin.get(feed["link"]).text
    for each in (feed, cart):
        said_everywhere(rig, admin, each)
    call(rig, "CART1", "ECGGW")
    call(rig, "CART2", "ECGGW")
    until(lambda: len(problems(admin, "refused")) == 3)
    assert "CART1" not in admin.get("/status").text
    assert "PROBLEM" not in command(rig, "--dismiss-refusals")
    assert admin.get(f"{API}/status").json()["healthy"] and not rig.sql("SELECT id FROM alarms")


def test_a_wrong_address_or_certificate_is_named_but_not_a_monitors_probe(make_rig, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "own.pem")
    own = str(tmp_path / "own.pem")
    tls = {"certificate": own, "key": own, "client_ca": str(tmp_path / "ca.pem")}
    rig = make_rig(dicom={"allowed_addresses": ["127.0.0.2"]}, hl7={"listener": {"tls": tls}}).start()
    feed = ("127.0.0.1", rig.config.hl7.listener.port)
    socket.create_connection(feed).close()
    client = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    with (
        suppress(OSError),
        client.wrap_socket(socket.create_connection(feed), server_hostname=feed[0]) as wire,
    ):
        wire.recv(1)
    call(rig, "CART1", "ECGGW")
    until(lambda: len(snapshot(rig.gateway).refusals) == 2)
    found = {(each.listener, each.reason, each.count) for each in snapshot(rig.gateway).refusals}
    assert found == {("dicom", "address", 1), ("hl7", "tls", 1)}
    text = command(rig)
    assert "dicom.allowed_addresses" in text and "hl7.listener.tls.client_ca" in text


def test_a_scan_of_the_network_leaves_only_the_newest_refusals(rig):
    refusals = Refusals()
    for batch in range(2):
        for number in range(100):
            refusals.note(Peer("hl7", f"192.0.{batch}.{number}"), "address", "it is not allowed")
        with rig.gateway.database.bookkeeping() as session:
            refusals.save(session)
    kept = {each.address for each in snapshot(rig.gateway).refusals}
    assert kept == {f"192.0.1.{number}" for number in range(50, 100)}


def test_a_rejecting_peer_a_pause_a_missing_share_and_no_alarm_channel(make_rig):
    rig = make_rig(delivery={"max_rejections": 1000})
    rig.ehr.answer = lambda message: "AR"
    admin = Console(rig.start()).signed_in("admin")
    rig.upload(ecg_file("T1"))
    pauses.pause(rig.gateway, "pacs", actor="Ann Test (a.test)")
    rig.drop.rmdir()
    expected = {"rejected": "AR", "paused": "Ann Test", "folder": "drop", "no_alarm_channel": "will be told"}
    for kind, words in expected.items():
        (problem,) = until(lambda kind=kind: problems(admin, kind))
        assert words in problem["cause"]
        said_everywhere(rig, admin, problem)
    assert not problems(admin, "destination")
    rig.ehr.answer = lambda message: "AA"
    until(lambda: not problems(admin, "rejected"))


def test_the_status_answers_while_the_database_is_locked(console):
    admin = console.with_token("admin")
    runtime = console.app.state.runtime
    with closing(sqlite3.connect(console.rig.config.data_dir / "gateway.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        runtime.health.problem("database", "database", "database is locked")
        (problem,) = problems(admin, "database")
    assert "database is locked" in problem["cause"] and "holds its lock" in problem["advice"]


class TestInTheBrowser:
    @pytest.fixture
    def rig(self, make_rig):
        return make_rig(web={"port": free_port()}, message_log={}).start()

    def test_messages_keeps_itself_current_and_cancels_a_delivery(self, rig, visit):
        page = visit("admin", "/messages")
        page.get_by_role("button", name="Pause ehr").dblclick()
        expect(page.get_by_role("row", name="Paused by admin")).to_be_visible()
        for patient in ("T1", "T2"):
            rig.upload(ecg_file(patient))
        expect(page.get_by_role("button", name="Cancel ECG 2 to ehr")).to_be_visible()
        assert page.get_by_role("button", name="Retry").count() == 0
        page.once("dialog", lambda asked: asked.dismiss())
        press(page, "Cancel ECG 2 to ehr")
        page.once("dialog", lambda asked: asked.accept())
        press(page, "Cancel ECG 1 to ehr")
        expect(page.locator("#outcome")).to_have_text("Cancelled for ehr: 1 message.")
        press(page, "Resume ehr")
        rig.ehr.wait()
        rig.settle()
        assert rig.outbox() == [("oru", "cancelled"), ("oru", "delivered")]
        assert len(Console(rig).audited("messages_listed")) == 1
