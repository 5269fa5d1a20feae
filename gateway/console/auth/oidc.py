"""Speaks to the OpenID Connect identity provider: the code flow with PKCE, state and nonce.

Its description and keys are fetched for each sign-in. So the daemon starts without it, a new key needs no
restart, and nobody is sent to a provider that is away.
"""

import hmac
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any
from urllib.parse import quote

from authlib.integrations.requests_client.oauth2_session import OAuth2ClientAuth
from authlib.oauth2 import OAuth2Client, OAuth2Error
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.errors import ExpiredTokenError, JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry
from requests import HTTPError

from gateway.config import ConfigError
from gateway.config.oidc import is_confidential
from gateway.config.web import Web
from gateway.console.auth.oidc_claims import Claims, is_complete
from gateway.delivery.http import BoundedSession
from gateway.runtime.logs import describe
from gateway.text import one_line

START_PATH = "/sign-in/oidc"
CALLBACK_PATH = f"{START_PATH}/callback"
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512")
"""Public keys only: never `none`, nor a secret that the client knows too."""
_CLOCK_SKEW_S = 120
_NEEDED_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_CLIENT_REFUSED = ("invalid_client", "unauthorized_client")


class ProviderError(OSError):
    """The provider is away, or its answer cannot be used. The text holds no token and no claim."""

    def __init__(self, cause: str, code: str = "") -> None:
        super().__init__(0, cause)
        self.code = code
        """OAuth's name for the error, if the provider gave one."""


@dataclass(frozen=True)
class Attempt:
    """One sign-in. Only the browser that began it holds the secret, so any node can finish it."""

    secret: str = field(default_factory=lambda: secrets.token_urlsafe(32), repr=False)

    @property
    def state(self) -> str:
        return self._derived("state")[:32]

    @property
    def nonce(self) -> str:
        return self._derived("nonce")

    @property
    def code_verifier(self) -> str:
        return self._derived("code_verifier")

    def _derived(self, purpose: str) -> str:
        return hmac.new(self.secret.encode(errors="replace"), purpose.encode(), "sha256").hexdigest()


def authorization_url(web: Web, attempt: Attempt) -> str:
    with _reached(web) as provider:
        return provider.authorization_url(attempt)


def redeem(web: Web, attempt: Attempt, code: str) -> Claims:
    """What the provider vouches for about whoever came back with this code."""
    with _reached(web) as provider:
        tokens = provider.tokens(attempt, code)
        return provider.completed(provider.verified(attempt, tokens), tokens)


def try_provider(web: Web) -> str:
    """For `check`. The code is made up, so a provider that knows the client objects to the code alone."""
    with _reached(web) as provider:
        provider.keys()
        try:
            provider.tokens(Attempt(), "ecg-gateway-check")
        except ProviderError as error:
            if not error.code or error.code in _CLIENT_REFUSED:
                raise
    return f"{provider.issuer} answers; it must allow the redirect URI {web.address(CALLBACK_PATH)}"


@contextmanager
def _reached(web: Web) -> Iterator["_Provider"]:
    assert web.oidc
    try:
        with BoundedSession(web.oidc.tls, web.oidc.timeout_s) as session:
            if web.oidc.proxy:
                session.proxies = {"https": web.oidc.proxy}
            yield _Provider(web, session)
    except ProviderError:
        raise
    except (OSError, ConfigError) as error:
        raise ProviderError(describe(error)) from None


