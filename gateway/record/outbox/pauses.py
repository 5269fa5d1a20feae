"""Pausing a destination, as for its maintenance. Its messages queue, and the alarms for them go on."""

from gateway.record.errors import NotFoundError
from gateway.runtime.installation import Gateway
from storage.journal import audit
from storage.routing import Pause


def pause(gateway: Gateway, destination: str, *, actor: str) -> None:
    """A message that is on the wire is finished."""
    _check(gateway, destination)
    with gateway.database.writing() as session:
        if not session.get(Pause, destination):
            session.add(Pause(destination=destination, actor=actor))
            audit(session, actor, "paused", destination=destination)


def resume(gateway: Gateway, destination: str, *, actor: str) -> None:
    _check(gateway, destination)
    with gateway.database.writing() as session:
        if row := session.get(Pause, destination):
            session.delete(row)
            audit(session, actor, "resumed", destination=destination)


def is_paused(gateway: Gateway, destination: str) -> bool:
    with gateway.database.reading() as session:
        return session.get(Pause, destination) is not None


def _check(gateway: Gateway, destination: str) -> None:
    if destination not in (each.name for each in gateway.config.destinations):
        raise NotFoundError(f"There is no destination {destination!r}.")
