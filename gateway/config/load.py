"""Reads the configuration file and words its faults by key."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from gateway.config.root import Config
from gateway.config.values import ConfigError
from pipeline.text import decode_text

_WORDING = {
    "extra_forbidden": "unknown key",
    "missing": "this key is required",
    "tuple_type": "must be a list; a list of tables is headed [[like.this]]",
    "model_type": "must be a table",
    "path_type": "must be a path in quotes",
}


def load_config(path: Path) -> Config:
    try:
        tables = tomllib.loads(decode_text(path.read_bytes()))
        if not tables:
            raise ConfigError("the file sets nothing")
        return parse_config(tables, path.absolute().parent)
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}") from None
    except (ValueError, ConfigError) as error:
        raise ConfigError(f"{path}: {error}") from None


def parse_config(tables: Mapping[str, Any], base: Path | None = None) -> Config:
    """Relative paths start from `base`."""
    try:
        return Config.model_validate(tables, context={"base": base or Path.cwd()})
    except ValidationError as error:
        faults = (fault for fault in error.errors() if fault["loc"][-1:] != ("str",))
        raise ConfigError("; ".join(map(_describe, faults))) from None


def _describe(fault: Mapping[str, Any]) -> str:
    """Leaves the value out, since it may be a secret."""
    # For a value that may be text or a secret, pydantic adds the name of the type it tried.
    parts = (part for part in fault["loc"] if "Secret" not in str(part))
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in parts)
    problem = _WORDING.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    return f"{key.lstrip('.')}: {problem}" if key else problem
