"""Tries everything that the configuration names, and sends no patient data while doing so."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from gateway.config import Config, ConfigError
from gateway.config.interfaces import DicomPeer, Hl7Destination
from gateway.config.values import ClientTls, Secret, ServerTls
from gateway.delivery.hl7.mllp_client import connect
from gateway.record.receive import check_space
from gateway.runtime.dicom_association import VERIFICATION, associate
from gateway.runtime.installation import open_gateway
from gateway.runtime.logs import describe
from gateway.runtime.tls import client_context, server_context
from storage.schema import SchemaError


@dataclass(frozen=True)
class Check:
    what: str
    passed: bool
    detail: str


def run_checks(config: Config) -> Iterator[Check]:
    trials: dict[str, Callable[[], str]] = {
        "secrets and certificates": partial(check_secrets, config),
        "database and file store": partial(_storage, config),
    }
    for folder in config.folders:
        trials[f"folder {folder.label}"] = partial(_folder, folder.path)
        if folder.move_to:
            trials[f"folder {folder.move_to}"] = partial(_folder, folder.move_to)
    for destination in config.hl7.destinations:
        trials[f"HL7 destination {destination.name}"] = partial(_mllp, destination)
        if destination.pdf_folder:
            trials[f"folder {destination.pdf_folder}"] = partial(_folder, destination.pdf_folder)
    for archive in config.dicom.destinations:
        trials[f"DICOM destination {archive.name}"] = partial(_echo, config, archive)
    if config.dicom.worklist:
        trials["worklist"] = partial(_echo, config, config.dicom.worklist)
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
    _folder(gateway.files.root)
    check_space(gateway)
    return f"{gateway.database.engine.name}, {gateway.files.free_bytes() / 1e9:.1f} GB free"


def _folder(path: Path) -> str:
    os.scandir(path).close()
    if not os.access(path, os.W_OK | os.X_OK):
        raise PermissionError(0, "this user cannot write there")
    return "can be read and written"


def _mllp(destination: Hl7Destination) -> str:
    connect(destination).close()
    return f"{destination.host} port {destination.port} takes connections"


def _echo(config: Config, peer: DicomPeer) -> str:
    association = associate(config, peer, [VERIFICATION])
    try:
        status = association.send_c_echo().get("Status")
    finally:
        association.release()
    if status != 0:
        raise ConnectionError(
            0, "C-ECHO got no answer" if status is None else f"C-ECHO got status {status:04X}"
        )
    return f"{peer.ae_title} at {peer.host} port {peer.port} answers C-ECHO"
