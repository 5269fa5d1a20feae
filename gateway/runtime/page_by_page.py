"""The last try at a file that hangs or ends its worker: only the pages that fail are set aside."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from gateway.runtime.child_process import WorkerError
from pipeline.interpretation import Interpretation
from pipeline.result import EcgResult, Reading

_FAILURES_IN_A_ROW = 3
"""If so many pages fail before they are even decoded, it is the file that cannot be opened."""


class HasResult(Protocol):
    @property
    def result(self) -> EcgResult: ...


Found = TypeVar("Found", bound=HasResult)


def read_page_by_page(
    read_page: Callable[[int], list[Found]], set_aside: Callable[[EcgResult], Found], max_pages: int
) -> list[Found]:
    """Reads each page in a call of its own. `set_aside` packs the result that stands for a failure."""
    found: list[Found] = []
    unopened: list[Found] = []
    for number in range(1, max_pages + 1):
        try:
            on_page = read_page(number)
        except WorkerError as error:
            unopened.append(set_aside(failed_result(str(error), (number,))))
            if error.had_begun:
                found += unopened
                unopened = []
            elif len(unopened) == _FAILURES_IN_A_ROW:
                return [*found, set_aside(failed_result(str(error)))]
            continue
        found += unopened
        unopened = []
        result = on_page[0].result
        if not result.pages:
            # A recording and a file that breaks off here were decoded. Past the last page nothing is.
            is_past_the_end = bool(found) and "decode" not in result.timings_s
            return found if is_past_the_end else found + on_page
        found += on_page
    return found + unopened


def failed_result(problem: str, pages: tuple[int, ...] = ()) -> EcgResult:
    """The result that stands for those pages, or without any for the file."""
    what = "page" if pages else "file"
    reason = f"This {what} {problem} and was set aside. Have the paper ECG read, and scan it again."
    return unread_result(reason, pages)


def unread_result(reason: str, pages: tuple[int, ...] = ()) -> EcgResult:
    """As the pipeline's own result for a bad file, which cannot be imported without torch."""
    interpretation = Interpretation.not_possible("The ECG was not read")
    return EcgResult("original", Reading("unreadable", reason), interpretation, pages)
