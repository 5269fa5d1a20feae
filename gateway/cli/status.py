"""`status`."""

from collections.abc import Iterable
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    WRONG_CALL,
    AsJson,
    ConfigFile,
    configuration,
    fail,
    opened,
    operator,
    print_json,
    print_table,
)

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.runtime.live_status import LiveStatus
    from gateway.runtime.problems import StatusProblem
    from storage.snapshot import Snapshot

commands = typer.Typer()
_PATIENCE_S = 10


@commands.command()
def status(
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
    dismiss_refusals: Annotated[
        bool, typer.Option("--dismiss-refusals", help="First forget the callers and messages refused so far.")
    ] = False,
) -> None:
    """Show what is wrong and what to do about it, then the queues and the nodes."""
    from gateway.config import ConfigError
    from gateway.runtime.deadline import OverdueError, within
    from gateway.runtime.live_status import ask_node
    from gateway.runtime.problems import status_of
    from storage.snapshot import SnapshotError

    if dismiss_refusals:
        _dismiss_refusals(config)
    settings = configuration(config)
    live = ask_node(settings)
    try:
        snapshot = within(_PATIENCE_S, lambda: _read_database(settings))
    except ConfigError as error:
        fail(error, WRONG_CALL)
    except (SnapshotError, OverdueError) as error:
        problem = f"cannot read the database ({str(error) or 'no answer in time'})"
        _without_database(settings, live, problem, as_json)
    found = status_of(settings, live.added_to(snapshot) if live else snapshot)
    if as_json:
        print_json(asdict(found))
        return
    state = "running" if found.healthy else "running, needs attention"
    typer.echo(f"Service: {state if found.running else 'not running'}")
    oldest = f" (oldest {_ago(found.oldest_live_job_at)})" if found.live_jobs else ""
    typer.echo(f"Waiting to be read: {found.live_jobs} live{oldest}, {found.backlog_jobs} backlog")
    typer.echo(f"Held for identity: {found.held}, of them critical: {found.held_critical}")
    _print_problems(settings, found.problems)
    if found.outboxes:
        typer.echo()
        rows = [[o.destination, o.pending, o.awaiting, o.parked, _ago(o.oldest_at)] for o in found.outboxes]
        print_table([["DESTINATION", "PENDING", "AWAITING", "PARKED", "OLDEST"], *rows])
    _print_parts(found)


def _dismiss_refusals(config: Path) -> None:
    with opened(config) as gateway:
        from gateway.runtime.refusals import dismiss_refusals

        dismiss_refusals(gateway, actor=operator())


def _read_database(settings: "Config") -> "Snapshot":
    from storage.snapshot import plain_connection, take_snapshot

    with plain_connection(settings.database_url(), settings.database_password()) as query:
        return take_snapshot(query, [destination.name for destination in settings.destinations])


def _without_database(settings: "Config", live: "LiveStatus | None", problem: str, as_json: bool) -> NoReturn:
    from gateway.runtime.problems import node_problems

    if live is None:
        fail(f"{problem}. Has the service been started, and may this user read it?")
    problems = node_problems(live.parts, live.alarms)
    if as_json:
        state = {"running": True, "healthy": False, "taken_at": datetime.now(UTC)}
        print_json(state | asdict(live) | {"problems": [asdict(each) for each in problems]})
    else:
        typer.echo("Service: running, needs attention")
        _print_problems(settings, problems)
        _print_parts(live)
    fail(f"{problem}, so the queues are not shown")


def _print_problems(settings: "Config", problems: "Iterable[StatusProblem]") -> None:
    for problem in problems:
        heading = "ALARM" if problem.is_alarm else "PROBLEM"
        since = f" {_ago(problem.since)}" if problem.since else ""
        typer.echo(f"\n{heading}{since}: {problem.cause}\n  {problem.advice}")
        if settings.web:
            typer.echo(f"  Console: {settings.web.address(problem.link)}")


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
