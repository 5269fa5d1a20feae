"""Why an operation was not carried out. The messages are for the person who asked."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Difference:
    """Something that speaks against the patient whom a person has named for an ECG."""

    ecg_id: int
    code: str
    """What the person gives to confirm it."""
    detail: str
    """ID, name, birth date and so on."""
    text: str


class RefusedError(Exception):
    """Nothing was changed."""


class NotFoundError(RefusedError):
    pass


class ForbiddenError(RefusedError):
    """The person's role does not allow it."""


class StaleError(RefusedError):
    """The ECG has changed since the caller looked at it, or is about to."""


class DifferenceError(RefusedError):
    """The person has yet to confirm these."""

    def __init__(self, differences: Sequence[Difference]) -> None:
        texts = " ".join(dict.fromkeys(each.text for each in differences))
        super().__init__(f"{texts} Check the patient, or confirm the difference.")
        self.differences = differences


class TooLargeError(RefusedError):
    pass


class DiskFullError(OSError):
    """Less space is free than `limits.min_free_mb` asks for."""
