"""The `train` command."""

import importlib
from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()

TRAINERS = {
    "ink": "pipeline.training.ink",
    "text": "pipeline.training.text",
    "overlaps": "pipeline.training.overlaps",
    "ends": "pipeline.training.ends",
    "confidence": "pipeline.training.confidence",
    "waves": "pipeline.training.waves",
    "rhythm": "pipeline.training.rhythm",
    "shapes": "pipeline.training.shapes",
    "mishra": "pipeline.training.mishra",
    "wang": "pipeline.training.wang",
}
TUNABLE = ("ink", "text", "overlaps", "ends")


@commands.command()
def train(
    model: Annotated[str, typer.Argument(help=f"One of {', '.join(TRAINERS)}.")],
    table: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, help="A CSV table of WFDB records; its train split is used."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", file_okay=False, help="Gets the weights and checkpoints.")
    ] = Path("out/weights"),
    seed: Annotated[int, typer.Option(min=0, help="The shipped models use 1.")] = 1,
    steps: Annotated[
        int | None, typer.Option(min=1, help="As many as for the shipped model by default.")
    ] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help=f"{', '.join(TUNABLE)}: start from the weights in use.")
    ] = False,
) -> None:
    """Rebuild a shipped model. Set ECG_GATEWAY_WEIGHTS to the folder to use the result."""
    from pipeline.datasets.tables import TableError

    if model not in TRAINERS:
        raise typer.BadParameter(f"choose from {', '.join(TRAINERS)}", param_hint="MODEL")
    if tune and model not in TUNABLE:
        raise typer.BadParameter(f"only {', '.join(TUNABLE)} can be tuned", param_hint="--tune")
    try:
        out.mkdir(parents=True, exist_ok=True)
        trainer = importlib.import_module(TRAINERS[model]).train
        trainer(table, out, seed=seed, steps=steps, log=typer.echo, **({"tune": True} if tune else {}))
    except (TableError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from error
    typer.echo(f"Weights are in {out}")
