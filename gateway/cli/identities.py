"""`changes`, `unmerge` and `dismiss`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    WRONG_CALL,
    AsJson,
    Comment,
    ConfigFile,
    fail,
    opened,
    operator,
    print_json,
    print_rows,
)

if TYPE_CHECKING:
    from storage.register import IdentityChange

commands = typer.Typer()


@commands.command()
def changes(
    config: ConfigFile = DEFAULT_CONFIG,
    patient_id: Annotated[str, typer.Option(help="Only those from or to this ID.")] = "",
    limit: Annotated[int, typer.Option(min=1, max=10**9, help="At most so many, beside the questions.")] = 50,
    as_json: AsJson = False,
) -> None:
    """List the open questions about identities, then the merges, changes of ID and moves."""
    with opened(config) as gateway:
        from gateway.record.commands import identities
        from storage.journal import audit

        asked, rest = identities.list_changes(gateway, patient_id, limit=limit)
        rows = [_row(change) for change in (*asked, *rest)]
        with gateway.database.bookkeeping() as session:
            audit(session, operator(), "identity_changes_listed", changes=[row["id"] for row in rows])
    if as_json:
        print_json(rows)
    elif rows:
        print_rows(rows, gateway.config.zone)
    else:
        typer.echo("No identity change fits.")


@commands.command()
def unmerge(
    retired: Annotated[str, typer.Argument(help="The patient ID that was merged away.")] = "",
    config: ConfigFile = DEFAULT_CONFIG,
    patient_id: Annotated[str, typer.Option(help="The same, as an option.")] = "",
    issuer: Annotated[str, typer.Option(help="Who issued that ID.")] = "",
    change: Annotated[int | None, typer.Option(help="In place of an ID: a number from `changes`.")] = None,
    comment: Comment = "",
) -> None:
    """Undo a merge, a change of ID or the move of an account."""
    if [bool(retired), bool(patient_id), change is not None].count(True) != 1:
        fail("name either the retired patient ID or a --change", WRONG_CALL)
    with opened(config) as gateway:
        from gateway.identity.claims.claim import Claim
        from gateway.record.commands import identities

        if change is None:
            change = identities.merge_of(gateway, Claim(patient_id=retired or patient_id, issuer=issuer))
        contradicted = identities.undo(gateway, change, actor=operator(), comment=comment)
    typer.echo(f"Change {change} is undone.")
    for ecg_id in contradicted:
        typer.echo(f"ECG {ecg_id} may be in the wrong chart: assign, keep or withdraw it.")


@commands.command()
def dismiss(
    change: Annotated[int, typer.Argument(help="The question's number, from `changes`.")],
    config: ConfigFile = DEFAULT_CONFIG,
    comment: Comment = "",
) -> None:
    """Close a question about an identity, and let the ECGs that it held go on."""
    with opened(config) as gateway:
        from gateway.record.commands import identities

        identities.dismiss(gateway, change, actor=operator(), comment=comment)
    typer.echo(f"Question {change} is closed.")


def _row(change: "IdentityChange") -> dict[str, Any]:
    row = {name: getattr(change, name) for name in ("id", "at", "kind", "event", "message_id")}
    row |= {
        "from": change.source and change.source.identifier,
        "to": change.target and change.target.identifier,
    }
    return row | {name: getattr(change, name) for name in ("ended_at", "ended_by", "question")}
