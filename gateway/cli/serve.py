"""`serve` and `check`."""

from pathlib import Path
from typing import Annotated

import typer

from gateway.cli.common import (
    DEFAULT_CONFIG,
    FAILED,
    WRONG_CALL,
    ConfigFile,
    configuration,
    fail,
    opened,
    plain_errors,
)

commands = typer.Typer()


@commands.command()
def serve(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Run the gateway until it is told to stop."""
    settings = configuration(config)
    from gateway.service.serve import serve as run_daemon

    with plain_errors():
        if not run_daemon(settings):
            raise typer.Exit(FAILED)


@commands.command()
def check(
    config: ConfigFile = DEFAULT_CONFIG,
    test_alarm: Annotated[bool, typer.Option("--test-alarm", help="Send a test alarm to everybody.")] = False,
    file_name: Annotated[
        str | None, typer.Option(help="Only say whose a scan of this name would be.")
    ] = None,
    sidecar: Annotated[
        Path | None, typer.Option(help="Only say whose a scan with this sidecar would be.")
    ] = None,
    page: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="Only say what is read on this scan, and whose it would be."
        ),
    ] = None,
    folder: Annotated[str | None, typer.Option(help="For those three, this folder's name or path.")] = None,
    sample: Annotated[
        bool,
        typer.Option("--sample", help="Only print what each destination would get about a made-up patient."),
    ] = False,
    destination: Annotated[str | None, typer.Option(help="For --sample, this destination alone.")] = None,
) -> None:
    """Try the configuration, folders, database, destinations and alarm channels."""
    if sample:
        if test_alarm or file_name is not None or sidecar or page or folder:
            fail("--sample can be combined only with --destination", WRONG_CALL)
        _print_samples(config, destination)
        return
    if destination:
        fail("--destination needs --sample", WRONG_CALL)
    if file_name is not None or sidecar or page:
        if test_alarm:
            fail("--test-alarm cannot be combined with --file-name, --sidecar or --page", WRONG_CALL)
        _try_identity(config, file_name, sidecar, page, folder)
        return
    if folder:
        fail("--folder needs --file-name, --sidecar or --page", WRONG_CALL)
    settings = configuration(config)
    from gateway.runtime.logs import set_up_logging
    from gateway.service.check.preflight import run_checks

    set_up_logging("error")
    typer.echo(f"ok      configuration: {config}")
    passed = True
    for each in run_checks(settings, test_alarm=test_alarm):
        typer.echo(f"{each.verdict:7} {each.what}: {each.detail}")
        passed &= each.passed
    raise typer.Exit(0 if passed else FAILED)


def _print_samples(config: Path, chosen: str | None) -> None:
    settings = configuration(config)
    destinations = [each for each in settings.destinations if chosen in (None, each.name)]
    if not destinations:
        fail(f"there is no destination {chosen!r}" if chosen else "there is no destination", WRONG_CALL)
    from gateway.delivery.link import UnsendableError
    from gateway.service.check.sample_messages import sample_messages

    passed = True
    for each in destinations:
        try:
            for kind, text in sample_messages(settings, each):
                typer.echo(f"# {each.name} ({each.protocol}): {kind}\n{text}\n")
        except UnsendableError as error:
            typer.echo(f"FAILED  {each.name}: {error}")
            passed = False
    raise typer.Exit(0 if passed else FAILED)


def _try_identity(
    config: Path, file_name: str | None, sidecar: Path | None, page: Path | None, chosen: str | None
) -> None:
    with opened(config) as gateway:
        from gateway.service.check.identity import try_identity, try_page

        folders = [
            each
            for each in gateway.config.folders
            if not chosen or chosen == each.name or Path(chosen) == each.path
        ]
        if not folders and (chosen or not page):
            fail(f"there is no folder {chosen!r}" if chosen else "there is no [[folders]] table", WRONG_CALL)
        if page:
            for line in try_page(gateway, folders, page, file_name, sidecar):
                typer.echo(line)
            return
        for each in folders:
            typer.echo(f"folder {each.label}: {try_identity(gateway, each, file_name, sidecar)}")
