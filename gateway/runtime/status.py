"""The state of the whole installation, over all its nodes."""

from sqlalchemy import text

from gateway.runtime.installation import Gateway
from storage.snapshot import Snapshot, take_snapshot


def snapshot(gateway: Gateway) -> Snapshot:
    names = [destination.name for destination in gateway.config.destinations]
    with gateway.database.reading() as session:
        return take_snapshot(lambda sql: session.execute(text(sql)).all(), names)
