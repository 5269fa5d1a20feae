"""The tokens with which the identity provider is asked again about somebody who is signed in."""

import hmac
import json
from dataclasses import asdict, dataclass, field

from joserfc import jwe
from joserfc.jwk import OctKey


@dataclass(frozen=True)
class Grant:
    subject: str
    access_token: str = field(repr=False)
    """Empty if the provider's UserInfo endpoint does not take it."""
    refresh_token: str = field(repr=False)
    """Empty if the provider gave none."""
    user_info_has_groups: bool
    """If so, a later answer without groups means that the person has left them all."""

    def sealed(self, cookie_secret: str) -> str:
        """Only the browser has that secret, so the database and its backups give no token away."""
        return jwe.encrypt_compact(
            {"alg": "dir", "enc": "A256GCM"}, json.dumps(asdict(self)), _key(cookie_secret)
        )


def unsealed(sealed: str, cookie_secret: str) -> Grant:
    return Grant(**json.loads(jwe.decrypt_compact(sealed, _key(cookie_secret)).plaintext or b""))


def _key(cookie_secret: str) -> OctKey:
    return OctKey.import_key(hmac.digest(cookie_secret.encode(), b"grant", "sha256"))
