import time
from urllib.parse import parse_qsl

import pytest
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from gateway.config import ConfigError, parse_config
from gateway.config.fhir import FhirDestination
from gateway.delivery.http import HttpPeer
from tests.gateway.web_peers import FhirServer

RSA = RSAKey.generate_key(2048)
EC = ECKey.generate_key("P-384")


@pytest.fixture
def server():
    started = FhirServer().start()
    yield started
    started.stop()


def sign_in(server, **oauth):
    """Returns the form that the token endpoint got."""
    oauth |= {"token_url": f"http://127.0.0.1:{server.port}/token", "client_id": "gw"}
    HttpPeer(FhirDestination(**server.table(oauth=oauth))).reach()
    return dict(parse_qsl(server.requests[-1].body.decode()))


@pytest.mark.parametrize(
    ("key", "chosen", "algorithm"), [(RSA, None, "RS384"), (RSA, "PS256", "PS256"), (EC, None, "ES384")]
)
def test_a_private_key_signs_a_fresh_short_lived_assertion(server, monkeypatch, key, chosen, algorithm):
    monkeypatch.setenv("KEY", "\n" + key.as_pem(private=True).decode().replace("\n", "\r\n"))
    forms = [sign_in(server, private_key={"env": "KEY"}, key_id="k1", algorithm=chosen) for _ in range(2)]
    public = type(key).import_key(key.as_pem(private=False))
    first, second = (jwt.decode(each["client_assertion"], public, [algorithm]) for each in forms)
    assert first.header == {"alg": algorithm, "kid": "k1", "typ": "JWT"}
    assert first.claims["iss"] == first.claims["sub"] == "gw"
    assert first.claims["aud"] == f"http://127.0.0.1:{server.port}/token"
    assert 0 < first.claims["exp"] - time.time() < 300
    assert first.claims["jti"] != second.claims["jti"]
    assert forms[0]["client_assertion_type"] == "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"
    assert forms[0]["grant_type"] == "client_credentials"
    assert "Authorization" not in server.requests[0].headers


@pytest.mark.parametrize(
    ("pem", "algorithm", "words"),
    [
        (b"a password", None, "is no RSA or EC private key"),
        (RSA.as_pem(private=False), None, "is no RSA or EC private key"),
        (EC.as_pem(private=True, password="x"), None, "needs a password"),
        (EC.as_pem(private=True), "RS384", "cannot sign with"),
        (EC.as_pem(private=True), "ES256", "cannot sign with"),
    ],
    ids=["text", "public", "encrypted", "other kind", "other curve"],
)
def test_a_key_that_cannot_sign_is_named(server, monkeypatch, pem, algorithm, words):
    monkeypatch.setenv("KEY", pem.decode())
    with pytest.raises(ConfigError, match=words):
        sign_in(server, private_key={"env": "KEY"}, algorithm=algorithm)


def test_a_secret_can_go_in_the_body_and_an_answer_without_a_token_is_an_error(server, monkeypatch):
    monkeypatch.setenv("SECRET", "s&1 é")
    oauth = {"client_secret": {"env": "SECRET"}, "secret_in": "body"}
    form = sign_in(server, **oauth)
    assert form == {"grant_type": "client_credentials", "client_id": "gw", "client_secret": "s&1 é"}
    for body in (b"<html>", [], 7, {"error": "invalid_scope"}, {"access_token": None}):
        server.answers.append((200, body))
        with pytest.raises(OSError, match="holds no token"):
            sign_in(server, **oauth)


def test_a_token_endpoint_that_asks_for_a_pause_gets_it(server, monkeypatch):
    monkeypatch.setenv("SECRET", "s")
    oauth = {"token_url": f"{server.url}/token", "client_id": "gw", "client_secret": {"env": "SECRET"}}
    peer = HttpPeer(FhirDestination(**server.table(oauth=oauth)))
    server.headers["Retry-After"] = "60"
    server.answers.append((429, b""))
    for words in ("HTTP status 429", "left alone"):
        with pytest.raises(OSError, match=words):
            peer.reach()
    assert len(server.requests) == 1


@pytest.mark.parametrize("given", [(), ("client_secret", "private_key")])
def test_oauth_takes_one_credential(given):
    oauth = {"token_url": "https://example.org/token", "client_id": "gw"}
    oauth |= {name: {"env": "SECRET"} for name in given}
    with pytest.raises(ConfigError, match="either client_secret or private_key"):
        parse_config({"fhir": {"destinations": [FhirServer().table(oauth=oauth)]}})
