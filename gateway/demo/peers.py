"""A small EHR and a small PACS on loopback, which keep what they are sent."""

import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from pydicom.uid import GeneralECGWaveformStorage, TwelveLeadECGWaveformStorage
from pynetdicom import AE, evt

from gateway.config.values import LOOPBACK
from gateway.delivery.hl7.ack import acknowledge
from gateway.hl7.er7 import Hl7Error, parse
from gateway.hl7.mllp import Connection

PACS_TITLE = "PACS"
_MAX_MESSAGE_BYTES = 1 << 24
_IDLE_S = 3600


@dataclass(frozen=True)
class Arrival:
    patient_id: str
    path: Path
    at_s: float
    """By time.monotonic()."""


@dataclass
class Inbox:
    folder: Path
    suffix: str
    port: int = 0
    arrivals: list[Arrival] = field(default_factory=list)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def keep(self, patient_id: str, content: bytes) -> None:
        with self._lock:
            self.folder.mkdir(exist_ok=True)
            path = self.folder / f"{len(self.arrivals) + 1}{self.suffix}"
            path.write_bytes(content)
            self.arrivals.append(Arrival(patient_id, path, time.monotonic()))

    def for_patient(self, patient_id: str) -> list[Arrival]:
        return [arrival for arrival in self.arrivals if arrival.patient_id == patient_id]


@contextmanager
def ehr(folder: Path) -> Iterator[Inbox]:
    inbox = Inbox(folder, ".hl7")

    class Handler(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            connection = Connection(self.request, _MAX_MESSAGE_BYTES)
            with suppress(ConnectionError, Hl7Error):
                while content := connection.receive(_IDLE_S):
                    message = parse(content)
                    inbox.keep(message.first("PID").value(3), content)
                    connection.send(acknowledge(message, None) or b"", _IDLE_S)

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Handler) as server:
        server.daemon_threads = True
        inbox.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield inbox
        finally:
            server.shutdown()


@contextmanager
def pacs(folder: Path) -> Iterator[Inbox]:
    inbox = Inbox(folder, ".dcm")

    def store(event: evt.Event) -> int:
        inbox.keep(str(event.dataset.get("PatientID", "")), event.encoded_dataset())
        return 0

    entity = AE(PACS_TITLE)
    for sop_class in (TwelveLeadECGWaveformStorage, GeneralECGWaveformStorage, "1.2.840.10008.1.1"):
        entity.add_supported_context(sop_class)
    server = entity.start_server((LOOPBACK, 0), block=False, evt_handlers=[(evt.EVT_C_STORE, store)])
    assert server
    inbox.port = server.server_address[1]
    try:
        yield inbox
    finally:
        entity.shutdown()
