"""Sends messages to one HL7 destination, one at a time."""

import socket
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import hl7apy

from gateway.config import Config
from gateway.config.hl7 import Hl7Destination
from gateway.delivery.attempts import Outcome, settle_later
from gateway.delivery.hl7.ack import read_acknowledgement
from gateway.delivery.hl7.oru import oru
from gateway.delivery.hl7.report import report_for
from gateway.delivery.link import Link
from gateway.delivery.outgoing import Outgoing
from gateway.delivery.readable import hl7_text
from gateway.hl7.er7 import Hl7Error, parse
from gateway.hl7.mllp import Connection
from gateway.runtime.logs import describe
from gateway.runtime.mounts import require_mounted
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes, try_folder
from gateway.runtime.tls import connect
from storage.outbox import Message

_KEEP_OPEN_S = 5
"""Many receivers serve one connection at a time."""
_KEEP_OPEN_AFTER_COMMIT_S = 15
"""An application that refuses a stored message may say so, though it was not asked to."""


def _connect(destination: Hl7Destination) -> socket.socket:
    return connect(destination.host, destination.port, destination.tls, destination.timeout_s)


def _try_connecting(destination: Hl7Destination) -> str:
    _connect(destination).close()
    return f"{destination.host} port {destination.port} takes connections"


def _try_pdf_folder(config: Config, folder: Path) -> str:
    require_mounted(config, folder)
    return try_folder(folder)


class Hl7Link(Link[Hl7Destination]):
    def __init__(self, runtime: Runtime, destination: Hl7Destination) -> None:
        self._runtime = runtime
        self._destination = destination
        self._two_answers = destination.acknowledgement == "enhanced_application"
        self._connection: Connection | None = None
        self._keep_until = 0.0
        # Its tables take a while to load, which the first result should not wait for.
        hl7apy.load_library(destination.version)

    @staticmethod
    def check(config: Config, destination: Hl7Destination) -> Probes:
        probes: Probes = {f"HL7 destination {destination.name}": partial(_try_connecting, destination)}
        if destination.pdf_folder:
            probes[f"folder {destination.pdf_folder}"] = partial(
                _try_pdf_folder, config, destination.pdf_folder
            )
        return probes

    @staticmethod
    def render(outgoing: Outgoing, destination: Hl7Destination) -> bytes:
        return oru(report_for(outgoing, destination), destination, outgoing.message.message_id)

    def open(self) -> None:
        self._drain()
        if self._connection is None:
            self._connection = Connection(
                _connect(self._destination), self._runtime.config.limits.max_message_bytes
            )
        self._keep_open(self._destination.confirmation_timeout_s if self._two_answers else _KEEP_OPEN_S)

    def send(self, message: Message, payload: bytes) -> Outcome:
        """After anything but a clear answer the connection is closed, so a late one cannot be miscredited."""
        assert self._connection
        deadline = time.monotonic() + self._destination.timeout_s
        answer = None
        try:
            self._connection.send(payload, self._destination.timeout_s)
            while (answer := self._connection.receive(deadline - time.monotonic())) is not None:
                answered, code, outcome = read_acknowledgement(parse(answer, lenient=True))
                if answered == message.message_id and outcome:
                    self._keep_open(_KEEP_OPEN_AFTER_COMMIT_S if code == "CA" else _KEEP_OPEN_S)
                    is_awaiting = code == "CA" and self._two_answers
                    return replace(Outcome("awaiting") if is_awaiting else outcome, answer=self._text(answer))
                if not self._is_about_earlier(answer):
                    problem = "the acknowledgement was for another message or had no valid code"
                    break
            else:
                problem = "no acknowledgement in time"
        except OSError as error:
            problem = describe(error)
        except Hl7Error:
            problem = "the answer was not an HL7 message"
        self.close()
        return Outcome("unanswered", problem, answer=self._text(answer or b""))

    def idle(self) -> None:
        self._drain()
        if time.monotonic() > self._keep_until:
            self.close()

    def close(self) -> None:
        connection = self._connection
        self._connection = None
        if connection:
            connection.socket.close()

    def _keep_open(self, seconds: float) -> None:
        self._keep_until = max(self._keep_until, time.monotonic() + seconds)

    def _drain(self) -> None:
        """Notices a peer that has closed, since writing to it would still seem to work."""
        try:
            while self._connection and (answer := self._connection.receive(0)) is not None:
                if not self._is_about_earlier(answer):
                    self.close()
        except (OSError, Hl7Error):
            self.close()

    def _is_about_earlier(self, answer: bytes) -> bool:
        """The application's verdict may come at any time, even from a receiver that was not asked for it."""
        answered, code, outcome = read_acknowledgement(parse(answer, lenient=True))
        if not outcome or code.startswith("C"):
            return False
        outcome = replace(outcome, answer=self._text(answer))
        return settle_later(self._runtime, answered, outcome, self._destination.name)

    def _text(self, answer: bytes) -> str:
        return hl7_text(answer, self._destination.charset)
