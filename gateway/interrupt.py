"""Lets a foreground command be stopped in the same way by Ctrl-C and by a service manager."""

import signal


def interrupt_on_stop() -> None:
    """Both signals raise KeyboardInterrupt. A job started in the background inherits SIGINT as ignored."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
