"""`fermentd users`."""

import re
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller_service.core.key_errors import look_up

users = typer.Typer(no_args_is_help=True, help="Manage who may log in. A running service follows at once.")

_SHORTEST_PASSWORD = 10


class _Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


_File = Annotated[Path, typer.Option("--users", metavar="FILE", help="The users file.")]
_Name = Annotated[str, typer.Argument(metavar="NAME", help="The user's name.")]


@users.command()
def add(
    name: _Name,
    file: _File,
    role: Annotated[_Role, typer.Option(help="A viewer looks; an operator also commands.")],
    replace: Annotated[bool, typer.Option("--replace", help="Replace the user, ending sessions and tokens.")] = False,
) -> None:
    """Add a user. The password is asked for, or read from a pipe."""
    from controller_service.runtime.run_log import SERVICE
    from controller_service.web.access.hashing import hash_password
    from controller_service.web.access.users import Account, editing_users

    _check_name(name)
    if name == SERVICE:
        raise ValueError(f"'{name}' stands for the service itself in the events; choose another name")
    account = Account.model_validate({"role": role.value, "password": hash_password(_new_password())})
    with editing_users(file) as accounts:
        if name in accounts and not replace:
            raise ValueError(f"{name} is already a user; add --replace to set a new password and role")
        accounts[name] = account
    typer.echo(f"Added the {role} {name}.")


@users.command()
def remove(name: _Name, file: _File) -> None:
    """Remove a user, with their sessions and tokens."""
    from controller_service.web.access.users import editing_users

    with editing_users(file) as accounts:
        look_up(name, accounts, "user")
        del accounts[name]
    typer.echo(f"Removed {name}.")


@users.command("list")
def list_users(file: _File) -> None:
    """List the users, their roles and the labels of their tokens."""
    from controller_service.web.access.users import read_users

    for name, account in sorted(read_users(file).items()):
        typer.echo(f"{name}  {account.role}" + (f"  tokens: {', '.join(account.tokens)}" if account.tokens else ""))


@users.command()
def token(
    name: _Name,
    label: Annotated[str, typer.Argument(metavar="LABEL", help="What the token is for.")],
    file: _File,
    revoke: Annotated[bool, typer.Option("--revoke", help="End the token with this label.")] = False,
) -> None:
    """Print a new token for a script, which acts as that user. It is shown only once."""
    from controller_service.web.access.hashing import hash_token, new_token
    from controller_service.web.access.users import editing_users

    _check_name(label)
    secret = new_token()
    with editing_users(file) as accounts:
        tokens = look_up(name, accounts, "user").tokens
        if revoke:
            look_up(label, tokens, "token")
            del tokens[label]
        elif label in tokens:
            raise ValueError(f"{name} already has a token '{label}'; choose another label, or --revoke it first")
        else:
            tokens[label] = hash_token(secret)
    typer.echo(f"Revoked the token {label} of {name}." if revoke else secret)


def _check_name(name: str) -> None:
    from controller_service.web.access.users import NAME

    if not re.fullmatch(NAME, name):
        raise ValueError(
            f"{name!r}: use up to 64 letters (A to Z), digits and . _ @ -, starting with a letter or digit"
        )


def _new_password() -> str:
    if sys.stdin.isatty():
        password: str = typer.prompt("Password", hide_input=True, confirmation_prompt=True)
    else:
        password = sys.stdin.readline().rstrip("\r\n")
    if len(password) < _SHORTEST_PASSWORD:
        raise ValueError(f"the password needs at least {_SHORTEST_PASSWORD} characters")
    return password
