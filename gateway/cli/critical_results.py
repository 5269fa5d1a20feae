"""`criticals` and `acknowledge`."""

from dataclasses import fields
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    AsJson,
    Comment,
    ConfigFile,
    opened,
    operator,
    print_json,
    print_rows,
)

commands = typer.Typer()
_LISTED = ("ecg_id", "received_at", "notified_at", "escalated_at", "acknowledged_at", "acknowledged_by")


@commands.command()
def criticals(
    config: ConfigFile = DEFAULT_CONFIG,
    days: Annotated[float, typer.Option(min=0, max=36500, help="Those received in so many days.")] = 30,
    as_json: AsJson = False,
) -> None:
    """Report the times from the receipt of critical ECGs to their acknowledgement."""
    with opened(config) as gateway:
        from storage.critical_results import response_times

        with gateway.database.reading() as session:
            until = datetime.now(UTC)
            times = response_times(session, until - timedelta(days=days), until)
    rows = [{name: getattr(each, name) for name in (*_LISTED, "response_s")} for each in times.results]
    if as_json:
        print_json({each.name: getattr(times, each.name) for each in fields(times)} | {"results": rows})
        return
    typer.echo(
        f"Critical results: {len(rows)}; acknowledged {times.acknowledged},"
        f" waiting {times.waiting}, escalated {times.escalated}"
    )
    if times.acknowledged:
        typer.echo(
            f"From receipt to acknowledgement: median {times.median_s:.0f} s,"
            f" 90th percentile {times.p90_s:.0f} s, longest {times.longest_s:.0f} s"
        )
    if rows:
        typer.echo()
        print_rows(rows, gateway.config.zone)


@commands.command()
def acknowledge(
    ecg: Annotated[int, typer.Argument(help="The ECG's number.")],
    config: ConfigFile = DEFAULT_CONFIG,
    comment: Comment = "",
) -> None:
    """Acknowledge a critical result in your name, as after phoning the ward."""
    with opened(config) as gateway:
        from gateway.record.commands import review

        review.acknowledge(gateway, ecg, actor=operator(), comment=comment)
    typer.echo(f"ECG {ecg} is acknowledged.")
