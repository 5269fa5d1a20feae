"""E-mails. Their attachments are read like the files in a ZIP file, under the same limits."""

import codecs
import email
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from email.errors import CloseBoundaryNotFoundDefect, HeaderParseError
from email.header import decode_header, make_header
from email.message import Message
from pathlib import Path, PureWindowsPath
from typing import NoReturn

from pipeline.contents import LeftOut
from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources import archive
from pipeline.sources.formats import HEAD_BYTES, ZIP, format_of
from pipeline.sources.members import MOST_ENTRIES, Member, check_scan_count, too_many_files, why_left_out
from pipeline.sources.refusals import CUT_OFF, check_bytes, refusing_damage

_TITLE = "e-mail"
_SHORTEST_MEAN_LINE = 20
"""Base64 has 76 signs to a line. The parser keeps an object for each line, however short."""
_HARMLESS_LINES = 100_000
_LOGO_PIXELS = 150_000
"""A 12-lead page of this size would have under 45 dpi."""
_LOGO_SIDE_PX = 400
_BANNER_SIDE_PX = 700
"""Signatures are laid out for 600 pixels or so. A picture of few pixels that is longer is read as a strip."""
_LONGEST_HEADER = 2000
_ENVELOPE = "envelope.txt"
_TEXT_NAMES = {"text/plain": "message.txt", "text/html": "message.html"}


def members(data: bytes, limits: Limits) -> Iterator[Member]:
    """In the message's order, with those of forwarded messages and attached ZIP files.

    Raises UnreadableError before the first one, or not at all.
    """
    logos: dict[int, LeftOut] = {}
    with refusing_damage():
        message = _parsed(data, limits)
        found = [_envelope(message)]
        parts = [part for part in message.walk() if not part.is_multipart()]
        for number, part in enumerate(parts, 1):
            member = _member(part, number, {each.name for each in found})
            if why := _why_decoration(part, member):
                logos[len(found)] = why
            found += _unzipped(member, limits)
            check_bytes(sum(len(each.data) for each in found), limits, "The unpacked e-mail")
            if len(found) > MOST_ENTRIES:
                raise too_many_files(limits, _TITLE)
    # With nothing else attached, even a small picture is what was meant.
    if len(logos) < sum(each.left_out is None for each in found):
        for index, why in logos.items():
            found[index] = replace(found[index], left_out=why)
    check_scan_count([each.left_out for each in found], limits, _TITLE)
    yield from found


def read(path: Path, limits: Limits, pages: Sequence[int] | None) -> NoReturn:
    """Reached only by a message that was not unpacked: a refused one, or one inside a ZIP file."""
    next(members(path.read_bytes(), limits))
    raise UnreadableError("This e-mail was not unpacked, as it lay inside another file. Send it by itself.")


def is_complete(data: bytes, limits: Limits) -> bool:
    """A message of one part has no mark at its end, and may always grow."""
    return _parsed(data, limits).is_multipart()


def _parsed(data: bytes, limits: Limits) -> Message:
    is_too_ragged = data.count(b"\n") > max(_HARMLESS_LINES, len(data) // _SHORTEST_MEAN_LINE)
    if is_too_ragged or data.count(b"\n--") > MOST_ENTRIES:
        raise too_many_files(limits, _TITLE)
    message = email.message_from_bytes(data.removeprefix(codecs.BOM_UTF8))
    if any(isinstance(each, CloseBoundaryNotFoundDefect) for each in message.defects):
        raise UnreadableError(CUT_OFF)
    return message


def _member(part: Message, number: int, taken: set[str]) -> Member:
    data = part.get_payload(decode=True)
    assert isinstance(data, bytes)
    name = PureWindowsPath(_decoded(part.get_filename(""))).name
    if not name and part.get_content_type() in _TEXT_NAMES:
        name = _TEXT_NAMES[part.get_content_type()]
        return Member(name, data, LeftOut("note", "It is the text of the e-mail.", name=name))
    name = name or f"attachment-{number}"
    # A phone calls every photo image.jpg.
    if name in taken:
        name = f"{number}/{name}"
    return Member(name, data, why_left_out(name, data[:HEAD_BYTES]))


def _envelope(message: Message) -> Member:
    """For a clerk, since a subject often names the patient. The gateway takes no identity from it."""
    lines = (f"{name}: {_decoded(str(message.get(name, '')))}\n" for name in ("From", "Date", "Subject"))
    why = LeftOut("note", "It gives the e-mail's sender and subject.", name=_ENVELOPE)
    return Member(_ENVELOPE, "".join(lines).encode(errors="replace"), why)


def _decoded(text: str) -> str:
    """Mail programs encode a file's name as they do a subject, though no standard allows that."""
    with suppress(HeaderParseError, LookupError, UnicodeError):
        return str(make_header(decode_header(text[:_LONGEST_HEADER])))
    return text[:_LONGEST_HEADER]


def _unzipped(member: Member, limits: Limits) -> list[Member]:
    """A ZIP file that is refused stays whole, and its result says why."""
    if format_of(member.data) is not ZIP:
        return [member]
    try:
        inner = list(archive.members(member.data, limits))
    except UnreadableError:
        return [member]
    names = [f"{member.name}/{each.name}" for each in inner]
    return [
        Member(name, each.data, each.left_out and replace(each.left_out, name=name))
        for name, each in zip(names, inner, strict=True)
    ]


def _why_decoration(part: Message, member: Member) -> LeftOut | None:
    import PIL.Image

    if not part.get("Content-ID") or part.get_content_disposition() == "attachment":
        return None
    try:
        with PIL.Image.open(io.BytesIO(member.data), formats=("PNG", "JPEG", "GIF")) as picture:
            width, height = picture.size
    except (OSError, PIL.Image.DecompressionBombError):
        return None
    if width * height >= _LOGO_PIXELS or max(width, height) > _BANNER_SIDE_PX:
        return None
    if max(width, height) > _LOGO_SIDE_PX:
        return LeftOut("file", "It is a small picture in the text: a banner, or a strip.", name=member.name)
    return LeftOut("note", "It is a small picture in the text, such as a logo.", name=member.name)
