"""The `export` command."""

import sqlite3
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import DEFAULT_CONFIG, WRONG_CALL, ConfigFile, fail, opened, operator

commands = typer.Typer()
_DAY = ["%Y-%m-%d"]
_POSSIBLE_YEARS = range(1900, 3000)


@commands.command()
def export(
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="A new or empty folder.")],
    deidentify: Annotated[
        Path, typer.Option(metavar="KEYFILE", help="The key of the pseudonyms. A missing key is made.")
    ],
    config: ConfigFile = DEFAULT_CONFIG,
    since: Annotated[datetime | None, typer.Option(formats=_DAY, help="The first day of recording.")] = None,
    until: Annotated[datetime | None, typer.Option(formats=_DAY, help="The last day.")] = None,
    ward: Annotated[list[str] | None, typer.Option(help="Of this ward; may be repeated.")] = None,
    statement: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="With this finding or statement, such as af; may be repeated."),
    ] = None,
    signed: Annotated[bool | None, typer.Option("--signed/--unsigned", help="Both by default.")] = None,
    test_share: Annotated[
        float, typer.Option(help="Split by patient: this share, such as 0.2, is test and the rest train.")
    ] = 0,
) -> None:
    """Write a de-identified cohort, labelled by its signers, for `evaluate` and `train`. It is audited."""
    from rich.console import Console
    from rich.progress import Progress

    from gateway.research.cohort import Cohort
    from gateway.research.errors import DeidentificationError
    from gateway.research.export import export_cohort
    from gateway.research.record_table import TABLE_FILE

    if not 0 <= test_share < 1:
        raise typer.BadParameter("give a share below 1, such as 0.2", param_hint="--test-share")
    if since and until and since > until:
        raise typer.BadParameter("it is after --until", param_hint="--since")
    cohort = Cohort(
        _day("--since", since),
        _day("--until", until),
        tuple(ward or ()),
        tuple(_codes(statement or [])),
        signed,
    )
    console = Console(stderr=True)
    with (
        opened(config) as gateway,
        Progress(console=console, transient=True, disable=not console.is_terminal) as bar,
    ):
        task = bar.add_task("ECGs", total=None)
        try:
            done = export_cohort(
                gateway,
                cohort,
                out,
                deidentify,
                actor=operator(),
                test_share=test_share,
                on_progress=lambda count, total: bar.update(task, completed=count, total=total),
            )
        except DeidentificationError as error:
            fail(error, WRONG_CALL)
        except sqlite3.Error as error:
            fail(f"cannot write beside the key {deidentify}: {error}")
    typer.echo(f"ECGs exported: {done.count}, of which signed: {done.signed}.")
    if test_share:
        typer.echo(f"In the test split: {done.in_test}.")
    if done.without_signal:
        typer.echo(f"Left out, as no lead was read: {done.without_signal}.")
    if done.count:
        typer.echo(f"Table: {out / TABLE_FILE}\n{done.advice}")
    if done.damaged:
        numbers = ", ".join(map(str, sorted(done.damaged)))
        fail(f"left out, as their stored results are missing or damaged: ECG {numbers}")
    if not done.count:
        fail("no ECG that fits has a signal")


def _day(flag: str, moment: datetime | None) -> date | None:
    if moment and moment.year not in _POSSIBLE_YEARS:
        raise typer.BadParameter("the year cannot be right", param_hint=flag)
    return moment and moment.date()


def _codes(typed: list[str]) -> list[str]:
    from pipeline.vocabulary import FINDINGS, STATEMENTS

    codes = " ".join(typed).lower().replace(",", " ").split()
    if not set(codes) <= {*FINDINGS, *STATEMENTS} or (typed and not codes):
        raise typer.BadParameter(
            f"choose from {', '.join((*FINDINGS, *STATEMENTS))}", param_hint="--statement"
        )
    return codes
