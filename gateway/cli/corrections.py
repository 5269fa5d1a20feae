"""The commands that correct an ECG or its delivery. The service does the sending."""

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gateway.cli.common import DEFAULT_CONFIG, WRONG_CALL, Comment, ConfigFile, fail, opened, operator
from storage.states import EcgState

if TYPE_CHECKING:
    from gateway.runtime.installation import Gateway

commands = typer.Typer()
_TIME_FORMATS = ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"]
EcgNumber = Annotated[int, typer.Argument(help="The ECG's number, from `list`.")]
AnyEcg = Annotated[int | None, typer.Argument(help="Only this ECG's messages.")]
AnyDestination = Annotated[str | None, typer.Option(help="Only the messages for this destination.")]


@commands.command()
def assign(
    ecg: EcgNumber,
    config: ConfigFile = DEFAULT_CONFIG,
    patient_id: Annotated[str, typer.Option(help="The patient's ID.")] = "",
    issuer: Annotated[str, typer.Option(help="Who issued that ID.")] = "",
    id_type: Annotated[str, typer.Option(help="The ID's type, such as MR, if several fit.")] = "",
    accession: Annotated[str, typer.Option(help="The order's accession number.")] = "",
    order_number: Annotated[str, typer.Option(help="The order's placer or filler number.")] = "",
    family_name: str = "",
    given_name: str = "",
    birth_date: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"])] = None,
    sex: Literal["male", "female"] | None = None,
    recorded_at: Annotated[
        datetime | None, typer.Option(formats=_TIME_FORMATS, help="Its time, if that is wrong or missing.")
    ] = None,
    confirm: Annotated[
        list[str] | None,
        typer.Option(metavar="DIFFERENCE", help="One that you were told of, and have checked."),
    ] = None,
    comment: Comment = "",
) -> None:
    """Give a held ECG its patient, or move a sent one to another and retract it from the first."""
    with opened(config) as gateway:
        from gateway.identity.claims.claim import Claim
        from gateway.record.commands import assignment
        from gateway.record.errors import DifferenceError

        patient = Claim(
            patient_id=patient_id, issuer=issuer, accession=accession, order_number=order_number, sex=sex
        )
        patient = replace(patient, id_type=id_type, family_name=family_name, given_name=given_name)
        patient = replace(patient, birth_date=birth_date.date() if birth_date else None)
        try:
            version = assignment.assign(
                gateway,
                ecg,
                patient,
                actor=operator(),
                expected_version=None,
                comment=comment,
                confirmed=confirm or (),
                acquired_at=recorded_at,
            )
        except DifferenceError as error:
            fail(
                f"{error} To confirm, add: {' '.join(f'--confirm {each.code}' for each in error.differences)}"
            )
        _report(gateway, ecg, version)


@commands.command()
def amend_patient(
    patient_id: Annotated[str, typer.Argument(help="The patient's ID.")],
    config: ConfigFile = DEFAULT_CONFIG,
    issuer: Annotated[str, typer.Option(help="Who issued that ID.")] = "",
    family_name: str = "",
    given_name: str = "",
    birth_date: Annotated[datetime | None, typer.Option(formats=["%Y-%m-%d"])] = None,
    sex: Literal["male", "female"] | None = None,
    comment: Comment = "",
) -> None:
    """Correct the details of a patient whom the hospital's systems have not named."""
    with opened(config) as gateway:
        from gateway.identity.claims.claim import Claim
        from gateway.record.commands import patients

        born = birth_date.date() if birth_date else None
        details = Claim(family_name=family_name, given_name=given_name, birth_date=born, sex=sex)
        key = patients.key_of(gateway, Claim(patient_id=patient_id, issuer=issuer))
        contradicted = patients.amend_patient(gateway, key, details, actor=operator(), comment=comment)
    typer.echo("The patient's details are changed.")
    for ecg in contradicted:
        typer.echo(f"ECG {ecg} came with other details. Keep it, assign it or withdraw it.")


@commands.command()
def keep(ecg: EcgNumber, config: ConfigFile = DEFAULT_CONFIG, comment: Comment = "") -> None:
    """Decide that a contradicted ECG is in the right chart after all."""
    with opened(config) as gateway:
        from gateway.record.commands import assignment

        _report(
            gateway,
            ecg,
            assignment.keep(gateway, ecg, actor=operator(), expected_version=None, comment=comment),
        )


@commands.command()
def withdraw(
    ecg: EcgNumber,
    config: ConfigFile = DEFAULT_CONFIG,
    discard: Annotated[bool, typer.Option("--discard", help="It is nobody's: do not hold it.")] = False,
    comment: Comment = "",
) -> None:
    """Retract an ECG from its patient and hold it. Nothing is deleted."""
    with opened(config) as gateway:
        from gateway.record.commands import assignment

        version = assignment.withdraw(
            gateway, ecg, actor=operator(), expected_version=None, comment=comment, discard=discard
        )
        _report(gateway, ecg, version)


