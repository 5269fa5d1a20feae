"""Takes a file in. When `receive` returns, the file is on disk and its job is committed."""

import errno
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.config.folders import Folder
from gateway.config.root import MEGABYTE
from gateway.identity.claims.claim import Claim, to_json
from gateway.identity.claims.in_file import claims_in
from gateway.identity.claims.zip_members import others_in, scans_in
from gateway.record.errors import DiskFullError, RefusedError, TooLargeError
from gateway.record.message_log import log_file
from gateway.runtime.installation import SYSTEM, Gateway
from gateway.text import one_line
from pipeline.options import METHODS
from pipeline.sources import members_of
from pipeline.sources.formats import MAIL, format_of, is_standalone
from pipeline.sources.members import Member
from storage.base import now
from storage.contents import LeftOutFile
from storage.jobs import BACKLOG_RANK, SINGLE_RANK, Job, rank_live_job
from storage.journal import audit
from storage.records import Item
from storage.routing import ItemSite
from storage.states import Channel, JobKind


@dataclass(frozen=True)
class Arrival:
    """How a file came, and what came with it."""

    channel: Channel
    origin: str
    file_name: str = ""
    claims: Sequence[Claim] = ()
    backlog: bool = False
    method: str = "default"
    shared_identity: bool = True
    actor: str = SYSTEM
    instance_uid: str = ""
    folder: Folder | None = None
    """Its rules for names and sidecars also go for the members of a ZIP file or an e-mail."""
    at: datetime | None = None
    """When it came, if that was before now: a folder does not take a heap in its order of arrival."""
    goes_ahead: bool = False
    """It came amid a heap from the same source, but is no part of it."""


def accept_upload(
    gateway: Gateway,
    data: bytes,
    file_name: str,
    *,
    actor: str,
    patient: Claim | None = None,
    method: str = "default",
) -> int:
    """Returns the item's ID. Its ECGs appear when a worker has read it."""
    check_method(method)
    claims = [*([patient.cleaned()] if patient else []), *claims_in_file(gateway, data)]
    return receive(
        gateway, data, Arrival(Channel.UPLOAD, actor, file_name, claims, method=method, actor=actor)
    )


def check_upload(data: bytes) -> None:
    """A person can pick another file. A scanner's bad file, in contrast, is taken in and reported."""
    if (found := format_of(data)) and found.refusal:
        raise RefusedError(found.refusal)
    if not is_standalone(data):
        raise RefusedError(
            "The file is not an image, a PDF, a DICOM object, a cart's file, a ZIP file or an e-mail."
            if data
            else "The file is empty."
        )


def claims_in_file(gateway: Gateway, data: bytes) -> list[Claim]:
    return claims_in(data, gateway.config)


def receive(gateway: Gateway, data: bytes, arrival: Arrival) -> int:
    """Returns the item's ID; for a file that is sent again, the ID it got the first time.

    Each scan in a ZIP file or an e-mail becomes an item of its own, and the first one's ID is returned.
    """
    if len(data) > gateway.config.limits.max_file_bytes:
        raise TooLargeError(too_large_reason(gateway, len(data)))
    members = list(members_of(data, gateway.config.limits.for_pipeline()))
    # A container that cannot be unpacked stays whole, and its result says why.
    scans = _scans(gateway, data, members, arrival) if members else [(data, arrival)]
    parts = [(hashlib.sha256(each).hexdigest(), each, how) for each, how in scans]
    check_space(gateway, sum(len(each.data) for each in members) or len(data))
    keys = [gateway.files.put_original(sha256, each) for sha256, each, _ in parts]
    # The container itself is not stored, and a file of an unknown kind may be an ECG after all.
    put_beside = partial(gateway.files.put_derived, parts[0][0])
    others = [(each, put_beside(each.data)) for each in others_in(members, arrival.folder)]
    with gateway.database.writing() as session:
        item_ids = []
        for (sha256, each, how), key in zip(parts, keys, strict=True):
            # Retention may have removed an expired copy of the same bytes in the meantime.
            if not gateway.files.path(key).exists():
                gateway.files.put_original(sha256, each)
            item_ids.append(_add_item(session, gateway.config, how, sha256, len(each), key))
        if len(item_ids) > 1:
            session.execute(update(Item).where(Item.id.in_(item_ids)).values(batch_id=item_ids[0]))
        for member, key in others:
            if not gateway.files.path(key).exists():
                put_beside(member.data)
            _add_left_out(session, item_ids[0], member, key)
        return item_ids[0]


