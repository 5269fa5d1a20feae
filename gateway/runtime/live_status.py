"""Lets `status` ask a running node how it is, when the node cannot write that to the disk or the database.

The socket is in Linux's abstract namespace, so it needs neither.
"""

import hashlib
import json
import logging
import os
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import datetime

from gateway.config import Config
from storage.snapshot import OpenAlarm, Part, Snapshot

log = logging.getLogger(__name__)
_TIMEOUT_S = 3


@dataclass(frozen=True)
class LiveStatus:
    parts: tuple[Part, ...]
    alarms: tuple[OpenAlarm, ...]
    """Those that do not depend on the database."""

    def added_to(self, snapshot: Snapshot) -> Snapshot:
        nodes = {part.node for part in self.parts}
        parts = [*(part for part in snapshot.parts if part.node not in nodes), *self.parts]
        known = {(alarm.kind, alarm.subject) for alarm in snapshot.alarms}
        return replace(
            snapshot,
            parts=tuple(sorted(parts, key=lambda part: (part.node, part.kind, part.name))),
            alarms=(
                *snapshot.alarms,
                *(each for each in self.alarms if (each.kind, each.subject) not in known),
            ),
        )


def ask_node(config: Config) -> LiveStatus | None:
    """None if the node does not run on this machine, or does not answer this user."""
    with suppress(OSError, ValueError), socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_TIMEOUT_S)
        connection.connect(_address(config))
        if _is_trusted(connection, config):
            with connection.makefile("rb") as answer:
                document = json.load(answer, object_hook=_with_times)
            return LiveStatus(
                tuple(Part(**each) for each in document["parts"]),
                tuple(OpenAlarm(**each) for each in document["alarms"]),
            )
    return None


class LiveStatusListener:
    def __init__(self, config: Config, status: Callable[[], LiveStatus]) -> None:
        self._config, self._status = config, status
        self._socket = socket.socket(socket.AF_UNIX)
        self._stopped = threading.Event()

    def start(self) -> None:
        try:
            self._socket.bind(_address(self._config))
            self._socket.listen()
        except OSError as error:
            log.warning("`status` will know only what the database holds: %s", error.strerror)
        else:
            threading.Thread(target=self._serve, name="live status", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()
        with self._socket, suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _serve(self) -> None:
        while not self._stopped.is_set():
            try:
                with self._socket.accept()[0] as connection:
                    connection.settimeout(_TIMEOUT_S)
                    if _is_trusted(connection, self._config):
                        connection.sendall(
                            json.dumps(asdict(self._status()), default=datetime.isoformat).encode()
                        )
            except OSError:
                self._stopped.wait(0.1)


def _address(config: Config) -> str:
    node = os.fsencode(f"{config.data_dir.resolve()} {config.node_name}")
    return f"\0ecg-gateway-{hashlib.sha256(node).hexdigest()[:32]}"


def _is_trusted(connection: socket.socket, config: Config) -> bool:
    """Such a socket has no permissions, so each end asks who the other is."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    user = struct.unpack("iII", credentials)[1]
    return user in (0, os.geteuid()) or user == config.data_dir.stat().st_uid


def _with_times(values: dict) -> dict:
    times = {name: values[name] for name in ("last_ok_at", "raised_at") if values.get(name)}
    return values | {name: datetime.fromisoformat(text) for name, text in times.items()}