class _Provider:
    def __init__(self, web: Web, session: BoundedSession) -> None:
        assert web.oidc
        self._settings, self._session = web.oidc, session
        self._client = OAuth2Client(
            session,
            web.oidc.client_id,
            scope=web.oidc.scope,
            redirect_uri=web.address(CALLBACK_PATH),
            code_challenge_method="S256",
        )
        self._metadata = self._get(web.oidc.discovery_url, "description")
        self.issuer = str(self._metadata.get("issuer"))
        if self.issuer.rstrip("/") != web.oidc.issuer.rstrip("/"):
            raise ProviderError(f"it calls itself {one_line(self.issuer)[:200]}, unlike web.oidc.issuer")
        for name in _NEEDED_ENDPOINTS:
            self._endpoint(name)

    def authorization_url(self, attempt: Attempt) -> str:
        url, _ = self._client.create_authorization_url(
            self._endpoint("authorization_endpoint"),
            state=attempt.state,
            nonce=attempt.nonce,
            code_verifier=attempt.code_verifier,
            prompt="login" if self._settings.always_ask else None,
        )
        return str(url)

    def tokens(self, attempt: Attempt, code: str) -> dict[str, Any]:
        url, auth = self._endpoint("token_endpoint"), self._client_auth()
        try:
            return dict(
                self._client.fetch_token(
                    url,
                    grant_type="authorization_code",
                    code=code,
                    code_verifier=attempt.code_verifier,
                    auth=auth,
                )
            )
        except OAuth2Error as error:
            name = one_line(str(error.error))[:40]
            refused = "client_id, client_secret or secret_in" if name in _CLIENT_REFUSED else "the code"
            raise ProviderError(f"it refused {refused} ({name})", name) from None
        except HTTPError as error:
            status = getattr(error.response, "status_code", None)
            raise ProviderError(f"its token endpoint answered with HTTP status {status}") from None
        except (ValueError, TypeError):
            raise ProviderError("its token endpoint gave no tokens") from None

    def keys(self) -> KeySet:
        published: Any = self._get(self._endpoint("jwks_uri"), "keys")
        try:
            return KeySet.import_key_set(published)
        except (JoseError, ValueError, KeyError, TypeError, AttributeError):
            raise ProviderError("its keys cannot be read") from None

    def verified(self, attempt: Attempt, tokens: dict[str, Any]) -> Claims:
        if not isinstance(tokens.get("id_token"), str):
            raise ProviderError("it gave no ID token")
        keys, client_id = self.keys(), self._settings.client_id
        required = {
            "iss": {"essential": True, "value": self.issuer},
            "aud": {"essential": True, "value": client_id},
            "sub": {"essential": True},
        }
        sent = {"nonce": attempt.nonce, "client_id": client_id, "access_token": tokens.get("access_token")}
        try:
            registry = JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
            token = jwt.decode(tokens["id_token"], keys, registry=registry)
            CodeIDToken(token.claims, token.header, required, sent).validate(leeway=_CLOCK_SKEW_S)
        except ExpiredTokenError:
            raise ProviderError("its ID token has expired; compare the two machines' clocks") from None
        except JoseError as error:
            fault = " ".join(filter(None, (error.error, getattr(error, "claim", ""))))
            raise ProviderError(f"its ID token is not valid ({fault})") from None
        except (ValueError, TypeError):
            raise ProviderError("its ID token cannot be read") from None
        if token.claims["sub"] != one_line(str(token.claims["sub"])):
            raise ProviderError("the sub of its ID token is not one line of text")
        return token.claims

    def completed(self, claims: Claims, tokens: dict[str, Any]) -> Claims:
        """Some providers keep the ID token short, and tell the rest at their UserInfo endpoint."""
        if is_complete(self._settings, claims) or "userinfo_endpoint" not in self._metadata:
            return claims
        bearer = {"Authorization": f"Bearer {tokens.get('access_token')}"}
        try:
            more = self._get(self._endpoint("userinfo_endpoint"), "UserInfo", bearer)
        except OSError:
            if is_complete(self._settings, claims, to_sign_in=True):
                return claims
            raise
        if more.get("sub") != claims["sub"]:
            raise ProviderError("its UserInfo is about somebody else than its ID token")
        return more | claims

    def _client_auth(self) -> OAuth2ClientAuth:
        settings = self._settings
        pair = settings.client_id, settings.client_secret.read().strip()
        if settings.secret_in == "body":
            return OAuth2ClientAuth(*pair, "client_secret_post")
        # RFC 6749, 2.3.1, wants both encoded first, which Authlib leaves out.
        return OAuth2ClientAuth(*(quote(each, safe="") for each in pair), "client_secret_basic")

    def _endpoint(self, name: str) -> str:
        url = self._metadata.get(name)
        try:
            if isinstance(url, str) and is_confidential(url):
                return url
        except ValueError:
            pass
        raise ProviderError(f"its description has no {name} that begins with https://")

    def _get(self, url: str, what: str, headers: dict[str, str] | None = None) -> dict[str, Any]:
        response = self._session.get(url, headers={"Accept": "application/json"} | (headers or {}))
        if response.status_code != HTTPStatus.OK:
            raise ProviderError(f"the request for its {what} got HTTP status {response.status_code}")
        try:
            document = response.json()
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise ProviderError(f"the request for its {what} got no JSON object")
        return document
