"""Tries everything that the configuration names, and sends no patient data while doing so."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from pydantic import BaseModel
from sqlalchemy.exc import SQLAlchemyError

from gateway.config import Config, ConfigError
from gateway.config.exposure import is_in_clear
from gateway.config.route import Route
from gateway.config.values import LOOPBACK, ClientTls, Secret, ServerTls
from gateway.console.auth.oidc import try_provider
from gateway.delivery.kinds import LINKS
from gateway.record.receive import check_space
from gateway.runtime.installation import open_gateway
from gateway.runtime.logs import describe
from gateway.runtime.mounts import require_mounted
from gateway.runtime.probes import Probes, try_echo, try_folder
from gateway.runtime.tls import client_context, server_context
from gateway.service.alarms.channels import channels
from gateway.service.alarms.channels.base import Channel
from gateway.service.alarms.notice import TEST, notice_of
from storage import states
from storage.base import now
from storage.schema import SchemaError
from storage.snapshot import OpenAlarm


@dataclass(frozen=True)
class Check:
    what: str
    verdict: Literal["ok", "warning", "FAILED"]
    detail: str

    @property
    def passed(self) -> bool:
        return self.verdict != "FAILED"


def run_checks(config: Config, *, test_alarm: bool = False) -> Iterator[Check]:
    probes: Probes = {
        "secrets and certificates": partial(check_secrets, config),
        "database and file store": partial(_storage, config),
    }
    for folder in config.folders:
        probes[f"folder {folder.label}"] = partial(_mounted_folder, config, folder.path, folder.mounted)
        if folder.move_to:
            probes[f"folder {folder.move_to}"] = partial(_mounted_folder, config, folder.move_to)
    for destination in config.destinations:
        probes |= LINKS[type(destination)].check(config, destination)
    if config.dicom.worklist:
        probes["worklist"] = partial(try_echo, config, config.dicom.worklist)
    if config.web and config.web.oidc:
        probes["identity provider"] = partial(try_provider, config.web)
    for channel in channels(config):
        probes[f"alarms by {channel.name}"] = (
            partial(_test_alarm, config, channel) if test_alarm else channel.try_out
        )
    for what, trial in probes.items():
        try:
            yield Check(what, "ok", trial())
        except (OSError, ConfigError, SQLAlchemyError, SchemaError) as error:
            yield Check(what, "FAILED", str(error) if isinstance(error, SchemaError) else describe(error))
    if test_alarm and not channels(config):
        yield Check("test alarm", "FAILED", "set alarms.webhook, alarms.email or alarms.apprise")
    yield from warnings_about(config)


def warnings_about(config: Config) -> Iterator[Check]:
    """Settings that work, but may not be what the site wants."""
    if not config.destinations:
        yield Check("destinations", "warning", "there is none, so results reach no EHR or PACS")
    yield from _folders_without_route(config)
    yield from _gaps_in_alarms(config)
    if config.web and is_in_clear(config.web):
        yield Check(
            "web",
            "warning",
            "allow_unencrypted is set, so passwords and patient data cross the network in clear",
        )
    for server in (*config.fhir.destinations, *config.dicomweb.destinations):
        address = urlsplit(server.url)
        if address.scheme == "http" and address.hostname not in (LOOPBACK, "::1", "localhost"):
            yield Check(
                f"destination {server.name}", "warning", "its url is not https, so all is sent in clear"
            )
    for fhir in config.fhir.destinations:
        if not (fhir.patient_system or fhir.patient_systems):
            yield Check(
                f"FHIR destination {fhir.name}",
                "warning",
                "without patient_system or patient_systems, only IDs whose issuer has an OID can be sent",
            )
    for each in config.hl7.destinations:
        if each.charset == "UNICODE UTF-8" and each.version < "2.5":
            yield Check(
                f"HL7 destination {each.name}",
                "warning",
                f"table 0211 of version {each.version} lacks UNICODE UTF-8, so a strict receiver may refuse"
                ' MSH-18; if it does, set charset = "8859/1" or "ASCII"',
            )


def _gaps_in_alarms(config: Config) -> Iterator[Check]:
    alarms = config.alarms
    if alarms.nobody_is_told:
        yield Check("alarms", "warning", alarms.nobody_is_told)
    if not alarms.notifies_critical_results:
        return
    if not alarms.critical.escalation.has_channel:
        yield Check(
            "escalation", "warning", "without [alarms.critical.escalation], the same channels are told twice"
        )
    if not (config.web and config.web.public_url):
        yield Check("notices", "warning", "without web.public_url, they have no link to the ECG")
    if alarms.critical.wards and not config.hl7.listener:
        yield Check("wards", "warning", "without hl7.listener, no ECG has a ward")


def _folders_without_route(config: Config) -> Iterator[Check]:
    routes = [route for each in config.destinations for route in each.routes or [Route()]]
    for folder in config.folders if routes else ():
        if not any(
            each.takes_source(states.Channel.FOLDER, folder.label) and each.backlog in (None, folder.backlog)
            for each in routes
        ):
            yield Check(f"folder {folder.label}", "warning", "no destination's route takes its ECGs")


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


def _mounted_folder(config: Config, path: Path, mounted: bool | None = None) -> str:
    require_mounted(config, path, mounted=mounted)
    return try_folder(path)


def _test_alarm(config: Config, channel: Channel) -> str:
    alarm = OpenAlarm(TEST, TEST, "This is a test of the alarms. Nothing needs doing.", now())
    channel.send(notice_of(config, alarm), channel.recipients)
    return f"a test alarm went to {', '.join(channel.recipients)}"
