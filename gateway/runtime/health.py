"""How each part of this node is doing."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from storage.base import now
from storage.snapshot import Part

log = logging.getLogger(__name__)


class Health:
    """Logs a problem once when it begins and once when it ends, however often it is met in between."""

    def __init__(self, node: str) -> None:
        self._node = node
        self._parts: dict[tuple[str, str], Part] = {}
        self._deadlines: dict[tuple[str, str], float] = {}
        self._lock = threading.Lock()

    def add(self, kind: str, name: str) -> None:
        with self._lock:
            self._part(kind, name)

    def ok(self, kind: str, name: str, *, has_worked: bool = True) -> None:
        """A destination that refuses a message is there again, but has not worked."""
        with self._lock:
            part = self._part(kind, name)
            self._parts[kind, name] = replace(
                part, problem="", last_ok_at=now() if has_worked else part.last_ok_at
            )
        if part.problem:
            log.info("%s %s works again", kind, name)

    def problem(self, kind: str, name: str, problem: str) -> None:
        with self._lock:
            part = self._part(kind, name)
            self._parts[kind, name] = replace(part, problem=problem)
        if part.problem != problem:
            log.warning("%s %s: %s", kind, name, problem)

    def clear(self, kind: str, name: str) -> None:
        """For a part that is listed only while it has a problem."""
        with self._lock:
            self._parts.pop((kind, name), None)

    def expect(self, kind: str, name: str, within_s: float) -> None:
        """Unless it calls again in time, the part counts as hung, as it is on a dead mount."""
        with self._lock:
            self._deadlines[kind, name] = time.monotonic() + within_s

    @contextmanager
    def expecting(self, kind: str, name: str, within_s: float) -> Iterator[None]:
        """The part counts as hung while this block takes longer than that."""
        self.expect(kind, name, within_s)
        try:
            yield
        finally:
            self.expect(kind, name, math.inf)

    def is_hung(self, kind: str, name: str) -> bool:
        with self._lock:
            return time.monotonic() > self._deadlines.get((kind, name), math.inf)

    def parts(self) -> list[Part]:
        with self._lock:
            overdue = [key for key, deadline in self._deadlines.items() if time.monotonic() > deadline]
        for kind, name in overdue:
            self.problem(
                kind, name, "is locked or does not answer" if kind == "database" else "does not answer"
            )
        with self._lock:
            return list(self._parts.values())

    def has_problem(self, kind: str) -> bool:
        return any(part.kind == kind and part.problem for part in self.parts())

    def can_work(self) -> bool:
        """Whether this node can take an ECG in and read it. A peer that is away does not count against it."""
        parts = self.parts()
        workers = [part for part in parts if part.kind == "worker"]
        broken = any(part.problem for part in parts if part.kind in ("database", "disk", "listener"))
        return not broken and not all(part.problem for part in workers)

    def _part(self, kind: str, name: str) -> Part:
        return self._parts.setdefault((kind, name), Part(self._node, kind, name, "", None))
