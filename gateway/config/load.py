"""Reads the configuration file and words its faults by key."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gateway.config.root import Config
from gateway.config.values import ConfigError
from pipeline.text_encoding import decode_text

_PASTED = re.compile(r"""[^#"']*?([\xa0\u2018\u2019\u201c\u201d\u201e])""")
"""What a word processor or web page makes of a space or a quote, outside a comment or a value."""
_WORDING = {
    "extra_forbidden": "unknown key",
    "missing": "this key is required",
    "tuple_type": "must be a list; a list of tables is headed [[like.this]]",
    "too_short": "must not be an empty list",
    "model_type": "must be a table",
    "path_type": "must be a path in quotes",
}


def load_config(path: Path) -> Config:
    try:
        tables = _tables(decode_text(path.read_bytes()))
        if not tables:
            raise ConfigError("the file sets nothing")
        return parse_config(tables, path.absolute().parent)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except (ValueError, ConfigError) as error:
        raise ConfigError(f"{path}: {error}") from None


def _tables(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        for number, line in enumerate(text.split("\n"), 1):
            if pasted := _PASTED.match(line):
                name = unicodedata.name(pasted[1]).lower()
                raise ConfigError(
                    f"{error}; line {number} has a {name}, where TOML needs a plain one"
                ) from None
        raise


def parse_config(tables: Mapping[str, Any], base: Path | None = None) -> Config:
    """Relative paths start from `base`."""
    try:
        return Config.model_validate(tables, context={"base": base or Path.cwd()})
    except ValidationError as error:
        faults = (fault for fault in error.errors() if fault["loc"][-1:] != ("str",))
        raise ConfigError("; ".join(map(_describe, filter(_is_own_fault, faults)))) from None


def _is_own_fault(fault: Mapping[str, Any]) -> bool:
    """pydantic also calls a list empty when it has only bad entries."""
    return fault["type"] != "too_short" or not fault["input"]


def _describe(fault: Mapping[str, Any]) -> str:
    """Leaves the value out, since it may be a secret."""
    # For a value that may be text or a secret, pydantic adds the name of the type it tried.
    parts = (part for part in fault["loc"] if "Secret" not in str(part))
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)
    problem = _WORDING.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    return f"{key.lstrip('.')}: {problem}" if key else problem
