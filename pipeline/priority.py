"""How soon a clinician must see an ECG."""

from enum import StrEnum


class Priority(StrEnum):
    """Ordered from the least urgent, so `max` combines them. As text it is the value that outputs show."""

    ROUTINE = "routine"
    ABNORMAL = "abnormal"
    NEEDS_REVIEW = "needs_review"
    CRITICAL = "critical"

    @property
    def level(self) -> int:
        """0 for routine."""
        return list(Priority).index(self)

    # `str` brings all four comparisons, in the order of the alphabet, so each must be replaced.
    def __lt__(self, other: str) -> bool:
        return self.level < Priority(other).level

    def __le__(self, other: str) -> bool:
        return self.level <= Priority(other).level

    def __gt__(self, other: str) -> bool:
        return self.level > Priority(other).level

    def __ge__(self, other: str) -> bool:
        return self.level >= Priority(other).level
