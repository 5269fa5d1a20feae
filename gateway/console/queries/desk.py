"""What waits at the desk, what comes next, and all that a clerk needs to see of the chosen pages."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BaseModel, Field
from sqlalchemy import case, func, select
from sqlalchemy.orm import Session

from gateway.console.auth.sessions import Caller
from gateway.console.queries import files
from gateway.console.queries.ecg_detail import printed_values
from gateway.console.schemas import desk, responses
from gateway.identity.claims.claim import Claim
from gateway.record import contents
from gateway.record.filing.proposing import as_read, header_of, with_own_names
from gateway.record.results.dating import is_scan_time
from gateway.record.results.reports import load_machine_result
from gateway.record.results.versions import correction_failure
from pipeline.contents import PageView
from storage.contents import ItemPage
from storage.records import ARCHIVE_URGENCY, URGENCY, Ecg, Item
from storage.states import WITHOUT_TRACE, EcgState, PageKind

_MOST_WAITING = 100
_MOST_RECENT = 20
_RECENT_FILES = 2000
"""How far back the desk looks for files with a page left out."""
_IS_HELD = Ecg.state == EcgState.HELD
_PRIORITIES = {urgency: priority for priority, urgency in URGENCY.items()}

Numbers = Annotated[list[Annotated[int, Field(ge=1, lt=2**63)]], Field(max_length=500)]


class Picks(BaseModel):
    page: Numbers = []
    ecg: Numbers = []


@dataclass(frozen=True)
class Picked:
    """The chosen pages. What is said of one ECG is of the first."""

    file: desk.ReceivedFile
    pages: list[desk.FilePage]
    ecgs: list[responses.EcgSummary]
    view: PageView | None = None
    printed: list[responses.PrintedValue] = field(default_factory=list)
    claims: list[dict[str, Any]] = field(default_factory=list)
    read: Claim = field(default_factory=Claim)
    """The patient as the page or the file gives them, to spare the typing."""
    is_dated: bool = False
    failure: str | None = None
    left_out_files: int = 0


def list_files(who: Caller) -> desk.DeskList:
    urgency = func.min(Ecg.urgency)
    held = select(Ecg.item_id, urgency, func.count()).where(_IS_HELD).group_by(Ecg.item_id)
    with who.gateway.database.reading() as session:
        rows = session.execute(held.order_by(urgency, Ecg.item_id).limit(_MOST_WAITING + 1)).all()
        newest = session.scalar(select(func.max(Item.id))) or 0
        with_document = select(ItemPage.item_id).where(
            ItemPage.item_id > newest - _RECENT_FILES,
            ItemPage.kind == PageKind.DOCUMENT,
            ItemPage.item_id.not_in([row[0] for row in rows]),
        )
        recent = session.scalars(
            with_document.distinct().order_by(ItemPage.item_id.desc()).limit(_MOST_RECENT)
        )
        return desk.DeskList(
            waiting=[_listed(session, *row) for row in rows[:_MOST_WAITING]],
            more=len(rows) > _MOST_WAITING,
            recent=[_listed(session, item_id, None, 0) for item_id in recent.all()],
        )


def audit_listing(who: Caller, listed: desk.DeskList) -> None:
    who.audit("listed", None, files=[each.id for each in (*listed.waiting, *listed.recent)])


def next_held(who: Caller, item_id: int | None, skipped: Collection[int]) -> tuple[int, int] | None:
    """A file and an ECG: any critical one, else the next of the file in hand, else the most urgent."""
    place = case((Ecg.urgency == URGENCY["critical"], 0), (Ecg.item_id == item_id, 1), else_=2)
    urgency = case((Ecg.item_id == item_id, 0), else_=Ecg.urgency)
    held = select(Ecg.item_id, Ecg.id).where(_IS_HELD, Ecg.id.not_in(skipped))
    with who.gateway.database.reading() as session:
        row = session.execute(held.order_by(place, urgency, Ecg.id).limit(1)).first()
    return (row.item_id, row.id) if row else None


def pick(who: Caller, item_id: int, picks: Picks) -> Picked:
    """An ECG is always picked whole. With no picks, it is the most urgent held one or the first page."""
    with who.gateway.database.reading() as session:
        item = contents.get_item(session, item_id)
        file = files.describe_file(who, session, item)
        pages, ecgs = _picked(file, picks)
        if not (pages or ecgs):
            held = [ecg for ecg in item.ecgs if ecg.state == EcgState.HELD]
            first = min(held, key=lambda ecg: ecg.urgency != URGENCY["critical"], default=None)
            pages, ecgs = _picked(file, Picks(ecg=[first.id]) if first else _first_of(file))
        picked = _with_details(who, session, file, pages, ecgs)
    files.audit_files(who, [file])
    for ecg in ecgs:
        who.audit("viewed", ecg.id, part="desk", version=ecg.version)
    return picked


def _first_of(file: desk.ReceivedFile) -> Picks:
    return Picks(page=[1]) if file.pages else Picks(ecg=[ecg.id for ecg in file.ecgs[:1]])


def _picked(file: desk.ReceivedFile, picks: Picks) -> tuple[list[desk.FilePage], list[responses.EcgSummary]]:
    ecg_ids = {*picks.ecg, *(page.ecg_id for page in file.pages if page.number in picks.page and page.ecg_id)}
    pages = [page for page in file.pages if page.number in picks.page or page.ecg_id in ecg_ids]
    in_order = [page.ecg_id for page in pages] + [ecg.id for ecg in file.ecgs]
    ecgs = sorted((ecg for ecg in file.ecgs if ecg.id in ecg_ids), key=lambda ecg: in_order.index(ecg.id))
    return pages, ecgs


def _with_details(
    who: Caller,
    session: Session,
    file: desk.ReceivedFile,
    pages: list[desk.FilePage],
    ecgs: Sequence[responses.EcgSummary],
) -> Picked:
    view = PageView(pages[0].number) if pages else None
    others = contents.files_left_out(session, session.get_one(Item, file.id))
    left_out_files = sum(each.kind == "file" for each in others)
    if not ecgs:
        return Picked(file, pages, [], view, left_out_files=left_out_files)
    rows = [session.get_one(Ecg, ecg.id) for ecg in ecgs]
    ecg = rows[0]
    with suppress(FileNotFoundError):
        views = load_machine_result(who.gateway, ecg.current, with_sheet=False).views
        view = next((each for each in views if view and each.page == view.page), view)
    return Picked(
        file,
        pages,
        list(ecgs),
        view,
        printed_values(with_own_names(header_of(ecg))),
        [claim for claim in ecg.claims if "header" not in claim],
        as_read(ecg),
        is_dated=not is_scan_time(ecg),
        failure=next(filter(None, (correction_failure(session, each) for each in rows)), None),
        left_out_files=left_out_files,
    )


def _listed(session: Session, item_id: int, urgency: int | None, held: int) -> desk.WaitingFile:
    item = session.get_one(Item, item_id)
    pages = contents.pages_of(session, item)
    in_ecgs = contents.ecg_by_page(item)
    return desk.WaitingFile(
        id=item.id,
        file_name=item.file_name,
        channel=item.channel,
        origin=item.origin,
        received_at=item.received_at,
        is_archive=item.backlog,
        held=held,
        priority=None if urgency is None else _PRIORITIES[urgency % ARCHIVE_URGENCY],
        pages=max([0, *pages, *in_ecgs]),
        pages_left_out=sum(row.kind in WITHOUT_TRACE and row.number not in in_ecgs for row in pages.values()),
    )
