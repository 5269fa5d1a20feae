"""`pause` and `resume`."""

from typing import Annotated

import typer

from gateway.cli.common import DEFAULT_CONFIG, ConfigFile, opened, operator

commands = typer.Typer()
DestinationName = Annotated[str, typer.Argument(help="The destination's name.")]


@commands.command()
def pause(destination: DestinationName, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Stop sending to a destination, on every node. Its messages queue."""
    with opened(config) as gateway:
        from gateway.record.outbox import pauses

        pauses.pause(gateway, destination, actor=operator())
    typer.echo(f"{destination} is paused. Critical results and retractions wait too.")


@commands.command()
def resume(destination: DestinationName, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Send to a paused destination again."""
    with opened(config) as gateway:
        from gateway.record.outbox import pauses

        pauses.resume(gateway, destination, actor=operator())
    typer.echo(f"{destination} is no longer paused.")
