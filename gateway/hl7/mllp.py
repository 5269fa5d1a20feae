"""The Minimal Lower Layer Protocol: messages framed on a TCP stream."""

import socket
import ssl
import time

START, END = b"\x0b", b"\x1c"


class FrameTooLargeError(ConnectionError):
    def __init__(self, head: bytes) -> None:
        super().__init__(0, "the message is over limits.max_message_mb")
        self.head = head
        """Enough of it to address a refusal."""


def frame(message: bytes) -> bytes:
    return START + message + END + b"\r"


class Deframer:
    """Gives whole messages, however TCP splits or joins them. Bytes between frames are dropped."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._partial: bytearray | None = None

    @property
    def in_frame(self) -> bool:
        return self._partial is not None

    def feed(self, data: bytes) -> list[bytes]:
        messages = []
        *ended, rest = data.split(END)
        for piece in ended:
            self._add(piece)
            if self._partial is not None:
                messages.append(bytes(self._partial))
            self._partial = None
        self._add(rest)
        return messages

    def _add(self, piece: bytes) -> None:
        # A second start means that the sender gave the first message up.
        _, started, piece = piece.rpartition(START)
        if started:
            self._partial = bytearray()
        if self._partial is not None:
            self._partial += piece
            if len(self._partial) > self._max_bytes:
                raise FrameTooLargeError(bytes(self._partial[:4096]))


class Connection:
    def __init__(self, connected: socket.socket, max_bytes: int) -> None:
        self.socket = connected
        self.deframer = Deframer(max_bytes)
        self._ready: list[bytes] = []
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        if hasattr(socket, "TCP_KEEPIDLE"):
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)

    def send(self, message: bytes, timeout_s: float) -> None:
        self.socket.settimeout(timeout_s)
        self.socket.sendall(frame(message))

    def receive(self, timeout_s: float) -> bytes | None:
        """None if no whole message came in time. Raises ConnectionError once the peer has closed."""
        deadline = time.monotonic() + timeout_s
        while not self._ready:
            self.socket.settimeout(max(0, deadline - time.monotonic()))
            try:
                data = self.socket.recv(65536)
            except (TimeoutError, BlockingIOError, ssl.SSLWantReadError):
                return None
            if not data:
                raise ConnectionError(0, "the peer closed the connection")
            self._ready = self.deframer.feed(data)
            if time.monotonic() > deadline and not self._ready:
                return None
        return self._ready.pop(0)
