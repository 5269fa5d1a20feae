"""The two things systemd wants from a `Type=notify` service: word of its state, and a sign of life."""

import os
import socket
from contextlib import suppress


def notify(state: str) -> None:
    """Does nothing when systemd did not start us."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.settimeout(1)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def has_started_us() -> bool:
    return "NOTIFY_SOCKET" in os.environ


def watchdog_interval_s() -> float:
    return min(1, int(os.environ.get("WATCHDOG_USEC", 10**7)) / 3e6)
