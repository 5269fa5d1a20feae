"""The `process` command."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from gateway.exports.formats import DEFAULT_FORMATS, FILE_NAMES, parse_formats
from pipeline.options import METHODS, Hints

commands = typer.Typer()

_SEXES: dict[str, Any] = {"m": "male", "male": "male", "f": "female", "female": "female"}


@commands.command()
def process(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", exists=True, readable=False, help="Files, or folders to walk."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", file_okay=False, help="Gets a folder for each ECG.")],
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Worker processes. One for each core by default, up to 8.")
    ] = None,
    formats: Annotated[str, typer.Option(help=f"Some of {', '.join(FILE_NAMES)}; or all.")] = ",".join(
        DEFAULT_FORMATS
    ),
    method: Annotated[str, typer.Option(help=f"How to digitize: {', '.join(METHODS)}.")] = "default",
    layout: Annotated[str | None, typer.Option(help="The printed layout, such as 3x4+1 or 6x2.")] = None,
    speed: Annotated[float | None, typer.Option(min=5, max=200, help="Paper speed in mm/s.")] = None,
    gain: Annotated[float | None, typer.Option(min=1, max=80, help="Gain in mm/mV.")] = None,
    chest_gain: Annotated[
        float | None, typer.Option(min=1, max=80, help="Gain of V1 to V6, where it differs from --gain.")
    ] = None,
    rotation: Annotated[
        int | None, typer.Option(help="Clockwise turn that makes the pages upright: 0, 90, 180 or 270.")
    ] = None,
    age: Annotated[float | None, typer.Option(min=0, max=130, help="Years; overrides the files.")] = None,
    sex: Annotated[str | None, typer.Option(help="male or female; overrides the files.")] = None,
    date_order: Annotated[
        str | None, typer.Option(help="dmy or mdy, for printed and sidecars' dates such as 05/06/2019.")
    ] = None,
    filename_pattern: Annotated[
        str | None, typer.Option(metavar="REGEX", help="Finds the patient ID in a file's name.")
    ] = None,
    issuer: Annotated[str, typer.Option(help="Who issued the patient IDs that come without an issuer.")] = "",
    deidentify: Annotated[
        Path | None,
        typer.Option(metavar="KEYFILE", help="Write nothing that names a patient. A missing key is made."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
    ] = None,
    page_timeout: Annotated[int, typer.Option(min=1, max=86400, help="Seconds allowed for one page.")] = 120,
    force: Annotated[bool, typer.Option("--force", help="Also redo what an earlier run finished.")] = False,
) -> None:
    """Digitize and triage files, with no daemon, config or database.

    Takes images, PDFs, DICOM, digital carts' files, WFDB records and ZIP files. Run it again to resume.
    Exit status: 0 all read, 1 some unreadable, 2 wrong call, 3 stopped early.
    """
    from gateway.batch.command import process_paths
    from gateway.batch.settings import Settings

    try:
        chosen_formats = parse_formats(formats)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--formats") from error
    _check_choice("--method", method, METHODS)
    _check_choice("--rotation", rotation, (0, 90, 180, 270))
    _check_choice("--sex", sex and sex.lower(), tuple(_SEXES))
    if layout is not None:
        from pipeline.layouts import LAYOUT_NAMES

        _check_choice("--layout", layout, LAYOUT_NAMES)
    for flag, number in {"--speed": speed, "--gain": gain, "--chest-gain": chest_gain, "--age": age}.items():
        if number is not None and math.isnan(number):
            raise typer.BadParameter("give a number", param_hint=flag)
    if out.is_dir() and any(path.samefile(out) for path in paths):
        raise typer.BadParameter("it is also an input folder; choose another", param_hint="--out")
    if deidentify and any(path.absolute().is_relative_to(out.absolute()) for path in paths):
        raise typer.BadParameter("it holds an input; choose another", param_hint="--out")
    order: Any = date_order and date_order.lower()
    _check_choice("--date-order", order, ("dmy", "mdy"))
    if filename_pattern is not None:
        _check_pattern(filename_pattern)
    hints = Hints(layout, speed, gain, chest_gain or gain, rotation)
    settings = Settings(
        chosen_formats,
        method,
        hints,
        age,
        _SEXES[sex.lower()] if sex else None,
        date_order=order,
        filename_pattern=filename_pattern,
        issuer=issuer.strip(),
        deidentify=deidentify is not None,
    )
    raise typer.Exit(
        process_paths(
            paths,
            out,
            settings,
            jobs=jobs,
            scheduler=scheduler,
            page_timeout_s=page_timeout,
            force=force,
            key_file=deidentify,
        )
    )


def _check_choice(flag: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and value not in choices:
        raise typer.BadParameter(f"choose from {', '.join(map(str, choices))}", param_hint=flag)


def _check_pattern(pattern: str) -> None:
    from pydantic import TypeAdapter, ValidationError

    from gateway.config.values import IdentityPattern

    try:
        TypeAdapter(IdentityPattern).validate_python(pattern)
    except ValidationError as error:
        cause = error.errors()[0]["ctx"]["error"]
        raise typer.BadParameter(str(cause), param_hint="--filename-pattern") from None
