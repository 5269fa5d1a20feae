"""`serve`, `check` and `status`."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import TYPE_CHECKING

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    FAILED,
    WRONG_CALL,
    AsJson,
    ConfigFile,
    configuration,
    fail,
    plain_errors,
    print_table,
)

if TYPE_CHECKING:
    from storage.snapshot import Snapshot

commands = typer.Typer()


@commands.command()
def serve(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Run the gateway until it is told to stop."""
    settings = configuration(config)
    from gateway.service import daemon

    with plain_errors():
        if not daemon.serve(settings):
            raise typer.Exit(FAILED)


@commands.command()
def check(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Try the configuration, folders, database and every destination."""
    settings = configuration(config)
    from gateway.runtime.logs import set_up_logging
    from gateway.service.preflight import run_checks

    set_up_logging("error")
    typer.echo(f"ok      configuration: {config}")
    passed = True
    for each in run_checks(settings):
        typer.echo(f"{'ok    ' if each.passed else 'FAILED'}  {each.what}: {each.detail}")
        passed &= each.passed
    raise typer.Exit(0 if passed else FAILED)


@commands.command()
def status(config: ConfigFile = DEFAULT_CONFIG, as_json: AsJson = False) -> None:
    """Show the nodes, queues, destinations and alarms."""
    from gateway.config import ConfigError
    from storage.snapshot import SnapshotError, plain_connection, take_snapshot

    settings = configuration(config)
    try:
        with plain_connection(settings.database_url(), settings.database_password()) as query:
            snapshot = take_snapshot(query, [destination.name for destination in settings.destinations])
    except ConfigError as error:
        fail(error, WRONG_CALL)
    except SnapshotError as error:
        fail(f"cannot read the database ({error}). Has the service been started, and may this user read it?")
    if as_json:
        document = {"running": snapshot.running, "healthy": snapshot.healthy, **asdict(snapshot)}
        typer.echo(json.dumps(document, indent=2, default=datetime.isoformat))
    else:
        _print_status(snapshot)


def _print_status(snapshot: "Snapshot") -> None:
    def ago(moment: datetime | None) -> str:
        if moment is None:
            return "-"
        seconds = max(0, (snapshot.taken_at - moment).total_seconds())
        size, unit = next(
            (size, unit)
            for size, unit in ((86400, "d"), (3600, "h"), (60, "min"), (1, "s"))
            if seconds >= 2 * size or size == 1
        )
        return f"{seconds / size:.0f} {unit} ago"

    state = (
        "not running"
        if not snapshot.running
        else "running"
        if snapshot.healthy
        else "running, needs attention"
    )
    typer.echo(f"Service: {state}")
    oldest = f" (oldest {ago(snapshot.oldest_live_job_at)})" if snapshot.live_jobs else ""
    typer.echo(f"Waiting to be read: {snapshot.live_jobs} live{oldest}, {snapshot.backlog_jobs} backlog")
    typer.echo(f"Held for identity: {snapshot.held}, of them critical: {snapshot.held_critical}")
    for alarm in snapshot.alarms:
        typer.echo(f"ALARM {ago(alarm.raised_at)}: {alarm.text}")
    if snapshot.outboxes:
        typer.echo()
        rows = [[o.destination, o.pending, o.awaiting, o.parked, ago(o.oldest_at)] for o in snapshot.outboxes]
        print_table([["DESTINATION", "PENDING", "AWAITING", "PARKED", "OLDEST"], *rows])
    if snapshot.parts:
        typer.echo()
        rows = [[p.node, p.kind, p.name, ago(p.last_ok_at), p.problem or "ok"] for p in snapshot.parts]
        print_table([["NODE", "PART", "NAME", "LAST WORKED", "STATE"], *rows])
