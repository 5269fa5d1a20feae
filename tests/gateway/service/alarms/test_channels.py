import io
import logging
import socket
import ssl
from urllib.parse import unquote_plus

import pytest
import requests
import trustme

from gateway.config import ConfigError, parse_config
from gateway.runtime.health import Health
from gateway.service.alarms.channels import channels, check_apprise_urls, everybody
from gateway.service.alarms.channels.base import NotToldError
from gateway.service.alarms.notice import Notice
from gateway.service.alarms.notifications import Owed, tell
from tests.gateway.alarm_peers import MailServer, Webhook, dripping_server
from tests.gateway.samples import picture
from tests.gateway.waiting import free_port, until

NOTICE = Notice("Dossier « Süd » is away.", "folder", "node south", "2026-01-01T12:00:01+00:00", "node", None)
CRITICAL = Notice(
    "ECG 4 is critical.", "critical_result", "4 result 1", "", "node", "https://ecg-1.example/ecgs/4"
)


@pytest.fixture
def certified(tmp_path):
    """The server's context, and the `tls` table that trusts it."""
    authority = trustme.CA()
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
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
    assert server.to("desk")[0]["Subject"] == f"ecg-gateway alarm: {NOTICE.text}"


def test_mail_goes_over_implicit_tls(request, certified, monkeypatch):
    server = MailServer(request, ssl_context=certified[0])
    monkeypatch.setattr("gateway.service.alarms.channels.mail._IMPLICIT_TLS_PORT", server.table["port"])
    mail(server.table, tls=certified[1]).send(NOTICE, ["ward@example.org"])
    assert len(server.to("ward")) == 1


def test_a_refused_recipient_is_tried_again_and_the_others_are_told_once(make_rig, request):
    server = MailServer(request)
    hook = Webhook(request)
    server.refused.add("desk@example.org")
    rig = make_rig(alarms={"email": server.table, "webhook": hook.url}).start()
    rig.upload(picture())
    until(lambda: rig.sql("SELECT unsent FROM alarms") == [('["desk@example.org"]',)])
    server.refused.clear()
    until(lambda: not rig.sql("SELECT id FROM alarms WHERE notify_at IS NOT NULL"))
    assert (len(server.to("ward")), len(server.to("desk")), hook.kinds()) == (1, 1, ["doubtful_held"])


def test_a_webhook_that_hangs_is_waited_for_once_and_keeps_no_mail_back(request, monkeypatch):
    server = MailServer(request)
    health = Health("node")
    monkeypatch.setattr("gateway.service.alarms.channels.base.TIMEOUT_S", 1.5)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/secret"
        config = parse_config({"alarms": {"webhook": url, "email": server.table}})
        # The second is as release 1.0.0 stored it.
        assert (
            tell(
                config, health, [Owed(NOTICE, everybody(config, NOTICE)), Owed(NOTICE, ["webhook", "email"])]
            )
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


def apprise(monkeypatch, url):
    monkeypatch.setenv("TEST_CHAT", url)
    return parse_config({"alarms": {"apprise": [{"env": "TEST_CHAT"}]}})


def test_a_peer_that_answers_letter_by_letter_has_one_deadline(request, monkeypatch):
    monkeypatch.setattr("gateway.service.alarms.channels.base.TIMEOUT_S", 0.2)
    web_port = dripping_server(request, b"HTTP/1.1 200 OK\r\nServer: ")
    to_mail = {"host": "127.0.0.1", "port": dripping_server(request, b"220 "), "sender": "a@example.org"}
    for channel in (
        *channels(parse_config({"alarms": {"webhook": f"http://127.0.0.1:{web_port}/"}})),
        *channels(apprise(monkeypatch, f"json://127.0.0.1:{web_port}/")),
        mail(to_mail, recipients=["b@example.org"]),
    ):
        with pytest.raises(NotToldError, match="no answer in time"):
            channel.send(NOTICE, channel.recipients)


def test_the_webhook_gets_the_documented_json_by_the_environments_proxy_and_follows_no_redirect(
    request, monkeypatch
):
    proxy = Webhook(request, 302)
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", proxy.url)
    (channel,) = channels(parse_config({"alarms": {"webhook": f"http://127.0.0.1:{free_port()}/"}}))
    with pytest.raises(NotToldError, match="HTTP status 302"):
        channel.send(NOTICE, channel.recipients)
    channel.send(NOTICE, channel.recipients)
    assert list(proxy.posts[1]) == ["text", "kind", "subject", "raised_at", "node", "link"]
    assert proxy.posts[1]["text"] == NOTICE.text


def test_apprise_sends_the_text_and_link_and_never_shows_its_url(request, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG, "apprise")
    caplog.set_level(logging.DEBUG, "gateway")
    service = Webhook(request, 500, 302)
    config = apprise(monkeypatch, service.url.replace("http", "json") + "Token4711\r\n")
    health = Health("node")
    owed = Owed(CRITICAL, everybody(config, CRITICAL))
    assert [tell(config, health, [owed]) for _ in range(3)] == [[["apprise TEST_CHAT"]]] * 2 + [[[]]]
    assert (service.posts[2]["message"], service.posts[2]["type"]) == (
        "ECG 4 is critical.\nhttps://ecg-1.example/ecgs/4",
        "failure",
    )
    assert "refuses the notice" in caplog.text and "Token4711" not in caplog.text


@pytest.mark.parametrize(
    "url", ["", "slak://Token4711", "twilio://Token4711", "json://a/Token4711\njson://b"]
)
def test_an_apprise_url_that_cannot_work_stops_the_start_and_is_not_shown(monkeypatch, caplog, url):
    with pytest.raises(ConfigError, match="apprise TEST_CHAT: its secret does not hold one URL") as refusal:
        check_apprise_urls(apprise(monkeypatch, url))
    assert "Token4711" not in f"{refusal.value} {caplog.text}"


@pytest.mark.parametrize(
    ("url", "service"),
    [
        ("workflows://example.invalid:443/abc123/signature", "Workflows"),
        ("slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ", "Slack"),
        ("pagerduty://integrationkey@apikey", "Pager Duty"),
        (f"twilio://AC{'a' * 32}:{'b' * 32}@15555550100/15555550101", "Twilio"),
    ],
)
def test_the_usual_services_get_the_text_and_a_link_that_is_whole(monkeypatch, url, service):
    bodies = []

    def answer(_session, request, **_options):
        """In place of the network."""
        bodies.append(
            unquote_plus(request.body.decode() if isinstance(request.body, bytes) else request.body)
        )
        response = requests.Response()
        response.status_code = 200
        response.raw = io.BytesIO(b"ok")
        return response

    monkeypatch.setattr(requests.Session, "send", answer)
    (channel,) = channels(apprise(monkeypatch, url))
    assert service in channel.try_out() and not bodies
    channel.send(CRITICAL, channel.recipients)
    (body,) = bodies
    assert "ECG 4 is critical" in body and CRITICAL.link in body and "github" not in body
