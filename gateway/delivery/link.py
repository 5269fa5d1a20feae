"""What a kind of destination must be able to do. What it takes, its table says: `config.destination`."""

from abc import abstractmethod
from typing import Protocol, TypeVar

from gateway.config import Config
from gateway.config.destination import Destination
from gateway.delivery.attempts import Outcome
from gateway.delivery.outgoing import Outgoing
from gateway.runtime.node import Runtime
from gateway.runtime.probes import Probes
from storage.outbox import Message

Table = TypeVar("Table", bound=Destination, contravariant=True)


class UnsendableError(Exception):
    """This message cannot be written for this destination. It is parked with these words."""


def stored_payload(outgoing: Outgoing, earlier: Message) -> bytes | None:
    """The bytes of an earlier message, or None if their file is gone: a retraction must go out even so."""
    try:
        return outgoing.gateway.files.read(earlier.payload_key or "")
    except FileNotFoundError:
        return None


class Link(Protocol[Table]):
    """The way to one destination. It belongs to that destination's sender, and so to one thread."""

    needs_transaction_uid: bool = False
    """Each attempt gets a new `Message.transaction_uid`, by which a later confirmation finds it."""

    @abstractmethod
    def __init__(self, runtime: Runtime, destination: Table) -> None: ...

    @staticmethod
    @abstractmethod
    def check(config: Config, destination: Table) -> Probes:
        """What `ecg-gateway check` tries. No patient data is sent."""

    @staticmethod
    @abstractmethod
    def render(outgoing: Outgoing, destination: Table) -> bytes | None:
        """Called once for a message: a retry sends the same bytes. None if there is nothing to send."""

    @abstractmethod
    def send(self, message: Message, payload: bytes) -> Outcome:
        """Follows `open`. Trouble with the peer is an outcome, not an exception."""

    def open(self) -> None:
        """Connects unless it is connected. Raises OSError. A link that keeps no connection needs none."""
        return

    def idle(self) -> None:
        """Called about once a second while there is nothing to send."""
        return

    def close(self) -> None:
        return
