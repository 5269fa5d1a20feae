"""Identity from a file's name. What a scanner or camera made up by itself is never taken for a number."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, tzinfo

from gateway.config.folders import Folder
from gateway.identity.claims.claim import FILE_NAME, NUMBERS, Claim, claim_from_fields

# What scanners, copiers, cameras, phones and their apps begin a name with.
_STOCK = (
    r"scn|scan(?:s|ned|ner)?|img|imag|images?|pic|pict|picture|photo|foto|bild|dsc[a-z]?|dcim|cimg|gopr|pxl"
    r"|mvimg|vid|win|wp|sam|dji|doc|document|dokument|file|page|fax|copy|print|untitled|unbenannt|new|te?mp"
    r"|output|export|batch|job|capture|camera|screenshot|whatsapp|signal|wa|camscanner|adobe|lens|pdf|jpe?g"
    r"|skm(?:bt)?|kmbt|km|mx|ccf|cci|cce|br[nw][0-9a-f]{12}|rnp[0-9a-f]{6,12}|epson|canon|xerox|ricoh"
    r"|kyocera|sharp|brother|hp|hpscan|scansnap|ecg|ekg"
)
_STOCK_WORD = re.compile(rf"(?i)(?:{_STOCK})")
_STOCK_NAME = re.compile(rf"(?i)_?(?P<word>{_STOCK})(?:[\W\d_]++(?:{_STOCK}|at|e|c)?)*")
_SHORTEST_PREFIX = 3
"""Two letters and a number, such as KM123456, are as likely a real ID as a copier's model."""
_CLOCK = r"(?:[T_ .-]{0,3}(?:[01]\d|2[0-3])[-_.:h]?[0-5]\d(?:[-_.:m]?[0-5]\d(?:[._-]?\d{3}|\d{1,2})?)?)?"
_STAMP = re.compile(
    rf"(?<!\d)(?=((\d{{8}}|\d{{6}}|\d{{4}}[-_.]\d\d[-_.]\d\d|\d\d[-_.]\d\d[-_.]\d{{4}}){_CLOCK})(?!\d))"
)
_DAY_FORMS = {8: ("%Y%m%d", "%d%m%Y", "%m%d%Y"), 6: ("%y%m%d", "%d%m%y", "%m%d%y")}
_UNSET_CLOCKS = (date(1970, 1, 1), date(1980, 1, 1))
_FIRST_YEAR = 2000
_LABEL = re.compile(r"(?i)(?:mrn|pid|pat(?:ient)?|id)[\W_]?$")
_DATE_FIELDS = {"birth_date", "acquired_at"}
_RECENT_DAYS = 366
_JUST_NOW_DAYS = 31


def claim_from_file_name(name: str, folder: Folder, zone: tzinfo | None) -> Claim | None:
    """None if the folder has no pattern or the name does not fit it. A made-up name gives only a caution."""
    name = unicodedata.normalize("NFC", name)
    match = re.search(folder.filename_pattern, name) if folder.filename_pattern else None
    if match is None:
        return None
    for field in NUMBERS:
        if match.groupdict().get(field) and (what := _made_up(match, field)):
            return Claim(
                FILE_NAME,
                caution=f"The file name was not used: its number looks like {what}.",
                lapses_with_own_print=True,
            )
    return claim_from_fields(FILE_NAME, match.groupdict(), folder.date_order, zone)


def is_stock_name(text: str) -> bool:
    """Such as SCN, IMG_4711 or Scan0001."""
    stock = _STOCK_NAME.fullmatch(text)
    return bool(stock and (len(stock["word"]) >= _SHORTEST_PREFIX or _STOCK_WORD.fullmatch(text)))


def _made_up(match: re.Match[str], field: str) -> str | None:
    name, (start, end) = match.string, match.span(field)
    stem = re.sub(r"\.[A-Za-z]\w{1,4}$", "", name)
    whole = _STOCK_NAME.fullmatch(stem) if is_stock_name(stem) else None
    # A site whose pattern spells out ECG_ has chosen that prefix itself.
    is_counter = whole and whole["word"].lower() not in re.sub(r"\?P<\w+>", "", match.re.pattern).lower()
    # Order numbers such as ECG1234 and 20260101007 are common, and name nobody unless that order exists.
    if field != "patient_id":
        return "a scanner's or camera's own" if is_counter and match[field] != stem else None
    if is_counter or is_stock_name(match[field]) or is_stock_name(re.sub(r"\.\w+$", "", match[field])):
        return "a scanner's or camera's own"
    is_labelled = bool(_LABEL.search(name[:start]))
    for first, last in _stamps(name, recent_only=is_labelled):
        # Where the pattern gives the date a group of its own, what follows is not its time.
        is_stated = any(match.start(each) == first for each in _DATE_FIELDS & match.re.groupindex.keys())
        if first < end and start < last and not is_stated:
            return "a date stamp"
    return None


def _stamps(name: str, *, recent_only: bool) -> Iterator[tuple[int, int]]:
    """Where the name holds a date, with its time if one follows."""
    today = date.today()
    for stamp in _STAMP.finditer(name):
        digits = re.sub(r"\D", "", stamp[2])
        for day in _days(digits):
            distance = abs((today - day).days)
            # One six-digit ID in ten is a date of some year, so those count only if they are of these weeks.
            if len(digits) == len("YYMMDD"):
                fits = distance <= _JUST_NOW_DAYS
            else:
                possible = day in _UNSET_CLOCKS or (day.year >= _FIRST_YEAR and day <= today)
                fits = distance <= _RECENT_DAYS or (possible and not recent_only)
            if fits:
                yield stamp.span(1)
    for seconds in re.finditer(r"(?<!\d)(\d{10})(?:\d{3})?(?!\d)", name):
        if abs((today - date.fromtimestamp(int(seconds[1]))).days) <= _JUST_NOW_DAYS:
            yield seconds.span()


def _days(digits: str) -> Iterator[date]:
    for form in _DAY_FORMS[len(digits)]:
        with suppress(ValueError):
            yield datetime.strptime(digits, form).date()
