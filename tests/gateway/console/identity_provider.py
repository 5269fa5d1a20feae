"""oidc-provider-mock on loopback, with one registered client."""

import threading
import warnings
from urllib.parse import parse_qsl, urlsplit

import flask
import httpx
from authlib.deprecate import AuthlibDeprecationWarning
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from werkzeug.serving import make_server

with warnings.catch_warnings():
    warnings.simplefilter("ignore", AuthlibDeprecationWarning)
    import oidc_provider_mock


class IdentityProvider:
    """`alter` maps a path to a function that changes its JSON answer, or returns another answer."""

    def __init__(self, tls=None, trusting=True):
        self.alter, self._challenges = {}, {}
        app = oidc_provider_mock.app(require_client_registration=True, require_nonce=True)
        app.before_request(self._insist_on_pkce)
        app.after_request(self._after)
        self._server = make_server("127.0.0.1", 0, app, threaded=True, ssl_context=tls)
        # To a browser, localhost is another site than the console's 127.0.0.1.
        self.url = f"{'https' if tls else 'http'}://localhost:{self._server.port}"
        self.http = httpx.Client(base_url=self.url, verify=trusting, trust_env=False, timeout=60)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self.http.close()
        self._server.shutdown()
        self._server.server_close()

    def register(self, redirect_uri, method="client_secret_basic"):
        terms = {"redirect_uris": [redirect_uri], "token_endpoint_auth_method": method}
        client = self.http.post("/oauth2/clients", json=terms).json()
        return client["client_id"], client["client_secret"]

    def knows(self, subject, **claims):
        self.http.put(f"/users/{subject}", json=claims).raise_for_status()

    def answer(self, authorization_url, **form):
        """Fills in its sign-in page, and returns where the browser is sent next."""
        return self.http.post(authorization_url, data=form).headers["location"]

    def _insist_on_pkce(self):
        """The mock ignores PKCE, which real providers enforce."""
        form = flask.request.form
        challenge = self._challenges.get(form.get("code"))
        if challenge and create_s256_code_challenge(form.get("code_verifier", "")) != challenge:
            return {"error": "invalid_grant"}, 400
        return None

    def _after(self, response):
        if code := query_of(response.location or "").get("code"):
            assert flask.request.args["code_challenge_method"] == "S256"
            self._challenges[code] = flask.request.args["code_challenge"]
        if change := self.alter.get(flask.request.path):
            return flask.make_response(change(response.json))
        return response


def query_of(url):
    return dict(parse_qsl(urlsplit(url).query))
