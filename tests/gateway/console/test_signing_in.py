import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest
import trustme

from gateway.console.auth import accounts, sessions
from gateway.record.errors import RefusedError
from gateway.runtime.node import Runtime
from gateway.service.web import WebListener
from storage.base import now
from tests.gateway.console.callers import API, PASSWORD, Console, sign_in
from tests.gateway.waiting import free_port


@pytest.fixture
def later(monkeypatch):
    return lambda **time: monkeypatch.setattr(sessions, "now", lambda: now() + timedelta(**time))


def is_in(client, **headers):
    return client.get(f"{API}/me", headers=headers).status_code == 200


def test_there_is_no_user_until_one_is_added_and_refusals_look_alike(console):
    assert not accounts.list_users(console.gateway)
    console.user("clerk")
    accounts.set_disabled(console.gateway, console.user("viewer"), True, actor="test")
    for name, password in (("my-secret", PASSWORD), ("clerk", "wrong"), ("viewer", PASSWORD), ("", "")):
        answer = sign_in(console.visitor(), name, password)
        assert answer.status_code == 401 and "The user name or the password is wrong." in answer.text
    actors = [actor for actor, _ in console.audited("password_refused")]
    assert actors == ["unknown user", "clerk", "viewer", "unknown user"]
    assert sign_in(console.visitor(), " Clerk ").status_code == 303


def test_signing_in_needs_the_form_and_returns_only_to_this_console(console):
    console.user("viewer")
    assert (
        console.visitor().post("/sign-in", data={"name": "viewer", "password": PASSWORD}).status_code == 403
    )
    client = console.visitor()
    assert client.get("/ecgs/7?version=2").headers["location"] == "/sign-in?next=%2Fecgs%2F7%3Fversion%3D2"
    assert sign_in(client, "viewer", wanted="/ecgs/7?version=2").headers["location"] == "/ecgs/7?version=2"
    for elsewhere in ("//example.org", "https://example.org", "/\\example.org", "/\t/example.org"):
        assert sign_in(client, "viewer", wanted=elsewhere).headers["location"] == "/"
    assert len(console.rig.sql("SELECT user_id FROM sign_ins")) == 1


def test_wrong_passwords_are_throttled_without_locking_the_user_out_elsewhere(console, later):
    console.user("clerk")
    for name in ("clerk", "nobody"):
        statuses = [sign_in(console.visitor("192.0.2.1"), name, "wrong").status_code for _ in range(6)]
        assert statuses == [401] * 5 + [429]
    assert sign_in(console.visitor("192.0.2.2"), "clerk").status_code == 303
    assert sign_in(console.visitor("192.0.2.1"), "clerk").status_code == 429
    later(minutes=16)
    assert sign_in(console.visitor("192.0.2.1"), "clerk").status_code == 303


def test_tries_are_limited_by_name_and_by_address_even_side_by_side(make_rig, either_database):
    console = Console(make_rig(database=either_database))

    def is_checked(name, address):
        with pytest.raises(RefusedError) as refusal:
            sessions.sign_in(console.gateway, name, "wrong", address)
        return refusal.type is sessions.WrongPasswordError

    with ThreadPoolExecutor(6) as pool:
        assert sum(pool.map(is_checked, [console.user("clerk")] * 25, map(str, range(25)))) == 20
        assert sum(pool.map(is_checked, map(str, range(55)), ["one"] * 55)) == 50
    accounts.set_disabled(console.gateway, "clerk", False, actor="test")
    assert is_in(console.signed_in("clerk")) and is_in(console.with_token("clerk"))


def test_a_sign_in_ends_when_idle_and_at_the_latest_after_its_hours(make_rig, later):
    console = Console(make_rig(web={"sign_in_hours": 1, "sign_in_idle_minutes": 30}))
    working, away = console.signed_in("viewer"), console.signed_in("viewer")
    later(minutes=25)
    assert is_in(working) and is_in(away, **{"X-Unattended": "1"})
    later(minutes=50)
    assert is_in(working) and not is_in(away)
    later(minutes=61)
    assert not is_in(working)


def test_signing_out_ends_the_cookie_on_the_server_which_never_held_it(console):
    browser = console.signed_in("viewer")
    secret = browser.cookies["ecg_sign_in"]
    copy = console.visitor(cookies={"ecg_sign_in": secret})
    assert is_in(copy) and secret not in str(console.rig.sql("SELECT * FROM sign_ins"))
    browser.post("/sign-out")
    assert not is_in(copy)


def test_changes_to_a_user_take_effect_at_once(console):
    browser, token = console.signed_in("admin"), console.with_token("admin")
    accounts.set_role(console.gateway, "admin", "viewer", actor="test")
    assert [each.get(f"{API}/status").status_code for each in (browser, token)] == [403, 403]
    for disabled in (True, False):
        accounts.set_disabled(console.gateway, "admin", disabled, actor="test")
        assert not is_in(browser) and not is_in(token)


def test_a_token_keeps_to_its_role_its_days_and_the_api(console, later):
    token = console.with_token("admin", role="viewer", days=2)
    assert token.get(f"{API}/me").json()["role"] == "viewer"
    assert token.get("/account").status_code == 303
    with pytest.raises(RefusedError, match="higher role"):
        console.with_token("clerk", role="admin")
    later(days=3)
    assert not is_in(token)


def test_changing_ones_password_needs_the_old_one_and_ends_other_sign_ins(console):
    here, elsewhere = console.signed_in("viewer"), console.signed_in("viewer")
    change = {"current": PASSWORD, "new": "caf\u00e9 on the corner", "again": "caf\u00e9 on the corner"}
    for fault in ({"current": "wrong"}, {"again": "other"}, {"new": "short", "again": "short"}):
        assert here.post("/account", data=change | fault).status_code == 422
    assert here.post("/account", data=change).status_code == 303
    del here.headers["X-CSRF-Token"]
    assert is_in(here) and not is_in(elsewhere)
    assert sign_in(console.visitor(), "viewer").status_code == 401
    assert sign_in(console.visitor(), "viewer", "cafe\u0301 on the corner").status_code == 303


def test_over_tls_the_cookie_is_bound_to_the_host(make_rig, tmp_path, request):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trusting)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "tls.pem"
    )
    rig = make_rig(web={"port": free_port(), "tls": {"certificate": str(pem), "key": str(pem)}})
    listener = WebListener(Runtime(rig.gateway), rig.config.web)
    listener.thread.start()
    request.addfinalizer(listener.stop)
    url = f"https://127.0.0.1:{rig.config.web.port}"
    with httpx.Client(base_url=url, verify=trusting, trust_env=False, timeout=60) as client:
        answer = sign_in(client, Console(rig).user("viewer"))
        name, *flags = answer.headers["set-cookie"].split("; ")
        assert name.startswith("__Host-") and set(flags) == {"HttpOnly", "Path=/", "SameSite=lax", "Secure"}
        assert "max-age" in answer.headers["strict-transport-security"] and is_in(client)


def test_without_tls_the_network_is_warned_of(make_rig, caplog):
    console = Console(make_rig(web={"host": "192.0.2.9", "allow_unencrypted": True}))
    assert "web.tls is not set" in caplog.text
    assert "not encrypted" in console.visitor("192.0.2.1").get("/sign-in").text
    assert "not encrypted" not in console.visitor().get("/sign-in").text


def test_behind_a_proxy_that_is_not_declared_the_cookie_is_still_secure(console):
    cookie = console.visitor().get("/sign-in", headers={"X-Forwarded-Proto": "https"}).headers["set-cookie"]
    assert cookie.startswith("__Host-") and "Secure" in cookie
