"""`user`: the console's accounts and API tokens."""

import sys
from datetime import datetime, tzinfo
from typing import Annotated

import typer

from gateway.cli.common import DEFAULT_CONFIG, WRONG_CALL, ConfigFile, fail, opened, operator, print_table
from gateway.record.roles import Role

commands = typer.Typer()
users = typer.Typer(help="Manage who may sign in to the console or use its API.", no_args_is_help=True)
tokens = typer.Typer(help="Manage API tokens.", no_args_is_help=True)
commands.add_typer(users, name="user")
users.add_typer(tokens, name="token")

_PROVIDER_ID = "The ID by which the EHR knows this user as a signer (OBR-32)."
Name = Annotated[str, typer.Argument(help="The name that the user signs in with.")]
Generate = Annotated[bool, typer.Option("--generate", help="Make up a password and print it.")]


@users.command()
def add(
    name: Name,
    config: ConfigFile = DEFAULT_CONFIG,
    role: Annotated[Role, typer.Option(help="Each role may do all that the ones before it may.")] = "viewer",
    full_name: Annotated[str, typer.Option(help="Shown on the results that this user confirms.")] = "",
    provider_id: Annotated[str, typer.Option(help=_PROVIDER_ID)] = "",
    generate: Generate = False,
) -> None:
    """Add a user. The password is asked for, or read from standard input if that is not a terminal."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        password = _password(generate)
        accounts.add_user(
            gateway, name, role, password, actor=operator(), full_name=full_name, provider_id=provider_id
        )
    typer.echo(
        f"Added {accounts.plain_name(name)} as {role}." + (f" Password: {password}" if generate else "")
    )


@users.command("list")
def list_users(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """List the users."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        rows = [
            (
                user.name,
                user.role,
                "disabled" if user.disabled else "enabled",
                _time(user.signed_in_at, gateway.config.zone),
                user.full_name,
                user.provider_id,
                "oidc" if user.oidc_subject else "local",
            )
            for user in accounts.list_users(gateway)
        ]
    print_table([("USER", "ROLE", "STATE", "LAST SIGN-IN", "FULL NAME", "PROVIDER ID", "ACCOUNT"), *rows])


@users.command("password")
def set_password(name: Name, config: ConfigFile = DEFAULT_CONFIG, generate: Generate = False) -> None:
    """Set a new password, and sign the user out everywhere."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        password = _password(generate)
        accounts.set_password(gateway, name, password, actor=operator())
    typer.echo("The password is changed." + (f" Password: {password}" if generate else ""))


@users.command("role")
def set_role(name: Name, role: Role, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Change a user's role."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.set_role(gateway, name, role, actor=operator())
    typer.echo(f"The role of {name} is now {role}.")


@users.command("provider-id")
def set_provider_id(
    name: Name,
    provider_id: Annotated[str, typer.Argument(help=f'{_PROVIDER_ID} "" removes it.')],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Set a user's provider ID, for what they sign from now on."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.set_provider_id(gateway, name, provider_id, actor=operator())
    typer.echo(f"The provider ID of {name} is {'set' if provider_id.strip() else 'removed'}.")


@users.command()
def link(
    name: Name,
    subject: Annotated[str, typer.Argument(help="The person's `sub` claim, which their refusal shows.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Give an account to a person of the identity provider. Its password and tokens end."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.link(gateway, name, subject, actor=operator())
    typer.echo(f"{name} now signs in through the identity provider.")


@users.command()
def unlink(name: Name, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Make an account a local one again, and end its sign-ins."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.unlink(gateway, name, actor=operator())
    typer.echo(f"{name} is a local user without a password. Set one with `user password`.")


@users.command()
def disable(name: Name, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Shut a user out: end their sign-ins and revoke their tokens."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.set_disabled(gateway, name, True, actor=operator())
    typer.echo(f"{name} is disabled.")


@users.command()
def enable(name: Name, config: ConfigFile = DEFAULT_CONFIG) -> None:
    """Let a user sign in again, after `disable` or after too many wrong passwords."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.set_disabled(gateway, name, False, actor=operator())
    typer.echo(f"{name} is enabled.")


@tokens.command("add")
def add_token(
    name: Annotated[str, typer.Argument(help="The user in whose name the token acts.")],
    config: ConfigFile = DEFAULT_CONFIG,
    role: Annotated[Role | None, typer.Option(help="A lower role than the user's own.")] = None,
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long it lasts.")] = 90,
    label: Annotated[str, typer.Option(help="What it is for.")] = "",
) -> None:
    """Make a token and print it. It cannot be shown again."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        typer.echo(accounts.add_token(gateway, name, actor=operator(), days=days, role=role, label=label))


@tokens.command("list")
def list_tokens(config: ConfigFile = DEFAULT_CONFIG) -> None:
    """List the tokens."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        zone = gateway.config.zone
        rows = [
            (
                each.id,
                each.user.name,
                each.role,
                _time(each.expires_at, zone),
                _time(each.used_at, zone),
                each.label,
            )
            for each in accounts.list_tokens(gateway)
        ]
    print_table([("TOKEN", "USER", "ROLE", "EXPIRES", "LAST USED", "LABEL"), *rows])


@tokens.command()
def revoke(
    token: Annotated[int, typer.Argument(min=1, max=2**62, help="The token's number, from `token list`.")],
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Revoke a token."""
    with opened(config) as gateway:
        from gateway.console.auth import accounts

        accounts.revoke_token(gateway, token, actor=operator())
    typer.echo(f"Token {token} is revoked.")


def _password(generate: bool) -> str:
    """Never an option, which the shell's history and the process list would show."""
    from gateway.console.auth.passwords import new_password
    from pipeline.text_encoding import decode_text

    if generate:
        return new_password()
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    try:
        return decode_text(sys.stdin.buffer.read()).partition("\n")[0]
    except ValueError as error:
        fail(f"the password cannot be read: {error}", WRONG_CALL)


def _time(moment: datetime | None, zone: tzinfo | None) -> str:
    return f"{moment.astimezone(zone):%Y-%m-%d %H:%M}" if moment else "never"
