"""From the picture of a page to twelve leads in millivolts."""

from pipeline.options import Hints
from pipeline.page import Page
from pipeline.result import Reading


def digitize(page: Page, hints: Hints, method: str, timings_s: dict[str, float]) -> Reading:
    return Reading("unreadable", "Pages cannot be digitized yet.")


def join_halves(first: Reading, second: Reading) -> Reading | None:
    return None
