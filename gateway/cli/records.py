"""`list` and `show`."""

from typing import Annotated

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    AsJson,
    ConfigFile,
    cell_text,
    opened,
    operator,
    print_json,
    print_rows,
    print_table,
)

commands = typer.Typer()
_LISTED = ("id", "received_at", "patient_id", "state", "status", "priority", "delivery", "hold_reason")


@commands.command("list")
def list_ecgs(
    config: ConfigFile = DEFAULT_CONFIG,
    held: Annotated[bool, typer.Option("--held", help="Waiting for a patient.")] = False,
    contradicted: Annotated[
        bool, typer.Option("--contradicted", help="Sent, and since called in doubt.")
    ] = False,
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
    chosen |= {"undelivered": undelivered, "parked": parked, "contradicted": contradicted}
    with opened(config) as gateway:
        from gateway.record import plain_data

        rows = plain_data.list_ecgs(
            gateway, [name for name in chosen if chosen[name]], patient_id, limit, actor=operator()
        )
    if as_json:
        print_json(rows)
    elif rows:
        print_rows(
            [
                {name: row[name] for name in (*_LISTED, "contradiction") if name in _LISTED or row[name]}
                for row in rows
            ],
            gateway.config.zone,
        )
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
        from gateway.record.plain_data import describe_ecg

        document = describe_ecg(gateway, ecg, actor=operator())
    if as_json:
        print_json(document)
        return
    zone = gateway.config.zone
    tables = [
        document.pop(name)
        for name in (
            "claims",
            "printed",
            "proposals",
            "findings",
            "statements",
            "changes",
            "versions",
            "holdings",
            "messages",
            "audit",
        )
    ]
    document |= document.pop("result")
    print_table(
        [
            [name.replace("_", " "), cell_text(value, zone)]
            for name, value in document.items()
            if value or isinstance(value, float)
        ]
    )
    for rows in filter(None, tables):
        typer.echo()
        print_rows(rows, zone)
