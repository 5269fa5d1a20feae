"""The MLLP listener for orders, patient news and application acknowledgements."""

import logging
import socket
import socketserver
import threading
import time
from contextlib import suppress
from typing import Any

from gateway.config import hl7
from gateway.delivery.attempts import settle_later
from gateway.delivery.hl7.ack import STORAGE_DOWN, acknowledge, read_acknowledgement
from gateway.delivery.readable import hl7_text
from gateway.hl7.er7 import Hl7Error, Received, parse
from gateway.hl7.mllp import Connection, FrameTooLargeError
from gateway.intake.admission import Admission
from gateway.intake.hl7.orders_and_adt import apply_message, ask_about_refused
from gateway.record.message_log import ACCEPTED, REFUSED, log_incoming
from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import POLL_S, Runtime

log = logging.getLogger(__name__)
_APPLY_S = 15
"""Half of the 30 s after which senders commonly give up on an answer."""


class Hl7Listener(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, runtime: Runtime, settings: hl7.Hl7Listener) -> None:
        self._runtime, self._settings = runtime, settings
        self._admission = Admission(runtime, "hl7", settings)
        self._begun: list[float] = []
        self.address_family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        super().__init__((settings.host, settings.port), socketserver.BaseRequestHandler)
        self.thread = threading.Thread(
            target=self.serve_forever, args=(0.1,), name="hl7 listener", daemon=True
        )

    def stop(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._admission.enter(client_address[0])

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            if secured := self._admission.secured(request, client_address[0]):
                with secured, suppress(OSError):
                    self._converse(
                        Connection(secured, self._runtime.config.limits.max_message_bytes), client_address[0]
                    )
        finally:
            self._admission.leave()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("hl7: a connection from %s met an unexpected fault", client_address[0])

    def _converse(self, connection: Connection, address: str) -> None:
        """A feed may be quiet for hours. Only one that never speaks, or stalls in a message, is dropped."""
        idle_s, has_spoken, progress_at = self._runtime.config.limits.idle_s, False, time.monotonic()
        while not self._runtime.stopping.is_set() and time.monotonic() - progress_at < idle_s:
            try:
                data = connection.receive(min(POLL_S, idle_s))
            except FrameTooLargeError as error:
                self._admission.refuse(address, "size", error.strerror or "")
                refusal = self._refusal(error.head, Hl7Error(104, error.strerror or ""))
                connection.send(
                    self._logged(error.head, address, refusal, error.strerror or "") or b"", idle_s
                )
                _discard_rest(connection.socket)
                return
            if data is not None:
                has_spoken = True
                if answer := self._answer(data, address):
                    connection.send(answer, idle_s)
            if data is not None or (has_spoken and not connection.deframer.in_frame):
                progress_at = time.monotonic()

    def _answer(self, data: bytes, address: str) -> bytes | None:
        try:
            with suppress(OverdueError):
                return self._take_in_time(data, address)
        except STORAGE_TROUBLE as error:
            self._runtime.storage_failed(error)
        return self._refusal(data, Hl7Error(STORAGE_DOWN, "the database is unavailable; send it again later"))

    def _take_in_time(self, data: bytes, address: str) -> bytes | None:
        """One that is given up on may still be applied, and its resend then changes nothing.

        Until it has ended no other is begun, which might overtake it.
        """
        begun_at = time.monotonic()
        if any(begun_at - other >= _APPLY_S for other in self._begun.copy()):
            raise OverdueError

        def take() -> bytes | None:
            self._begun.append(begun_at)
            try:
                return self._take(data, address)
            finally:
                self._begun.remove(begun_at)

        return within(_APPLY_S, take)

    def _take(self, data: bytes, address: str) -> bytes | None:
        gateway, charset = self._runtime.gateway, self._settings.charset
        try:
            message = parse(data, charset)
            if message.header.value(9) == "ACK":
                return self._logged(data, address, self._take_acknowledgement(message))
            apply_message(gateway, self._settings, message)
        except Hl7Error as error:
            self._admission.refuse(address, "content", str(error))
            with suppress(Hl7Error):
                ask_about_refused(gateway, parse(data, charset, lenient=True), error)
            return self._logged(data, address, self._refusal(data, error), str(error))
        self._runtime.metrics.received.labels("hl7").inc()
        return self._logged(data, address, acknowledge(message, None))

    def _logged(self, data: bytes, address: str, answer: bytes | None, problem: str = "") -> bytes | None:
        """Returns the answer."""
        if not self._runtime.config.message_log:
            return answer
        charset, names = self._settings.charset, {}
        with suppress(Hl7Error):
            message = parse(data, charset, lenient=True)
            names["kind"] = "^".join(message.header.parts(9)[:2])[:20]
            names |= {"message_id": message.header.value(10), "patient_id": message.first("PID").value(3)}
        log_incoming(
            self._runtime.gateway,
            protocol="hl7",
            peer=address,
            outcome=REFUSED if problem else ACCEPTED,
            problem=problem,
            text=hl7_text(data, charset),
            answer=hl7_text(answer or b"", charset),
            **names,
        )
        return answer

    def _take_acknowledgement(self, message: Received) -> bytes | None:
        answered, code, outcome = read_acknowledgement(message)
        if outcome and code.startswith("A"):
            settle_later(self._runtime, answered, outcome)
        return acknowledge(message, None) if message.header.value(15) in ("AL", "SU") else None

    def _refusal(self, data: bytes, error: Hl7Error) -> bytes | None:
        try:
            return acknowledge(parse(data, self._settings.charset, lenient=True), error)
        except Hl7Error:
            return acknowledge(None, error)


def _discard_rest(connection: socket.socket) -> None:
    """Closing with unread data resets the connection, and the sender would never see the refusal."""
    deadline = time.monotonic() + 5 * POLL_S
    connection.settimeout(POLL_S)
    while time.monotonic() < deadline and connection.recv(65536):
        pass
