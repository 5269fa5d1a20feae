"""The `self-test` command."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import configuration, fail, plain_errors

commands = typer.Typer()


@commands.command("self-test")
def self_test(
    config: Annotated[
        Path | None, typer.Option("--config", "-c", help="Also see that this release accepts this file.")
    ] = None,
) -> None:
    """Read two pages whose signal is known, to prove this installation. It touches no data and no peer."""
    if config:
        configuration(config)
        typer.echo(f"ok      configuration: {config}")
    from gateway.demo.self_test import SelfTestError, run_self_test

    try:
        with plain_errors():
            for passed in run_self_test():
                typer.echo(f"ok      {passed}")
    except SelfTestError as error:
        fail(f"the self-test failed: {error}")
