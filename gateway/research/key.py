"""The secret that pseudonyms, date shifts and the ECGs' codes are derived from."""

import hmac
import json
import os
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from gateway.research.errors import DeidentificationError
from pipeline.text_encoding import decode_text, text_lines

_SECRET_BYTES = 32
_LONGEST_FILE_BYTES = 4096
_HEADING = "# The key of ecg-gateway's pseudonyms. Keep a copy, and never pass it on with the data."


@dataclass(frozen=True)
class Key:
    secret: bytes = field(repr=False)

    def number(self, purpose: str, *values: object, bits: int = 64) -> int:
        """The same for the same values, and of no use to anybody without the key."""
        digest = hmac.digest(self.secret, json.dumps([purpose, *values]).encode(), "sha256")
        return int.from_bytes(digest[: bits // 8])

    def code(self, purpose: str, *values: object) -> str:
        return f"{self.number(purpose, *values):016X}"

    @property
    def fingerprint(self) -> str:
        """Tells one key from another, and may be shown."""
        return self.code("fingerprint")


def read_key(path: Path) -> Key:
    """Anything but a whole key is refused: it would give every patient another pseudonym."""
    with path.open("rb") as file, suppress(ValueError):
        lines = text_lines(decode_text(file.read(_LONGEST_FILE_BYTES)))
        digits = re.sub(r"\s", "", "".join(line for line in lines if not line.startswith("#")))
        if len(digits) == 2 * _SECRET_BYTES:
            return Key(bytes.fromhex(digits))
    raise DeidentificationError(
        f"{path} is not a key, which is {2 * _SECRET_BYTES} hexadecimal digits. "
        "Give the key file, or a new name to have one made"
    )


def make_key(path: Path) -> Key:
    key = Key(secrets.token_bytes(_SECRET_BYTES))
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(f"{_HEADING}\n{key.secret.hex()}\n")
        file.flush()
        os.fsync(file.fileno())
    return key


def table_beside(key_file: Path) -> Path:
    """The table that leads back to the sources."""
    return key_file.with_name(f"{key_file.name}.sources.csv")


def state_beside(key_file: Path) -> Path:
    """The folder for what later runs must remember. It names patients and files."""
    return key_file.with_name(f"{key_file.name}.state")