@commands.command()
def redate(
    ecg: EcgNumber,
    recorded_at: Annotated[
        datetime, typer.Argument(formats=_TIME_FORMATS, metavar="TIME", help="In the site's time zone.")
    ],
    config: ConfigFile = DEFAULT_CONFIG,
    comment: Comment = "",
) -> None:
    """Correct when an ECG was recorded. Its order, visit and study follow the date."""
    with opened(config) as gateway:
        from gateway.record.commands import review

        version = review.redate(
            gateway, ecg, recorded_at, actor=operator(), expected_version=None, comment=comment
        )
        _report(gateway, ecg, version)


@commands.command()
def reprocess(
    ecg: EcgNumber,
    config: ConfigFile = DEFAULT_CONFIG,
    method: Annotated[str | None, typer.Option(help="The digitizing method.")] = None,
    layout: Annotated[str | None, typer.Option(help="The page's layout, such as 3x4+1.")] = None,
    speed: Annotated[float | None, typer.Option(min=5, max=200, help="Paper speed in mm/s.")] = None,
    gain: Annotated[float | None, typer.Option(min=1, max=80, help="Gain in mm/mV.")] = None,
    chest_gain: Annotated[
        float | None, typer.Option(min=1, max=80, help="Gain of V1-V6, if it differs.")
    ] = None,
    rotation: Annotated[Literal["0", "90", "180", "270"] | None, typer.Option(help="Clockwise turn.")] = None,
    comment: Comment = "",
) -> None:
    """Read an ECG's original again, as a new version. Without options, earlier corrections are kept."""
    with opened(config) as gateway:
        from gateway.record.commands import review
        from pipeline.options import Hints

        try:
            hints = Hints(
                layout, speed, gain, chest_gain or gain, None if rotation is None else int(rotation)
            )
        except ValueError as error:
            fail(error, WRONG_CALL)
        given = None if hints == Hints() else hints
        review.reprocess(
            gateway, ecg, actor=operator(), expected_version=None, hints=given, method=method, comment=comment
        )
    typer.echo(f"ECG {ecg} is queued to be read again. If that fails, its result stands: see `show`.")


@commands.command()
def restore_version(
    ecg: EcgNumber,
    version: Annotated[int, typer.Argument(help="An older version, from `show`.")],
    config: ConfigFile = DEFAULT_CONFIG,
    comment: Comment = "",
) -> None:
    """Go back to an older version's trace and machine result. Patient, date and signature stay."""
    with opened(config) as gateway:
        from gateway.record.commands import review

        newest = review.restore_version(
            gateway, ecg, version, actor=operator(), expected_version=None, comment=comment
        )
        _report(gateway, ecg, newest)


@commands.command()
def removed(
    ecg: EcgNumber,
    destination: Annotated[str, typer.Argument(help="The archive's name.")],
    config: ConfigFile = DEFAULT_CONFIG,
    comment: Comment = "",
) -> None:
    """Say that an archive no longer has the ECG's misfiled objects."""
    with opened(config) as gateway:
        from gateway.record.commands import deliveries

        count = deliveries.confirm_removal(
            gateway, ecg, destination, actor=operator(), expected_version=None, comment=comment
        )
    typer.echo(f"Objects recorded as removed: {count}")


@commands.command()
def rename_destination(
    old: Annotated[str, typer.Argument(help="The name that it had.")],
    new: Annotated[str, typer.Argument(help="Its name in the configuration now.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Say that a destination has a new name, so that corrections and retractions reach it."""
    with opened(config) as gateway:
        from gateway.record.commands import deliveries

        count = deliveries.rename_destination(gateway, old, new, actor=operator())
    typer.echo(f"Messages moved to {new}: {count}")


@commands.command()
def retry(
    ecg: AnyEcg = None,
    config: ConfigFile = DEFAULT_CONFIG,
    destination: AnyDestination = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Write parked messages anew from the settings.")
    ] = False,
) -> None:
    """Send parked and waiting messages again."""
    with opened(config) as gateway:
        from gateway.record.commands import deliveries

        count = deliveries.retry(
            gateway, actor=operator(), ecg_id=ecg, destination=destination, rebuild=rebuild
        )
    typer.echo(f"Messages queued again: {count}")


@commands.command()
def cancel(
    ecg: AnyEcg = None, config: ConfigFile = DEFAULT_CONFIG, destination: AnyDestination = None
) -> None:
    """Give up on the undelivered messages of an ECG or a destination."""
    if ecg is None and destination is None:
        fail("name an ECG or a --destination", WRONG_CALL)
    with opened(config) as gateway:
        from gateway.record.commands import deliveries

        count = deliveries.cancel(gateway, actor=operator(), ecg_id=ecg, destination=destination)
    typer.echo(f"Messages cancelled: {count}")


def _report(gateway: "Gateway", ecg_id: int, version: int) -> None:
    from gateway.record.outbox.holdings import holdings_of
    from gateway.record.results.versions import get_ecg

    with gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        state = f"a duplicate of ECG {ecg.duplicate_of_id}" if ecg.state == EcgState.DUPLICATE else ecg.state
        typer.echo(f"ECG {ecg_id} is {state}, at version {version}.")
        for holding in holdings_of(session, gateway.config, ecg):
            for uid in holding.objects_to_remove:
                typer.echo(f"Remove from {holding.destination}, where it is misfiled: {uid}")
