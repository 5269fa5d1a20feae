import socket
import ssl

import pytest
import trustme

from gateway.config import parse_config
from gateway.runtime.health import Health
from gateway.service.alarms.channels import NotToldError, channels, everybody
from gateway.service.alarms.notifications import tell
from tests.gateway.alarm_peers import MailServer, Webhook
from tests.gateway.samples import ecg_file
from tests.gateway.waiting import until

NOTICE = {"text": "Dossier « Süd » is away.", "kind": "folder"}


@pytest.fixture
def certified(tmp_path):
    """The server's context, and the `tls` table that trusts it."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("mail.example.org").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return context, {"ca": str(tmp_path / "ca.pem"), "server_name": "mail.example.org"}


def mail(table, **more):
    return channels(parse_config({"alarms": {"email": table | more}}))[0]


def test_mail_goes_over_starttls_with_a_login_and_never_without(request, certified, monkeypatch):
    context, tls = certified
    server = MailServer(request, (b"ecg", b"right"), tls_context=context, require_starttls=True)
    monkeypatch.setenv("TEST_PASSWORD", "right")
    monkeypatch.setenv("TEST_WRONG", "wrong")
    good = server.table | {"tls": tls, "username": "ecg", "password": {"env": "TEST_PASSWORD"}}
    for channel, words in (
        (mail(good, password={"env": "TEST_WRONG"}), "username or password"),
        (mail(good, tls={"ca": tls["ca"]}), "TLS failed"),
        (mail(good, port=MailServer(request).table["port"]), "STARTTLS"),
        (mail(server.table), "530"),
    ):
        with pytest.raises(NotToldError, match=words):
            channel.try_out()
    channel = mail(good)
    assert "desk@example.org" in channel.try_out() and not server.mails
    channel.send(NOTICE, channel.recipients)
    assert server.to("desk")[0]["Subject"] == f"ecg-gateway alarm: {NOTICE['text']}"


def test_mail_goes_over_implicit_tls(request, certified, monkeypatch):
    server = MailServer(request, ssl_context=certified[0])
    monkeypatch.setattr("gateway.service.alarms.channels._IMPLICIT_TLS_PORT", server.table["port"])
    mail(server.table, tls=certified[1]).send(NOTICE, ["ward@example.org"])
    assert len(server.to("ward")) == 1


def test_a_refused_recipient_is_tried_again_and_the_others_are_told_once(make_rig, request):
    server, hook = MailServer(request), Webhook(request)
    server.refused.add("desk@example.org")
    rig = make_rig(alarms={"email": server.table, "webhook": hook.url}).start()
    rig.upload(ecg_file(stemi=True))
    until(lambda: rig.sql("SELECT unsent FROM alarms") == [('["desk@example.org"]',)])
    server.refused.clear()
    until(lambda: not rig.sql("SELECT id FROM alarms WHERE notify_at IS NOT NULL"))
    assert (len(server.to("ward")), len(server.to("desk")), hook.kinds()) == (1, 1, ["critical_held"])


def test_a_webhook_that_hangs_is_waited_for_once_and_keeps_no_mail_back(request, monkeypatch):
    server, health = MailServer(request), Health("node")
    monkeypatch.setattr("gateway.service.alarms.channels.TIMEOUT_S", 2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/secret"
        config = parse_config({"alarms": {"webhook": url, "email": server.table}})
        # The second is as release 1.0.0 stored it.
        assert (
            tell(config, health, [(NOTICE, everybody(config)), (NOTICE, ["webhook", "email"])])
            == [["webhook"]] * 2
        )
        silent.setblocking(False)
        silent.accept()[0].close()
        with pytest.raises(BlockingIOError):
            silent.accept()
    assert len(server.to("desk")) == 2
    assert {part.name: part.problem for part in health.parts()} == {
        "webhook": "no answer in time",
        "email": "",
    }
