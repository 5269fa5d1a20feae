"""The `evaluate` command."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.options import METHODS

if TYPE_CHECKING:
    from rich.table import Table

commands = typer.Typer()

PIPED_WIDTH = 150


@commands.command()
def evaluate(
    manifest: Annotated[
        Path | None,
        typer.Argument(exists=True, dir_okay=False, help="A CSV table of pages or of WFDB records."),
    ] = None,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", file_okay=False, help="Pages: gets the contact sheet and scores.json."),
    ] = Path("out/evaluation"),
    group: Annotated[list[str] | None, typer.Option(help="Pages: only this group; may be repeated.")] = None,
    capture: Annotated[
        list[str] | None, typer.Option(help="Pages: only this capture; may be repeated.")
    ] = None,
    method: Annotated[str, typer.Option(help=f"Pages: how to digitize: {', '.join(METHODS)}.")] = "default",
    jobs: Annotated[
        int | None,
        typer.Option(
            min=1, help="Pages and --filing: worker processes. One for each core by default, up to 8."
        ),
    ] = None,
    stability: Annotated[
        bool,
        typer.Option("--stability", help="Pages: also save again, rescale and turn each, and count changes."),
    ] = False,
    split: Annotated[str, typer.Option(help="Records: the split to score, or all.")] = "test",
    paper: Annotated[
        bool, typer.Option("--paper", help="Records: also print, scan and digitize each.")
    ] = False,
    st_shifts: Annotated[
        int, typer.Option(min=0, help="Records: how many go through paper with a known ST shift.")
    ] = 0,
    filing: Annotated[
        int,
        typer.Option(min=0, help="In place of a table: how many made pages to file by their printed header."),
    ] = 0,
    seed: Annotated[int, typer.Option(min=0, help="For --filing: chooses the hospital and its pages.")] = 24,
) -> None:
    """Score the product on pages or records whose truth is known."""
    from rich.console import Console

    from pipeline.datasets.tables import TableError, read_table

    if method not in METHODS:
        raise typer.BadParameter(f"choose from {', '.join(METHODS)}", param_hint="--method")
    if bool(manifest) == bool(filing):
        raise typer.BadParameter("give either a table or --filing", param_hint="MANIFEST")
    try:
        if manifest is None:
            tables = _score_filing(filing, seed, jobs)
        elif (rows := read_table(manifest)) and all(row["file"].lower().endswith(".hea") for row in rows):
            tables = _score_records(manifest, None if split == "all" else split, paper, st_shifts)
        else:
            tables = _score_pages(manifest, out, group or [], capture or [], method, jobs, stability)
    except (TableError, OSError) as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from error
    console = Console() if Console().is_terminal else Console(width=PIPED_WIDTH)
    console.print(*tables, sep="\n")


def _score_pages(
    manifest: Path,
    out: Path,
    groups: list[str],
    captures: list[str],
    method: str,
    jobs: int | None,
    stability: bool,
) -> list["Table"]:
    from rich.console import Console
    from rich.progress import track

    from pipeline.evaluation.contact_sheet import write_contact_sheet
    from pipeline.evaluation.manifest import read_manifest
    from pipeline.evaluation.page_summary import page_table, summary_tables
    from pipeline.evaluation.pages import score_pages
    from pipeline.evaluation.stability import score_stability, stability_tables

    pages = [
        page
        for page in read_manifest(manifest)
        if page.group in map(str.lower, groups or [page.group])
        and page.capture in map(str.lower, captures or [page.capture])
    ]
    if not pages:
        raise typer.BadParameter("no page of the manifest has that group and capture")
    out.mkdir(parents=True, exist_ok=True)
    jobs = jobs or _jobs_for(len(pages))
    scores = list(
        track(
            score_pages(pages, method, jobs),
            "Pages",
            len(pages),
            console=Console(stderr=True),
            transient=True,
        )
    )
    typer.echo(f"Contact sheet: {write_contact_sheet(scores, out)}", err=True)
    tables = [page_table(scores), *summary_tables(scores)]
    if stability:
        changes = score_stability(pages, method, jobs)
        tables += stability_tables(
            list(track(changes, "Stability", len(pages), console=Console(stderr=True), transient=True))
        )
    return tables


def _score_filing(count: int, seed: int, jobs: int | None) -> list["Table"]:
    from rich.console import Console
    from rich.progress import track

    from gateway.evaluation.filing import score_filing
    from gateway.evaluation.filing_tables import filing_tables

    outcomes = score_filing(count, seed, jobs or _jobs_for(count))
    return filing_tables(list(track(outcomes, "Pages", count, console=Console(stderr=True), transient=True)))


def _jobs_for(pages: int) -> int:
    return min(os.cpu_count() or 1, 8, pages // 8 + 1)


def _score_records(table: Path, split: str | None, paper: bool, st_shifts: int) -> list["Table"]:
    from rich.console import Console

    from pipeline.analyze import warm_up
    from pipeline.evaluation.signals import evaluate_signals, signal_tables

    warm_up()
    with Console(stderr=True).status("Scoring records"):
        return signal_tables(evaluate_signals(table, split=split, paper=paper, st_shifts=st_shifts))
