"""Opens an association to a peer, or says why it could not."""

import socket
from collections.abc import Sequence
from typing import Any

from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, Association, _config, evt

from gateway.config import Config
from gateway.config.dicom import DicomPeer
from gateway.runtime.tls import client_context

MAX_PDU_BYTES = 256 * 1024
VERIFICATION = "1.2.840.10008.1.1"
STORAGE_COMMITMENT = "1.2.840.10008.1.20.1"
WORKLIST_FIND = "1.2.840.10008.5.1.4.31"

# Its standard handlers decode every message a second time, only to log it.
_config.LOG_HANDLER_LEVEL = "none"
_config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False


class NoContextError(ConnectionError):
    """The peer is there, but takes none of the classes that were proposed."""


def associate(
    config: Config, peer: DicomPeer, sop_classes: Sequence[str], handlers: Sequence[Any] = ()
) -> Association:
    """Raises ConnectionError. The association belongs to the calling thread."""
    entity = AE(peer.calling_ae_title or config.dicom.ae_title)
    entity.connection_timeout = min(10, peer.timeout_s)
    entity.acse_timeout = entity.dimse_timeout = peer.timeout_s
    entity.network_timeout = 2 * peer.timeout_s
    for sop_class in sop_classes:
        entity.add_requested_context(sop_class, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
    connected: list[bool] = []

    def on_connect(event: evt.Event) -> None:
        connected.append(True)
        connection: Any = event.assoc.dul.socket.socket  # type: ignore[union-attr]
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(peer.timeout_s)

    tls = (client_context(peer.tls), peer.tls.server_name or peer.host) if peer.tls else None
    association = entity.associate(
        peer.host,
        peer.port,
        ae_title=peer.ae_title,
        max_pdu=MAX_PDU_BYTES,
        tls_args=tls,
        evt_handlers=[(evt.EVT_CONN_OPEN, on_connect), *handlers],
    )
    if association.is_established:
        return association
    if association.is_rejected:
        raise ConnectionError(0, f"the association was rejected: {association.acceptor.primitive.reason_str}")  # type: ignore[union-attr]
    if association.rejected_contexts:
        raise NoContextError(0, "the peer accepts none of the proposed SOP classes")
    if connected:
        raise ConnectionError(0, "the peer did not answer the association request")
    raise ConnectionError(0, "no connection, or the TLS handshake failed" if tls else "no connection")
