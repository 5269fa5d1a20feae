"""pynetdicom's server, with our limits on who connects and on how much they send."""

import logging
import socket
import socketserver
from typing import Any

from pynetdicom import Association, evt
from pynetdicom.transport import AssociationSocket, RequestHandler, ThreadedAssociationServer

from gateway.intake.admission import Admission
from gateway.runtime.dicom_association import MAX_PDU_BYTES

log = logging.getLogger(__name__)


class Server(ThreadedAssociationServer):
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, *arguments: Any, admission: Admission, max_bytes: int, **options: Any) -> None:
        self.admission, self.max_bytes = admission, max_bytes
        options["request_handler"] = _Handler
        super().__init__(*arguments, **options)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.admission.enter(client_address[0])

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if secured := self.admission.secured(request, client_address[0]):
                with secured:
                    secured.settimeout(self.ae.network_timeout)
                    super().finish_request(secured, client_address)
        finally:
            self.admission.leave()

    def shutdown(self) -> None:
        """pynetdicom's own works only for a server that its AE started."""
        socketserver.BaseServer.shutdown(self)
        self.server_close()

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.exception("dicom: a connection from %s met an unexpected fault", client_address[0])


class _Handler(RequestHandler):
    server: Server

    def handle(self) -> None:
        """Returns when the association has ended, so that it holds its place until then."""
        super().handle()
        self._association.join()

    def _create_association(self) -> Association:
        self._association = super()._create_association()
        transport = self._association.dul.socket
        assert transport
        transport.recv = _SizeLimit(transport, self.server, self.client_address[0]).recv  # type: ignore[method-assign]
        self._association.bind(evt.EVT_CONN_CLOSE, _stop_waiting)
        return self._association


def _stop_waiting(event: evt.Event) -> None:
    """A port probe hangs up without a request, and pynetdicom would keep its place until the timeout."""
    if event.assoc.requestor.primitive is None:
        event.assoc.dul.to_user_queue.put(None)  # type: ignore[arg-type]


class _SizeLimit:
    """pynetdicom keeps a whole object in memory before any handler sees it, whatever its size."""

    def __init__(self, transport: AssociationSocket, server: Server, address: str) -> None:
        self._transport, self._server, self._address = transport, server, address

    def recv(self, nr_bytes: int) -> bytearray:
        message = self._transport.assoc.dimse.message
        so_far = message.data_set.tell() if message and message.data_set else 0
        # Some room over the limit lets an object that just exceeds it be refused with a proper status.
        if nr_bytes > 4 * MAX_PDU_BYTES or so_far > self._server.max_bytes * 1.25 + 16 * MAX_PDU_BYTES:
            self._server.admission.refuse(
                self._address, "size", "the object or its PDU is far over the limit"
            )
            raise ConnectionAbortedError
        data, connection = bytearray(), self._transport.socket
        while connection and len(data) < nr_bytes and (piece := connection.recv(nr_bytes - len(data))):
            data += piece
        return data
