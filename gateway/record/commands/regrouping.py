"""How a person says which pages of a file are one ECG.

A worker reads the pages again. Whatever comes of that is held, and a report of the pages as they were is
retracted: the person then says whose each ECG is, with the usual checks.
"""

from collections.abc import Collection, Mapping
from typing import Literal

from sqlalchemy.orm import Session

from gateway.record import permissions
from gateway.record.contents import ecg_by_page, get_item, is_being_read, page_count, pages_of
from gateway.record.errors import NotFoundError, RefusedError, StaleError
from gateway.record.results import critical_results
from gateway.record.results.versions import pending_job
from gateway.runtime.installation import Gateway
from storage.jobs import CORRECTION_RANK, Job
from storage.journal import audit
from storage.records import Ecg, Item
from storage.states import WITHOUT_TRACE, JobKind

Act = Literal["join", "split", "read"]
"""To `read` a page is to say that it holds an ECG, though none was found on it."""
NOT_HALVES = (
    "Only a page of limb leads and a page of chest leads can be joined."
    " Other pages stay ECGs of their own, and can be assigned together."
)


def regroup(
    gateway: Gateway,
    item_id: int,
    act: Act,
    pages: Collection[int],
    *,
    actor: str,
    role: str | None = None,
    expected_versions: Mapping[int, int] | None = None,
) -> None:
    """`expected_versions` are those of the ECGs on these pages, by ID, as the person saw them."""
    permissions.permit("regroup", actor, role)
    with gateway.database.writing() as session:
        item = get_item(session, item_id)
        holders = ecg_by_page(item)
        ecgs = list(dict.fromkeys(holders[number] for number in sorted(pages) if number in holders))
        if is_being_read(session, item) or any(pending_job(session, ecg) for ecg in ecgs):
            raise StaleError("This file is being read. Try again in a moment.")
        versions = {ecg.id: ecg.version for ecg in ecgs}
        if expected_versions is not None and versions != expected_versions:
            raise StaleError("Somebody has changed these pages. Look at them again first.")
        numbers = sorted({*pages, *(number for ecg in ecgs for number in ecg.pages)})
        if not numbers or not 1 <= numbers[0] <= numbers[-1] <= page_count(gateway, session, item):
            raise NotFoundError("The file has no such page.")
        _check(session, item, act, numbers, ecgs)
        # The other is discarded, which would end its escalation.
        waiting = [ecg for ecg in ecgs if critical_results.is_waiting(session, ecg)]
        kept = min(waiting or ecgs, key=lambda ecg: ecg.urgency, default=None)
        session.add(
            Job(
                kind=JobKind.REPROCESS if kept else JobKind.ANALYZE,
                rank=CORRECTION_RANK,
                item=item,
                ecg=kept,
                actor=actor,
                options={"act": act, "pages": numbers, "versions": list(versions.items())},
            )
        )
        if kept:
            audit(session, actor, "reprocess_asked", ecg_id=kept.id)
        audit(session, actor, "regrouping_asked", item_id=item.id, act=act, pages=numbers)


def _check(session: Session, item: Item, act: Act, numbers: list[int], ecgs: list[Ecg]) -> None:
    rows = pages_of(session, item)
    if signed := [ecg for ecg in ecgs if ecg.current.overread]:
        raise RefusedError(f"ECG {signed[0].id} has been signed, so its pages stay as they are.")
    if act == "join" and len(numbers) != 2:
        raise RefusedError(NOT_HALVES)
    if act == "join" and [ecg.pages for ecg in ecgs] == [numbers]:
        raise RefusedError("These pages are one ECG already.")
    if act == "split" and ([ecg.pages for ecg in ecgs] != [numbers] or len(numbers) < 2):
        raise RefusedError("Choose one ECG that lies on several pages.")
    if act == "read" and len(numbers) > 1:
        raise RefusedError("Choose one page.")
    if act == "read" and ecgs and not (numbers[0] in rows and rows[numbers[0]].kind in WITHOUT_TRACE):
        raise RefusedError("That page is an ECG already.")
