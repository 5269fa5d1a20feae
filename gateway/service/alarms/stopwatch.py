"""Tells whether a row has waited too long, also after the clock was set back."""

import time
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement
from sqlalchemy.orm import InstrumentedAttribute

from storage.base import now

_SKEW = timedelta(seconds=60)
"""The clocks of two nodes may differ by this much."""


class Stopwatch:
    """A row whose time lies ahead was written before the clock was last set back, or before the start."""

    def __init__(self) -> None:
        self._steady_since = time.monotonic()
        self._offset_s = _clock_offset_s()

    def has_waited(self, since: InstrumentedAttribute[datetime], wait_s: float) -> ColumnElement[bool]:
        """Whether the time in that column is more than `wait_s` ago."""
        offset_s = _clock_offset_s()
        if offset_s < self._offset_s - _SKEW.total_seconds():
            self._steady_since = time.monotonic()
        self._offset_s = offset_s
        is_old = since < now() - timedelta(seconds=wait_s)
        if time.monotonic() - self._steady_since < wait_s:
            return is_old
        return is_old | (since > now() + _SKEW)


def _clock_offset_s() -> float:
    return now().timestamp() - time.monotonic()
