"""The status of a reading, and a reason that a ward clerk can act on."""

from collections.abc import Sequence

from pipeline.recording import LEADS
from pipeline.result import Doubt, Status

RESCAN = "Scan the whole page again, flat and at 200 dpi or more, or check it by eye."
NO_ECG = "No ECG was found on the page. Check that the right sheet was scanned, printed side down."
NO_TRACE = "The page has an ECG grid but no trace could be followed on it. " + RESCAN
NO_NAMES = "The lead names could not be read, so only the heart rate is given. " + RESCAN
NO_SCALE = "Neither a grid nor lead names were found, so the traces cannot be measured. " + RESCAN
LAYOUT_MISFIT = "The layout {layout} was asked for, but the page has only {rows} rows. Choose another."
CURLED = Doubt("curled", "A photo of a page without a grid cannot be flattened exactly")


def missing_leads(leads_read: Sequence[str]) -> tuple[Doubt, ...]:
    absent = tuple(lead for lead in LEADS if lead not in leads_read)
    if not absent:
        return ()
    return (Doubt("missing_leads", f"Only part of the ECG was read: {', '.join(absent)} not found", absent),)


def status_of(doubts: Sequence[Doubt]) -> tuple[Status, str | None]:
    if not doubts:
        return "ok", None
    if any(doubt.kind == "missing_leads" and doubt.leads == LEADS for doubt in doubts):
        return "partial", NO_NAMES
    return "partial", ". ".join([*(doubt.text for doubt in doubts), RESCAN])
