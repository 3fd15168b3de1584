"""`fermentd browse`: shows an OPC UA server's variables, and fetches its certificate."""

import asyncio
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller_service.cli.terminal import check_writable

if TYPE_CHECKING:
    from drivers.opcua import OpcUaSettings

_TIMEOUT = "30 s"


def _option(metavar: str, meaning: str) -> Any:
    return typer.Option(metavar=metavar, help=meaning)


def browse(
    url: Annotated[str, typer.Argument(metavar="URL", help="Such as opc.tcp://192.168.1.20:4840.")],
    under: Annotated[str, _option("PATH", "List only this branch, such as Reactor1/Sensors.")] = "",
    limit: Annotated[int, typer.Option(min=1, help="The most variables to list.")] = 200,
    paths: Annotated[bool, typer.Option("--paths", help="Give addresses as browse paths.")] = False,
    save_certificate: Annotated[Path | None, _option("FILE", "Only fetch the server's certificate.")] = None,
    server_certificate: Annotated[str | None, _option("FILE", "Encrypt, and trust only this certificate.")] = None,
    client_certificate: Annotated[str | None, _option("FILE", "Ours; by default opcua-client.der.")] = None,
    username: Annotated[str | None, _option("NAME", "Log in as this user.")] = None,
    password_env: Annotated[str | None, _option("NAME", "The environment variable with the password.")] = None,
    password_file: Annotated[str | None, _option("FILE", "The file with the password.")] = None,
    allow_unencrypted_password: Annotated[
        bool, typer.Option("--allow-unencrypted-password", help="Log in without a server certificate.")
    ] = False,
    timeout: Annotated[
        str | None, _option("TIME", f"For each step, connecting included; by default {_TIMEOUT}.")
    ] = None,
) -> None:
    """Show an OPC UA server's variables, with a config for them. Changes nothing on the server."""
    if password_env is not None and password_file is not None:
        raise ValueError("give either --password-env or --password-file")
    if username and not (password_env or password_file):
        raise ValueError("--username needs --password-env NAME or --password-file FILE")
    settings = _settings(
        url=url,
        timeout=f"{timeout} s" if timeout and timeout.replace(".", "", 1).isdigit() else timeout or _TIMEOUT,
        server_certificate=server_certificate,
        client_certificate=client_certificate,
        username=username,
        password={"env": password_env} if password_env else {"file": password_file} if password_file else None,
        allow_unencrypted_password=allow_unencrypted_password,
    )
    if save_certificate:
        _save_certificate(settings, save_certificate)
    else:
        _list(settings, under, limit, paths, settings.timeout if timeout else None)


def _settings(**keys: object) -> "OpcUaSettings":
    """Check the options and their files now, so that a mistake in them ends as bad input."""
    from controller_service.core.key_errors import at_key
    from drivers.opcua import OpcUaSettings
    from drivers.opcua.session.certificates import read_certificate
    from drivers.opcua.session.security import own_identity

    with at_key():
        settings = OpcUaSettings.model_validate({key: value for key, value in keys.items() if value is not None})
    if settings.password:
        settings.password.reveal()
    if settings.server_certificate:
        read_certificate(settings.server_certificate)
        return settings.model_copy(update={"client_certificate": own_identity(settings).path})
    return settings


def _list(settings: "OpcUaSettings", under: str, limit: int, by_path: bool, timeout: float | None) -> None:
    from drivers.opcua.browsing.snippet import config_lines
    from drivers.opcua.browsing.variables import find_variables

    variables, complete = asyncio.run(find_variables(settings, [name for name in under.split("/") if name], limit))
    for line in config_lines(settings, variables, by_path=by_path, timeout=timeout):
        _print(line)
    if not complete:
        typer.echo(f"Stopped after {len(variables)} variables; pick a branch with --under, or raise --limit.", err=True)
    elif not variables:
        typer.echo("The server shows no variables here; it may show more after a login.", err=True)


def _save_certificate(settings: "OpcUaSettings", file: Path) -> None:
    from drivers.opcua.browsing.variables import shown_certificate
    from drivers.opcua.session.certificates import fingerprint, read_certificate, to_der

    check_writable(file)
    certificate = asyncio.run(shown_certificate(settings))
    if not file.exists():
        file.write_bytes(to_der(certificate))
    elif read_certificate(file) != certificate:
        raise ValueError(f"{file} holds another certificate than the server shows; choose another name")
    _print(f"Saved {file}, issued to {certificate.subject.rfc4514_string()!r}")
    _print(f"  SHA-256  {fingerprint(certificate)}\n  SHA-1    {fingerprint(certificate, 'sha1')}")
    _print("Compare a fingerprint with the one that the instrument or its administrator gives. If they agree, run:")
    _print(f"  fermentd browse {settings.endpoint.url} --server-certificate {file}")


def _print(line: str) -> None:
    """Write a letter that the terminal's code page lacks as TOML would escape it."""
    encoding = sys.stdout.encoding or "utf-8"
    typer.echo("".join(each if each.encode(encoding, "ignore") else f"\\U{ord(each):08X}" for each in line))
