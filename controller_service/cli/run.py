"""`fermentd run` and `fermentd demo`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from controller_service.cli.options import DEFAULT_DATABASE, Database, Host, Port, positive

_DEMO_PLANT = {"max_uptake_rate": 3.11, "pump_gain": 0.97}  # 5 % faster than the model, with a worn pump


def run(
    configs: Annotated[list[str], typer.Argument(metavar="CONFIG...", help="One TOML file or example per reactor.")],
    start: Annotated[bool, typer.Option("--start", help="Start a run at once.")] = False,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    database: Database = DEFAULT_DATABASE,
) -> None:
    """Run the service. Outputs stay at their safe values until a run starts."""
    from controller_service.cli.serving import serve
    from controller_service.settings.loading import load_config

    serve([load_config(source).plan() for source in configs], host, port, database, start)


def demo(
    speed: Annotated[float, typer.Option(callback=positive, max=10_000, help="Times faster than real time.")] = 300,
    host: Host = "127.0.0.1",
    port: Port = 8000,
) -> None:
    """Run yeast-2l on a simulated plant that differs a little from the model. Nothing is kept."""
    from controller_service.cli.serving import serve
    from controller_service.settings.loading import examples, load_config
    from controller_service.studies.scenario import Scenario

    plan, _ = Scenario(plant=_DEMO_PLANT).plan(load_config(examples()["yeast-2l"]))
    with TemporaryDirectory(prefix="fermentd-demo-") as folder:
        serve([plan], host, port, str(Path(folder) / "demo.db"), start=True, speed=speed)
