"""What the commands that work on an installation share."""

import getpass
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from gateway.config import Config
    from gateway.runtime.installation import Gateway

DEFAULT_CONFIG = Path("/etc/ecg-gateway/config.toml")
ConfigFile = Annotated[
    Path,
    typer.Option(
        "--config", "-c", envvar="ECG_GATEWAY_CONFIG", help="The configuration file; see `config --help`."
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Comment = Annotated[str, typer.Option(help="Why, for the record.")]
FAILED, WRONG_CALL = 1, 2


def fail(message: object, status: int = FAILED) -> NoReturn:
    typer.echo(f"ecg-gateway: {message}", err=True)
    raise typer.Exit(status)


def configuration(path: Path) -> "Config":
    from gateway.config import ConfigError, load_config

    try:
        return load_config(path)
    except ConfigError as error:
        fail(error, WRONG_CALL)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turns what an operator can mend into one line and an exit status."""
    from sqlalchemy.exc import ArgumentError, DBAPIError

    from gateway.config import ConfigError
    from gateway.record.errors import RefusedError
    from gateway.runtime.logs import describe
    from storage.backup import BackupError
    from storage.schema import SchemaError

    try:
        yield
    except ConfigError as error:
        fail(error, WRONG_CALL)
    except ArgumentError:
        fail("database.url is not a PostgreSQL or SQLite address", WRONG_CALL)
    except (RefusedError, SchemaError, BackupError) as error:
        fail(error)
    except DBAPIError as error:
        fail(describe(error))
    except BrokenPipeError:
        raise
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else describe(error))


@contextmanager
def opened(path: Path) -> Iterator["Gateway"]:
    config = configuration(path)
    from gateway.runtime.installation import open_gateway

    with plain_errors():
        gateway = open_gateway(config)
        try:
            yield gateway
        finally:
            gateway.database.close()


def operator() -> str:
    """Who is at the keyboard, for the audit trail."""
    try:
        return f"{os.environ.get('SUDO_USER') or getpass.getuser()} (command line)"
    except (KeyError, OSError):
        return f"user {os.getuid()} (command line)"


def print_table(rows: Sequence[Sequence[object]]) -> None:
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        typer.echo("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_json(document: object) -> None:
    typer.echo(json.dumps(document, indent=2, default=lambda moment: moment.isoformat()))


def print_rows(rows: list[dict[str, Any]], zone: tzinfo | None) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    header = [name.replace("_", " ").upper() for name in names]
    print_table([header, *([cell_text(row.get(name), zone) for name in names] for row in rows)])


def cell_text(value: object, zone: tzinfo | None) -> str:
    if isinstance(value, datetime):
        return f"{value.astimezone(zone):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, dict):
        return ", ".join(
            f"{name.replace('_', ' ')} {cell_text(each, zone)}" for name, each in value.items() if each
        )
    if isinstance(value, list):
        return " ".join(cell_text(each, zone) for each in value)
    if isinstance(value, float):
        return f"{value:.0f}"
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).split())
