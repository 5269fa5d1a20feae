"""Ports and patience, for tests that run real servers on a loaded machine."""

import itertools
import os
import random
import socket
import time

_ports = itertools.cycle(random.Random(os.getpid()).sample(range(12000, 32000), 20000))


def free_port():
    """Below the range that the kernel hands to clients, so it is still free after a server's restart."""
    while True:
        port = next(_ports)
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def until(condition, timeout_s=90, every_s=0.05):
    """Polls until the condition gives something true, and returns that."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s"
        time.sleep(every_s)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
