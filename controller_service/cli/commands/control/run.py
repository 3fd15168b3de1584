"""`fermentd run`, `demo` and `safe`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from controller_service.cli.options import (
    DEFAULT_DATABASE,
    AllowPlainHttp,
    Database,
    Host,
    Port,
    TlsCertificate,
    TlsKey,
    Users,
    positive,
)
from controller_service.service import DEFAULT_SPOOL_MB
from controller_service.service.logs.formats import LogFormat
from controller_service.service.shutdown import UncleanExit

_DEMO_EXAMPLE = "yeast-2l"
_DEMO_PLANT = {"max_uptake_rate": 3.11, "pump_gain": 0.97}  # 5 % faster than the model, with a worn pump


@contextmanager
def _leaving_nothing_running(sources: Sequence[str]) -> Iterator[None]:
    try:
        yield
    except (typer.Exit, UncleanExit):  # `--help`, or a service that has already tried
        raise
    except (Exception, KeyboardInterrupt):
        from controller_service.service.safe_values import stop_after_failed_start

        stop_after_failed_start(sources)
        raise


class RunCommand(TyperCommand):
    """A mistyped option is a failed start too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        with _leaving_nothing_running([word for word in args if not word.startswith("-")]):
            return super().parse_args(ctx, args)


def run(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="One TOML file or example per reactor.")],
    start: Annotated[
        bool, typer.Option("--start", help="Start a run, unless one is recovered or a Stop stands.")
    ] = False,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    database: Database = DEFAULT_DATABASE,
    state: Annotated[Path | None, typer.Option(metavar="DIR", help="For checkpoints and the spool.")] = None,
    spool_limit: Annotated[int, typer.Option(metavar="MB", min=1, help="Of records kept on disk.")] = DEFAULT_SPOOL_MB,
    log_format: Annotated[LogFormat, typer.Option(help="Of the log on stderr.")] = LogFormat.TEXT,
    users: Users = None,
    tls_certificate: TlsCertificate = None,
    tls_key: TlsKey = None,
    allow_plain_http: AllowPlainHttp = False,
) -> None:
    """Run the service. Outputs stay at their safe values until a run starts."""
    from controller_service.service.logs.formats import log_to_stderr
    from controller_service.service.serving import serve
    from controller_service.settings.loading import load_config
    from controller_service.web.access.policy import Access

    log_to_stderr(as_json=log_format == LogFormat.JSON)
    with _leaving_nothing_running(configs):
        loaded = [load_config(source) for source in configs]
        serve(
            [config.plan() for config in loaded],
            host,
            port,
            database,
            start,
            state=state,
            spool_mb=spool_limit,
            access=Access(users, tls_certificate, tls_key, allow_plain_http),
            sources={each.file.name: [given, each.source] for given, each in zip(configs, loaded, strict=True)},
        )


def demo(
    example: Annotated[str, typer.Argument(help="An example, a config or a recipe.")] = _DEMO_EXAMPLE,
    speed: Annotated[float, typer.Option(callback=positive, max=10_000, help="Times faster than real time.")] = 300,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    users: Users = None,
    tls_certificate: TlsCertificate = None,
    tls_key: TlsKey = None,
    allow_plain_http: AllowPlainHttp = False,
) -> None:
    """Run a reactor on a simulated plant, sped up, and keep nothing. The plant of yeast-2l is a little off."""
    from controller_service.service.serving import serve
    from controller_service.settings.loading import examples, load_config
    from controller_service.studies.simulation.scenario import Scenario
    from controller_service.web.access.policy import Access

    scenario = Scenario(plant=_DEMO_PLANT if example == _DEMO_EXAMPLE else {})
    plan, _ = scenario.plan(load_config(examples().get(example, example)))
    access = Access(users, tls_certificate, tls_key, allow_plain_http)
    with TemporaryDirectory(prefix="fermentd-demo-") as folder:
        serve([plan], host, port, str(Path(folder) / "demo.db"), start=True, speed=speed, access=access)


def safe(configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="One per reactor.")]) -> None:
    """Write every output's safe value, with no service running. One that fails holds up no other."""
    from controller_service.service.safe_values import make_safe

    make_safe(configs)
