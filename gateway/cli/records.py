"""`list` and `show`."""

import json
from datetime import date, datetime, tzinfo
from typing import Annotated, Any

import typer

from gateway.cli.common import DEFAULT_CONFIG, AsJson, ConfigFile, opened, operator, print_table

commands = typer.Typer()
_LISTED = ("id", "received_at", "patient_id", "state", "status", "priority", "delivery", "hold_reason")


@commands.command("list")
def list_ecgs(
    config: ConfigFile = DEFAULT_CONFIG,
    held: Annotated[bool, typer.Option("--held", help="Waiting for a patient.")] = False,
    critical: Annotated[bool, typer.Option("--critical", help="Of critical priority.")] = False,
    needs_review: Annotated[bool, typer.Option("--needs-review", help="To be read by a clinician.")] = False,
    unreadable: Annotated[bool, typer.Option("--unreadable", help="Not interpreted.")] = False,
    undelivered: Annotated[bool, typer.Option("--undelivered", help="With a message yet to arrive.")] = False,
    parked: Annotated[bool, typer.Option("--parked", help="With a message that was refused.")] = False,
    patient_id: Annotated[str | None, typer.Option(help="Of this patient.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="At most so many.")] = 50,
    as_json: AsJson = False,
) -> None:
    """List ECGs, newest first."""
    chosen = {"held": held, "critical": critical, "needs-review": needs_review, "unreadable": unreadable}
    chosen |= {"undelivered": undelivered, "parked": parked}
    with opened(config) as gateway:
        from gateway.record import describe

        rows = describe.list_ecgs(
            gateway, [name for name in chosen if chosen[name]], patient_id, limit, actor=operator()
        )
    if as_json:
        _print_json(rows)
    elif rows:
        _print_rows([{name: row[name] for name in _LISTED} for row in rows], gateway.config.zone)
    else:
        typer.echo("No ECG fits.")


@commands.command()
def show(
    ecg: Annotated[int, typer.Argument(help="The ECG's number.")],
    config: ConfigFile = DEFAULT_CONFIG,
    as_json: AsJson = False,
) -> None:
    """Show one ECG: its patient, result, versions, deliveries and audit trail."""
    with opened(config) as gateway:
        from gateway.record.describe import describe_ecg

        document = describe_ecg(gateway, ecg, actor=operator())
    if as_json:
        _print_json(document)
        return
    zone = gateway.config.zone
    tables = [document.pop(name) for name in ("claims", "findings", "versions", "messages", "audit")]
    document |= document.pop("result")
    print_table(
        [
            [name.replace("_", " "), _text(value, zone)]
            for name, value in document.items()
            if value or isinstance(value, float)
        ]
    )
    for rows in filter(None, tables):
        typer.echo()
        _print_rows(rows, zone)


def _print_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, default=lambda moment: moment.isoformat()))


def _print_rows(rows: list[dict[str, Any]], zone: tzinfo | None) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    header = [name.replace("_", " ").upper() for name in names]
    print_table([header, *([_text(row.get(name), zone) for name in names] for row in rows)])


def _text(value: object, zone: tzinfo | None) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(zone):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, dict):
        return ", ".join(
            f"{name.replace('_', ' ')} {_text(each, zone)}" for name, each in value.items() if each
        )
    if isinstance(value, list):
        return " ".join(_text(each, zone) for each in value)
    if isinstance(value, float):
        return f"{value:.0f}"
    return (
        ""
        if value is None
        else value.isoformat()
        if isinstance(value, date)
        else " ".join(str(value).split())
    )
