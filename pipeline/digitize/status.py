"""The status of a reading, and a reason that says what was wrong with the page and what to do about it."""

from collections.abc import Mapping, Sequence

from pipeline.recording import LEADS
from pipeline.result import Doubt, DoubtKind, Status

MM_PER_INCH = 25.4
COARSE_DPI = 120
"""Under this a finer scan is likely to help; over it the fault lies elsewhere."""
BY_EYE = "Check the paper by eye."
NO_ECG = "No ECG was found on the page. Check that the right page was scanned, printed side down."
NO_TRACE = "The page has an ECG grid but no trace could be followed on it. " + BY_EYE
NO_NAMES = "The lead names could not be read, so only the heart rate is given"
NO_SCALE = (
    "Neither a grid nor lead names were found, so the traces cannot be measured. "
    "Scan the whole page again in colour or grey, or check it by eye."
)
LAYOUT_MISFIT = "The layout {layout} was asked for, but the page has only {rows} rows. Choose another."
LEFT_OUT = "A lead beyond the twelve was left out, since its name could not be read. " + BY_EYE
CURLED = Doubt("curled", "A photo of a page without a grid cannot be flattened exactly")
COMPARE = "Compare the overlay with the paper."
ADVICE: Mapping[DoubtKind, str] = {
    "missing_leads": "Send the whole ECG, with every lead and its name in the picture.",
    "cut_off": "Send the whole ECG, with every lead and its name in the picture.",
    "renamed": "Check on the paper which leads were recorded.",
    "poor_trace": COMPARE,
    "flat_lead": "Check the electrodes and record again.",
    "limb_sum": COMPARE,
    "strip_mismatch": COMPARE,
    "layout": "Check the overlay, and choose the layout by hand.",
    "several_ecgs": "Send each ECG as a picture of its own.",
    "scale": "Read the speed and gain from the paper, and enter them by hand.",
    "curled": "Scan the page instead.",
}


def missing_leads(leads_read: Sequence[str], explained: Sequence[Doubt] = ()) -> tuple[Doubt, ...]:
    """For the leads that were not read, and that none of the other doubts names."""
    named = {*leads_read, *(lead for doubt in explained for lead in doubt.leads)}
    absent = tuple(lead for lead in LEADS if lead not in named)
    if not absent:
        return ()
    text = f"Only part of the ECG was read: {', '.join(absent)} not found" if leads_read else NO_NAMES
    return (Doubt("missing_leads", text, absent),)


def status_of(doubts: Sequence[Doubt], source_px_per_mm: float | None = None) -> tuple[Status, str | None]:
    if not doubts:
        return "ok", None
    advice = list(dict.fromkeys(ADVICE[doubt.kind] for doubt in doubts))
    dpi = source_px_per_mm * MM_PER_INCH if source_px_per_mm else COARSE_DPI
    if dpi < COARSE_DPI and COMPARE in advice:
        advice.append(f"The picture has only {dpi:.0f} dpi: scan it again at 200 dpi or more.")
    return "partial", " ".join([*(f"{doubt.text}." for doubt in doubts), *advice])
