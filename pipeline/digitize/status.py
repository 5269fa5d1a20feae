"""The status of a reading, and a reason that a ward clerk can act on."""

from collections.abc import Sequence

from pipeline.recording import LEADS
from pipeline.result import Status

RESCAN = "Scan the whole page again, flat and at 200 dpi or more, or check it by eye."
NO_ECG = "No ECG was found on the page. Check that the right sheet was scanned, printed side down."
NO_TRACE = "The page has an ECG grid but no trace could be followed on it. " + RESCAN
NO_NAMES = "The lead names could not be read, so only the heart rate is given. " + RESCAN
NO_SCALE = "Neither a grid nor lead names were found, so the traces cannot be measured. " + RESCAN
LAYOUT_MISFIT = "The layout {layout} was asked for, but the page has only {rows} rows. Choose another."
CURLED = "A photo of a page without a grid cannot be flattened exactly"
LACKING = "Only part of the ECG was read"


def status_of(leads_read: Sequence[str], doubts: Sequence[str]) -> tuple[Status, str | None]:
    if not leads_read:
        return "partial", NO_NAMES
    absent = [lead for lead in LEADS if lead not in leads_read]
    faults = [f"{LACKING}: {', '.join(absent)} not found"] * bool(absent) + list(doubts)
    return ("partial", ". ".join([*faults, RESCAN])) if faults else ("ok", None)


def only_lacks_leads(reason: str | None) -> bool:
    return reason is not None and reason.startswith(LACKING) and reason.removesuffix(RESCAN).count(". ") == 1
