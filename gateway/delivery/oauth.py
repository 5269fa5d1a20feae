"""Fetches an access token by the client credentials grant."""

import time
from http import HTTPStatus
from urllib.parse import quote_plus, urlsplit

from authlib.integrations.requests_client.oauth2_session import OAuth2ClientAuth
from authlib.oauth2 import OAuth2Client, OAuth2Error
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from joserfc.errors import JoseError
from joserfc.jwk import ECKey, RSAKey
from requests import Response

from gateway.config import ConfigError
from gateway.config.http import HttpDestination, OAuth
from gateway.runtime.http import BoundedSession, retry_after_s

_TOKEN_LIFE_S = 300
"""For a token that does not state its own."""
_ASSERTION_LIFE_S = 240
"""SMART Backend Services allows five minutes, by the server's clock."""
_ECDSA = {"P-256": "ES256", "P-384": "ES384", "P-521": "ES512"}


class TokenRefusedError(OSError):
    def __init__(self, response: Response) -> None:
        super().__init__(0, f"the OAuth server answered with HTTP status {response.status_code}")
        self.retry_after_s = retry_after_s(response)


def fetch_token(oauth: OAuth, destination: HttpDestination) -> tuple[str, float]:
    """Returns the token and the seconds for which it holds. Raises OSError or ConfigError."""
    is_same_host = urlsplit(oauth.token_url).hostname == urlsplit(destination.url).hostname
    tls = oauth.tls or (destination.tls if is_same_host else None)
    authentication = _client_authentication(oauth)
    with BoundedSession(tls, destination.timeout_s) as session:
        client = OAuth2Client(session, oauth.client_id, scope=oauth.scope)
        client.register_compliance_hook("access_token_response", _require_success)
        try:
            granted = client.fetch_token(
                oauth.token_url, grant_type="client_credentials", auth=authentication
            )
            return granted["access_token"].strip(), float(granted.get("expires_in") or _TOKEN_LIFE_S)
        except JoseError:
            raise ConfigError("oauth.private_key cannot sign with oauth.algorithm") from None
        except (OAuth2Error, ValueError, KeyError, TypeError, AttributeError):
            raise OSError(0, "the OAuth server's answer holds no token") from None


def _require_success(response: Response) -> Response:
    if response.status_code != HTTPStatus.OK:
        raise TokenRefusedError(response)
    return response


def _client_authentication(oauth: OAuth) -> OAuth2ClientAuth:
    if oauth.private_key:
        key = _private_key(oauth.private_key.read())
        algorithm = oauth.algorithm or (_ECDSA.get(key.curve_name) if isinstance(key, ECKey) else "RS384")
        claims = {"exp": int(time.time()) + _ASSERTION_LIFE_S}
        headers = {"kid": oauth.key_id} if oauth.key_id else {}
        return OAuth2ClientAuth(
            oauth.client_id, key, PrivateKeyJWT(oauth.token_url, claims, headers, algorithm)
        )
    assert oauth.client_secret
    secret = oauth.client_secret.read()
    if oauth.secret_in == "body":
        return OAuth2ClientAuth(oauth.client_id, secret, "client_secret_post")
    # RFC 6749, 2.3.1, wants both encoded first, which Authlib leaves out.
    return OAuth2ClientAuth(quote_plus(oauth.client_id), quote_plus(secret), "client_secret_basic")


def _private_key(pem: str) -> RSAKey | ECKey:
    for kind in (RSAKey, ECKey):
        try:
            key = kind.import_key(pem.strip())
        except (JoseError, ValueError, TypeError):
            continue
        if key.is_private:
            return key
    raise ConfigError("oauth.private_key is no RSA or EC private key in PEM, or it needs a password")
