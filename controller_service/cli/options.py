"""Arguments that several commands share."""

import math
from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATABASE = "fermentd.db"
DATABASE_VARIABLE = "FERMENTD_DATABASE"

ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of an example.")]
Loop = Annotated[
    str | None, typer.Option(metavar="NAME", help="Use this loop's model. By default [model], or the only one.")
]
Database = Annotated[
    str,
    typer.Option(metavar="URL", envvar=DATABASE_VARIABLE, help="The historian: a SQLite file, or a postgresql:// URL."),
]
Host = Annotated[str, typer.Option(help="The address to serve on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to serve on; 0 takes a free one.")]
Users = Annotated[Path | None, typer.Option(metavar="FILE", help="Require a log-in; see `fermentd users`.")]
TlsCertificate = Annotated[Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM certificate.")]
TlsKey = Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's PEM key.")]
AllowPlainHttp = Annotated[
    bool, typer.Option("--allow-plain-http", help="Serve a network without TLS: a proxy has it, or it is private.")
]


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("must be a number above zero")
    return value


def assignments(option: str, given: list[str] | None) -> dict[str, str]:
    """Read a repeated NAME=VALUE option."""
    values: dict[str, str] = {}
    for text in given or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value):
            raise ValueError(f"{option} {text}: write it as NAME=VALUE")
        if name in values:
            raise ValueError(f"{option} {name}: given twice")
        values[name] = value
    return values
