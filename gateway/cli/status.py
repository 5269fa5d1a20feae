"""`status`."""

import json
from dataclasses import asdict
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NoReturn

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    WRONG_CALL,
    AsJson,
    ConfigFile,
    configuration,
    fail,
    print_table,
)

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.runtime.live_status import LiveStatus
    from storage.snapshot import Snapshot

commands = typer.Typer()
_PATIENCE_S = 10


@commands.command()
def status(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Show the nodes, queues, destinations and alarms."""
    from gateway.config import ConfigError
    from gateway.runtime.deadline import OverdueError, within
    from gateway.runtime.live_status import ask_node
    from storage.snapshot import SnapshotError

    settings = configuration(config)
    live = ask_node(settings)
    try:
        snapshot = within(_PATIENCE_S, lambda: _read_database(settings))
    except ConfigError as error:
        fail(error, WRONG_CALL)
    except (SnapshotError, OverdueError) as error:
        _without_database(live, f"cannot read the database ({str(error) or 'no answer in time'})", as_json)
    snapshot = live.added_to(snapshot) if live else snapshot
    if as_json:
        _print_json({"running": snapshot.running, "healthy": snapshot.healthy, **asdict(snapshot)})
        return
    state = "running" if snapshot.healthy else "running, needs attention"
    typer.echo(f"Service: {state if snapshot.running else 'not running'}")
    oldest = f" (oldest {_ago(snapshot.oldest_live_job_at)})" if snapshot.live_jobs else ""
    typer.echo(f"Waiting to be read: {snapshot.live_jobs} live{oldest}, {snapshot.backlog_jobs} backlog")
    typer.echo(f"Held for identity: {snapshot.held}, of them critical: {snapshot.held_critical}")
    _print_alarms(snapshot)
    if snapshot.outboxes:
        typer.echo()
        rows = [
            [o.destination, o.pending, o.awaiting, o.parked, _ago(o.oldest_at)] for o in snapshot.outboxes
        ]
        print_table([["DESTINATION", "PENDING", "AWAITING", "PARKED", "OLDEST"], *rows])
    _print_parts(snapshot)


def _read_database(settings: "Config") -> "Snapshot":
    from storage.snapshot import plain_connection, take_snapshot

    with plain_connection(settings.database_url(), settings.database_password()) as query:
        return take_snapshot(query, [destination.name for destination in settings.destinations])


def _without_database(live: "LiveStatus | None", problem: str, as_json: bool) -> NoReturn:
    if live is None:
        fail(f"{problem}. Has the service been started, and may this user read it?")
    if as_json:
        _print_json({"running": True, "healthy": False, "taken_at": datetime.now(UTC), **asdict(live)})
    else:
        typer.echo("Service: running, needs attention")
        _print_alarms(live)
        _print_parts(live)
    fail(f"{problem}, so the queues are not shown")


def _print_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, default=datetime.isoformat))


def _print_alarms(state: "Snapshot | LiveStatus") -> None:
    for alarm in state.alarms:
        typer.echo(f"ALARM {_ago(alarm.raised_at)}: {alarm.text}")


def _print_parts(state: "Snapshot | LiveStatus") -> None:
    if state.parts:
        typer.echo()
        rows = [[p.node, p.kind, p.name, _ago(p.last_ok_at), p.problem or "ok"] for p in state.parts]
        print_table([["NODE", "PART", "NAME", "LAST WORKED", "STATE"], *rows])


def _ago(moment: datetime | None) -> str:
    if moment is None:
        return "-"
    seconds = max(0, (datetime.now(UTC) - moment).total_seconds())
    for size, unit in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit} ago"
    return f"{seconds:.0f} s ago"
