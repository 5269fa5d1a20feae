"""Sends the notices of critical results, which wait neither for other alarms nor for one another."""

import threading
import time
from contextlib import suppress

from sqlalchemy import select

from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import POLL_S, Runtime
from gateway.service.alarms.channels import channels_for
from gateway.service.alarms.channels.base import TIMEOUT_S, Channel
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS
from gateway.service.alarms.notifications import Owed, record_outcome, take_due, tell_by
from storage.journal import Alarm

_LEASE_S = TIMEOUT_S + 5
"""If a node dies while it sends, the notice is sent again after this long."""


class CriticalSender:
    """Each notice goes by each channel in a thread of its own."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._sending: dict[tuple[int, str], threading.Thread] = {}
        """By the alarm's ID and the channel's name."""
        self._lock = threading.Lock()
        """Keeps `_sending` in step with the outcomes in the database."""

    def step(self) -> None:
        changed = self._runtime.database.changed
        seen = changed.count
        self.send_due()
        changed.wait(seen, POLL_S / 2)

    def send_due(self) -> None:
        """Starts the sending, and does not wait for it."""
        if self._runtime.health.has_problem("database"):
            # The watch sends from memory meanwhile.
            return
        config = self._runtime.config
        alarms = select(Alarm).where(Alarm.kind.in_(CRITICAL_KINDS))
        with self._lock:
            for alarm_id, owed in take_due(self._runtime, alarms, _LEASE_S).items():
                for channel in channels_for(config, owed.notice):
                    # One channel may be due another try while a slow one is still at its first.
                    if owed.unsent_of(config, channel) and (alarm_id, channel.name) not in self._sending:
                        thread = threading.Thread(
                            target=self._send, args=(alarm_id, owed, channel), name=channel.name, daemon=True
                        )
                        thread.start()
                        self._sending[alarm_id, channel.name] = thread

    def finish(self, within_s: float) -> None:
        """Waits for the notices that are on their way."""
        deadline = time.monotonic() + within_s
        for thread in self._sending.copy().values():
            thread.join(max(0, deadline - time.monotonic()))

    def _send(self, alarm_id: int, owed: Owed, channel: Channel) -> None:
        runtime = self._runtime
        (missed,) = tell_by(runtime.config, runtime.health, channel, [owed])
        # The outcome is given up only when the service stops. The next start sends the notice again.
        with self._lock, suppress(*STORAGE_TROUBLE):
            del self._sending[alarm_id, channel.name]
            record_outcome(runtime, alarm_id, owed.unsent_of(runtime.config, channel), missed)
