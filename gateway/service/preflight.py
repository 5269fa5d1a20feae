"""Tries everything that the configuration names, and sends no patient data while doing so."""

import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from gateway.config import Config, ConfigError
from gateway.config.values import ClientTls, Secret, ServerTls
from gateway.delivery.kinds import LINKS
from gateway.record.receive import check_space
from gateway.runtime.installation import open_gateway
from gateway.runtime.logs import describe
from gateway.runtime.tls import client_context, server_context
from gateway.runtime.trials import Trials, try_echo, try_folder
from storage.schema import SchemaError


@dataclass(frozen=True)
class Check:
    what: str
    passed: bool
    detail: str


def run_checks(config: Config) -> Iterator[Check]:
    trials: Trials = {
        "secrets and certificates": partial(check_secrets, config),
        "database and file store": partial(_storage, config),
    }
    for folder in config.folders:
        trials[f"folder {folder.label}"] = partial(try_folder, folder.path)
        if folder.move_to:
            trials[f"folder {folder.move_to}"] = partial(try_folder, folder.move_to)
    for destination in config.destinations:
        trials |= LINKS[type(destination)].check(config, destination)
    if config.dicom.worklist:
        trials["worklist"] = partial(try_echo, config, config.dicom.worklist)
    for what, trial in trials.items():
        try:
            yield Check(what, True, trial())
        except (OSError, ConfigError, SQLAlchemyError, SchemaError) as error:
            yield Check(what, False, str(error) if isinstance(error, SchemaError) else describe(error))
    if config.identity.printed_id != "off":
        found = shutil.which("tesseract")
        yield Check(
            "printed ID",
            True,
            f"read by {found}" if found else "not read from scans: Tesseract is not installed",
        )


def check_secrets(settings: object, key: str = "") -> str:
    """Raises ConfigError for the first secret or certificate that cannot be loaded."""
    loaders: dict[type, Callable] = {
        Secret: Secret.read,
        ServerTls: server_context,
        ClientTls: client_context,
    }
    if load := loaders.get(type(settings)):
        try:
            load(settings)
        except ConfigError as error:
            raise ConfigError(f"{key}: {error}") from None
    elif isinstance(settings, BaseModel):
        for name, value in settings:
            check_secrets(value, f"{key}.{name}".lstrip("."))
    elif isinstance(settings, tuple):
        for number, value in enumerate(settings, 1):
            check_secrets(value, f"{key}[{number}]")
    return "all can be loaded"


def _storage(config: Config) -> str:
    gateway = open_gateway(config)
    gateway.database.close()
    try_folder(gateway.files.root)
    check_space(gateway)
    return f"{gateway.database.engine.name}, {gateway.files.free_bytes() / 1e9:.1f} GB free"
