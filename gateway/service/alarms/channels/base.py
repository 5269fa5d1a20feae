"""What every kind of channel does, and how it fails."""

import socket
import threading
from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.logs import describe
from gateway.service.alarms.notice import Notice

T = TypeVar("T")
TIMEOUT_S = 10
"""For one whole exchange with a channel's server."""
_MAX_EXCHANGES = 256
"""With one channel at a time, counting those that were given up on and have not ended."""
_exchanges: dict[str, threading.BoundedSemaphore] = {}


class NotToldError(ConnectionError):
    """`missed` are those who have not got the notice, if that is not everybody."""

    def __init__(self, reason: str, missed: Sequence[str] = (), *, is_silent: bool = False) -> None:
        super().__init__(0, reason)
        self.missed = missed
        self.is_silent = is_silent
        """The server kept us waiting, and would do so again for the next notice."""


class Channel(Protocol):
    name: str
    recipients: list[str]
    """As `Alarm.unsent` names them."""

    def send(self, notice: Notice, recipients: Sequence[str]) -> None:
        """Raises NotToldError."""

    def try_out(self) -> str:
        """Goes as far as it can without telling anybody. Raises NotToldError."""


def not_told(error: Exception) -> NotToldError:
    """An address may be a secret, so the exception's own text is not passed on."""
    return NotToldError(describe(error), is_silent=isinstance(error, TimeoutError | socket.gaierror))


def in_time(channel: Channel, exchange: Callable[[], T]) -> T:
    """Puts one deadline on a library that has a timeout only for each read."""
    places = _exchanges.setdefault(channel.name, threading.BoundedSemaphore(_MAX_EXCHANGES))
    try:
        return within(TIMEOUT_S, exchange, places=places)
    except OverdueError:
        raise not_told(TimeoutError()) from None
