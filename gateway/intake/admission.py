"""What the DICOM and HL7 listeners ask of a connection before they read from it."""

import logging
import socket
import threading
import time

from gateway.config.values import Listener, address_allowed
from gateway.runtime.logs import describe
from gateway.runtime.node import Runtime
from gateway.runtime.refusals import Peer, Reason
from gateway.runtime.tls import server_context

log = logging.getLogger(__name__)
HANDSHAKE_S = 10
_LOG_EVERY_S = 10
_METRIC_LABELS = {"called_title": "association", "calling_title": "association"}


class Admission:
    def __init__(self, runtime: Runtime, channel: str, settings: Listener, spare_places: int = 0) -> None:
        self._runtime = runtime
        self._channel = channel
        self._settings = settings
        self._tls = server_context(settings.tls) if settings.tls else None
        self._places = threading.BoundedSemaphore(runtime.config.limits.max_connections + spare_places)
        self._logged_at: dict[str, float] = {}

    def enter(self, address: str) -> bool:
        """If True, `leave` must follow."""
        if not address_allowed(address, self._settings.allowed_addresses):
            self.refuse(address, "address", "it is not in allowed_addresses")
            return False
        self.note_admitted(address)
        has_place = self._places.acquire(blocking=False)
        if not has_place:
            self.refuse(address, "connections", "limits.max_connections is reached")
        return has_place

    def leave(self) -> None:
        self._places.release()

    def secured(self, connection: socket.socket, address: str) -> socket.socket | None:
        """Call this on the connection's own thread: a silent client must keep nobody else waiting."""
        if self._tls is None:
            return connection
        try:
            connection.settimeout(HANDSHAKE_S)
            # A monitor that only opens the port has asked for nothing, and is no refused caller.
            if not connection.recv(1, socket.MSG_PEEK):
                return None
            return self._tls.wrap_socket(connection, server_side=True)
        except OSError as error:
            self.refuse(address, "tls", describe(error))
            return None

    def note_admitted(self, address: str, caller: str = "") -> None:
        self._runtime.refusals.note_admitted(Peer(self._channel, address, caller))

    def refuse(self, address: str, reason: Reason, why: str, caller: str = "") -> None:
        """For a fault of the caller's, which the status then shows."""
        self._runtime.refusals.note(Peer(self._channel, address, caller), reason, why)
        self.count_refusal(address, _METRIC_LABELS.get(reason, reason), why)

    def count_refusal(self, address: str, reason: str, why: str) -> None:
        """Counts every refusal, but keeps a peer that retries in a loop from flooding the log."""
        self._runtime.metrics.refused.labels(self._channel, reason).inc()
        if time.monotonic() - self._logged_at.get(reason, -_LOG_EVERY_S) >= _LOG_EVERY_S:
            self._logged_at[reason] = time.monotonic()
            log.warning("%s: refused %s: %s", self._channel, address, why)