def _scans(
    gateway: Gateway, data: bytes, members: list[Member], arrival: Arrival
) -> list[tuple[bytes, Arrival]]:
    container = "e-mail" if format_of(data) is MAIL else "ZIP file"
    scans = scans_in(
        members,
        container,
        arrival.claims,
        gateway.config,
        arrival.folder,
        shared_identity=arrival.shared_identity,
    )
    member = replace(arrival, goes_ahead=arrival.goes_ahead and len(scans) == 1)
    return [
        (scan.data, replace(member, file_name=f"{arrival.file_name}/{scan.name}", claims=scan.claims))
        for scan in scans
    ]


def _add_left_out(session: Session, item_id: int, member: Member, key: str) -> None:
    assert member.left_out
    row = {"item_id": item_id, "name": one_line(member.name), "file_key": key}
    if not session.scalar(select(LeftOutFile.id).filter_by(**row)):
        session.add(LeftOutFile(**row, kind=member.left_out.kind, reason=one_line(member.left_out.reason)))


def receive_too_large(gateway: Gateway, size_bytes: int, modified_ns: int, arrival: Arrival) -> int:
    """Records a file that stays where it is, so that its patient still gets a "not interpreted" result."""
    stand_in = hashlib.sha256(f"{size_bytes} {modified_ns}".encode()).hexdigest()
    with gateway.database.writing() as session:
        return _add_item(session, gateway.config, arrival, stand_in, size_bytes, None)


def too_large_reason(gateway: Gateway, size_bytes: int) -> str:
    return (
        f"The file has {size_bytes / MEGABYTE:.1f} MB, over the limit of"
        f" {gateway.config.limits.max_file_mb:g} MB. Scan it again at 300 dpi, or in parts."
    )


def check_space(gateway: Gateway, size_bytes: int = 0) -> None:
    """Intake stops while there is still room to finish and deliver what has been accepted."""
    if gateway.files.free_bytes() - size_bytes < gateway.config.limits.min_free_mb * MEGABYTE:
        raise DiskFullError(errno.ENOSPC, "free disk space is under limits.min_free_mb")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise RefusedError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")


def _add_item(
    session: Session, config: Config, arrival: Arrival, sha256: str, size_bytes: int, key: str | None
) -> int:
    file_name = one_line(arrival.file_name)
    origin = one_line(arrival.origin)
    claims = to_json(arrival.claims)
    site = config.site_of(arrival.channel, arrival.origin)
    identity = [sha256, file_name, claims, *filter(None, [site.issuer])]
    fingerprint = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    log_arrival = partial(
        log_file,
        session,
        config,
        arrival.claims,
        protocol=arrival.channel,
        peer=origin,
        message_id=arrival.instance_uid or file_name,
    )
    if known := session.scalar(select(Item.id).where(Item.fingerprint == fingerprint)):
        audit(session, arrival.actor, "received_again", item_id=known, channel=arrival.channel, origin=origin)
        log_arrival(item_id=known, answer=f"It repeats item {known}.")
        return known
    received_at = arrival.at or now()
    item = Item(
        received_at=received_at,
        channel=arrival.channel,
        origin=origin,
        file_name=file_name,
        sha256=sha256,
        size_bytes=size_bytes,
        file_key=key,
        fingerprint=fingerprint,
        claims=claims,
        backlog=arrival.backlog,
        method=arrival.method,
        shared_identity=arrival.shared_identity,
    )
    if arrival.backlog:
        rank = BACKLOG_RANK
    elif arrival.goes_ahead:
        rank = SINGLE_RANK
    else:
        rank = rank_live_job(session, origin, received_at)
    job = Job(created_at=received_at, kind=JobKind.ANALYZE, rank=rank, item=item, actor=SYSTEM)
    session.add_all([item, job])
    session.flush()
    if site.issuer or site.facility:
        session.add(ItemSite(item_id=item.id, issuer=site.issuer, facility=site.facility))
    audit(session, arrival.actor, "received", item_id=item.id, channel=arrival.channel, origin=origin)
    log_arrival(item_id=item.id, answer=f"Stored as item {item.id}, of {size_bytes} bytes.")
    return item.id
