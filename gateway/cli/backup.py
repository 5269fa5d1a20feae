"""`backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import DEFAULT_CONFIG, ConfigFile, fail, opened, operator

commands = typer.Typer()


@commands.command()
def backup(
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Copy the database and the file store. The service can keep running."""
    with opened(config) as gateway:
        from storage.backup import back_up
        from storage.journal import audit

        with gateway.database.bookkeeping() as session:
            audit(session, operator(), "backup", folder=str(folder.absolute()))
        count, lacking = back_up(gateway.database, gateway.files, folder)
    _report(f"Items backed up to {folder}: {count}", lacking)


@commands.command()
def restore(
    folder: Annotated[Path, typer.Argument(help="A folder that `backup` wrote.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Fill an empty installation from a backup, on either database. Stop the service first."""
    with opened(config) as gateway:
        from storage import backup as backups
        from storage.journal import audit

        count, lacking = backups.restore(folder, gateway.database, gateway.files)
        with gateway.database.bookkeeping() as session:
            audit(session, operator(), "restore", folder=str(folder.absolute()))
    _report(f"Items restored: {count}", lacking)


def _report(summary: str, lacking: list[str]) -> None:
    typer.echo(summary)
    if lacking:
        fail("these files were missing or damaged; all else was copied:\n" + "\n".join(lacking))
