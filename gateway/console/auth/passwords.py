"""Argon2id for what people choose, SHA-256 for the random secrets that we make."""

import hashlib
import re
import secrets
import threading
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from gateway.record.errors import RefusedError

MIN_LENGTH, MAX_LENGTH = 12, 256
_LEAST_VARIETY = 5
"""Different characters, once the user name and the first guesses are taken out."""
_FIRST_GUESSES = r"p[a@]ssw[o0]rd|qwert[yz](uiop)?|0?12345\d*|welcome|change.?me|hospital|ecg.?gateway"
_UNMISTAKABLE = "abcdefghjkmnpqrstuvwxyz23456789"
_hasher = PasswordHasher()
# A hash takes 64 MB, so a crowd at the sign-in page waits its turn.
_turns = threading.Semaphore(2)


def new_password() -> str:
    """About 99 bits, in groups that can be read out."""
    return "-".join("".join(secrets.choice(_UNMISTAKABLE) for _ in range(5)) for _ in range(4))


def hash_password(password: str, user_name: str) -> str:
    if not MIN_LENGTH <= len(password) <= MAX_LENGTH:
        raise RefusedError(f"A password has {MIN_LENGTH} to {MAX_LENGTH} characters.")
    if len(set(re.sub(f"{_FIRST_GUESSES}|{re.escape(user_name)}", "", password.casefold()))) < _LEAST_VARIETY:
        raise RefusedError("That password is too easy to guess. Try a few unrelated words.")
    with _turns:
        return _hasher.hash(_encoded(password))


def is_right(password: str, stored_hash: str | None) -> bool:
    """Takes as long without a hash, so that the time does not tell which names exist."""
    try:
        with _turns:
            decoy = _decoy()
            return _hasher.verify(stored_hash or decoy, _encoded(password))
    except (VerificationError, InvalidHashError):
        return False


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def _encoded(password: str) -> bytes:
    """Keyboards differ in how they compose an accented letter."""
    return unicodedata.normalize("NFKC", password).encode(errors="replace")


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_bytes())
