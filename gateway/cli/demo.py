"""The `demo` command."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def demo(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...", exists=True, dir_okay=False, help="Use these, not the demo's pages."
        ),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the service and its console running.")] = False,
) -> None:
    """Run the real service on loopback beside a small EHR and PACS, and show what reaches them."""
    from gateway.demo.run import run_demo
    from pipeline.sources.formats import WFDB, format_of_file

    if any(format_of_file(file) is WFDB for file in files or ()):
        raise typer.BadParameter("the service takes no WFDB records; use `ecg-gateway process` for them")
    raise typer.Exit(run_demo(list(dict.fromkeys(file.resolve() for file in files or ())), keep=keep))
