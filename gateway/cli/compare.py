"""The `compare` command."""

from pathlib import Path
from typing import Annotated

import typer

commands = typer.Typer()


@commands.command()
def compare(
    manifest: Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="A CSV table of pages.")],
    records: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, help="A CSV table of WFDB records; its test split is used."
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", dir_okay=False, help="The Markdown page.")] = Path(
        "docs/methods.md"
    ),
    per_class: Annotated[int, typer.Option(min=1, help="The most records of each of Mishra's classes.")] = 40,
) -> None:
    """Compare the four published methods with the default, and write the result as a page."""
    from rich.console import Console
    from rich.progress import track

    from pipeline.analyze import warm_up
    from pipeline.datasets.tables import TableError, read_table
    from pipeline.evaluation.manifest import read_manifest
    from pipeline.evaluation.methods import compare_page
    from pipeline.evaluation.methods_networks import score_networks
    from pipeline.evaluation.methods_page import render_page

    try:
        pages = read_manifest(manifest)
        standard = {row["file"] for row in read_table(manifest) if row.get("note", "").lower() == "standard"}
        out.parent.mkdir(parents=True, exist_ok=True)
        warm_up()
        networks = score_networks(records, per_class)
        compared = [
            compare_page(page, page.truth)
            for page in track(pages, "Pages", console=Console(stderr=True))
            if page.truth
        ]
        out.write_text(render_page(compared, standard, networks), "utf-8")
    except (TableError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from error
    typer.echo(f"The comparison is in {out}")
