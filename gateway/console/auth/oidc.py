"""Speaks to the OpenID Connect identity provider: the code flow with PKCE, state and nonce.

Its description and keys are fetched for each sign-in. So the daemon starts without it, a new key needs no
restart, and nobody is sent to a provider that is away.
"""

import hmac
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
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
from gateway.console.auth.oidc_claims import Claims, groups_in, is_enough_to_sign_in
from gateway.console.auth.oidc_grant import Grant
from gateway.runtime.http import BoundedSession
from gateway.runtime.logs import describe
from gateway.text import one_line

START_PATH = "/sign-in/oidc"
CALLBACK_PATH = f"{START_PATH}/callback"
_ALGORITHMS = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512")
"""Public keys only: never `none`, nor a secret that the client knows too."""
_CLOCK_SKEW_S = 120
_NEEDED_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri")
_CLIENT_REFUSED = ("invalid_client", "unauthorized_client")
_TOKEN_REFUSED = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
_GRANT_REFUSED = ("invalid_grant", "access_denied", "interaction_required", "login_required")


class ProviderError(OSError):
    """The provider is away, or its answer cannot be used. The text holds no token and no claim."""

    def __init__(self, cause: str, code: str = "") -> None:
        super().__init__(0, cause)
        self.code = code
        """OAuth's name for the error, if the provider gave one."""


class GrantEndedError(ProviderError):
    """The provider no longer honours a sign-in's tokens."""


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


def redeem(web: Web, attempt: Attempt, code: str) -> tuple[Claims, Grant]:
    """What the provider vouches for about whoever came back with this code."""
    with _reached(web) as provider:
        tokens = provider.tokens(attempt, code)
        claims = provider.verified(tokens, attempt.nonce)
        access_token = str(tokens.get("access_token") or "")
        user_info = provider.user_info_beside(claims, access_token)
        refresh_token = str(tokens.get("refresh_token") or "")
        # A token that UserInfo has not taken now would pass for a revoked one later.
        grant = Grant(
            claims["sub"], access_token if user_info else "", refresh_token, provider.has_groups(user_info)
        )
        return user_info | claims, grant


def ask_again(web: Web, grant: Grant, keep: Callable[[Grant], None]) -> Claims | None:
    """What the provider says of the person now, or None if it does not say what groups they are in.

    Raises GrantEndedError. New tokens go to `keep` at once, since the old ones may be spent.
    """
    with _reached(web) as provider:
        claims: Claims = {}
        if grant.refresh_token:
            tokens = provider.refreshed(grant.refresh_token)
            grant = replace(
                grant,
                access_token=grant.access_token and str(tokens.get("access_token") or ""),
                refresh_token=str(tokens.get("refresh_token") or grant.refresh_token),
            )
            keep(grant)
            if tokens.get("id_token"):
                claims = provider.verified(tokens, nonce=None)
                if claims["sub"] != grant.subject:
                    raise GrantEndedError("its new ID token is about somebody else")
        if provider.has_groups(claims):
            return claims
        user_info = provider.user_info(grant.subject, grant.access_token)
        if claims or grant.user_info_has_groups or provider.has_groups(user_info):
            return {"sub": grant.subject} | user_info | claims
        return None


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
        with BoundedSession(web.oidc.tls, web.oidc.timeout_s, proxy=web.oidc.proxy) as session:
            yield _Provider(web, session)
    except ProviderError:
        raise
    except (OSError, ConfigError) as error:
        raise ProviderError(describe(error)) from None


class _Provider:
    def __init__(self, web: Web, session: BoundedSession) -> None:
        assert web.oidc
        self._settings = web.oidc
        self._session = session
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
        return self._fetch_tokens(
            "the code", grant_type="authorization_code", code=code, code_verifier=attempt.code_verifier
        )

    def refreshed(self, refresh_token: str) -> dict[str, Any]:
        try:
            # With no scope, it is the one that was granted, which may be less than we asked for.
            return self._fetch_tokens(
                "the refresh token", grant_type="refresh_token", refresh_token=refresh_token, scope=None
            )
        except ProviderError as error:
            if error.code in _GRANT_REFUSED:
                raise GrantEndedError(str(error.strerror)) from None
            raise

    def _fetch_tokens(self, offered: str, **fields: str | None) -> dict[str, Any]:
        try:
            url = self._endpoint("token_endpoint")
            return dict(self._client.fetch_token(url, auth=self._client_auth(), **fields))
        except OAuth2Error as error:
            name = one_line(str(error.error))[:40]
            refused = "client_id, client_secret or secret_in" if name in _CLIENT_REFUSED else offered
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

    def verified(self, tokens: dict[str, Any], nonce: str | None) -> Claims:
        if not isinstance(tokens.get("id_token"), str):
            raise ProviderError("it gave no ID token")
        keys = self.keys()
        client_id = self._settings.client_id
        required = {
            "iss": {"essential": True, "value": self.issuer},
            "aud": {"essential": True, "value": client_id},
            "sub": {"essential": True},
        }
        sent = {"nonce": nonce, "client_id": client_id, "access_token": tokens.get("access_token")}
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

    def has_groups(self, claims: Claims) -> bool:
        return groups_in(self._settings, claims) is not None

    def user_info_beside(self, claims: Claims, access_token: str) -> Claims:
        """Some providers keep the ID token short, and tell the rest at their UserInfo endpoint."""
        try:
            return self.user_info(claims["sub"], access_token)
        except OSError:
            if is_enough_to_sign_in(self._settings, claims):
                return {}
            raise

    def user_info(self, subject: str, access_token: str) -> Claims:
        if not (access_token and "userinfo_endpoint" in self._metadata):
            return {}
        bearer = {"Authorization": f"Bearer {access_token}"}
        claims = self._get(self._endpoint("userinfo_endpoint"), "UserInfo", bearer)
        if claims.get("sub") != subject:
            raise ProviderError("its UserInfo is about somebody else than its ID token")
        return claims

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
            cause = f"the request for its {what} got HTTP status {response.status_code}"
            is_token_refused = headers and response.status_code in _TOKEN_REFUSED
            raise GrantEndedError(cause) if is_token_refused else ProviderError(cause)
        try:
            document = response.json()
        except ValueError:
            document = None
        if not isinstance(document, dict):
            raise ProviderError(f"the request for its {what} got no JSON object")
        return document
