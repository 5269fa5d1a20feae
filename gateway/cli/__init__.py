"""The `ecg-gateway` command. Command modules import their work lazily, so that start-up stays quick."""

import gc
import importlib
import pkgutil
from typing import Annotated

import typer

_OBJECTS_BETWEEN_COLLECTIONS = 20_000
"""With the usual 700, imports and transactions spend up to a sixth of their time collecting."""


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"ecg-gateway {version('ecg-gateway')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    """Gathers the `commands` of every module in this package."""
    app = typer.Typer(
        help="Digitize paper ECGs, triage them and deliver the result by DICOM and HL7.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        # Rich tracebacks print local variables, which can hold patient data.
        pretty_exceptions_enable=False,
    )
    app.callback()(_options)
    for found in pkgutil.iter_modules(__path__):
        module = importlib.import_module(f"{__name__}.{found.name}")
        if hasattr(module, "commands"):
            app.add_typer(module.commands)
    return app


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    build_app()(prog_name="ecg-gateway")
