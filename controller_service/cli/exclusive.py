"""One program at a time for a reactor, and for each of its outputs. The locks end with the process, however it ends."""

import hashlib
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from controller_service.settings.plan import ReactorPlan
from simulator.driver import SimulatorSettings


class InUse(RuntimeError):
    """Another fermentd on this PC has it."""


@contextmanager
def holding_outputs(plans: Sequence[ReactorPlan]) -> Iterator[None]:
    """This holds across folders, databases and reactor names, since it goes by the devices' addresses."""
    folder = Path(tempfile.gettempdir()) / "fermentd-locks"
    with ExitStack() as locks:
        for plan in plans:
            for name, output in plan.actuation.outputs.items():
                settings = plan.devices[output.device].settings
                if not isinstance(settings, SimulatorSettings):
                    folder.mkdir(exist_ok=True)
                    with suppress(PermissionError):
                        folder.chmod(0o777)  # for the PC's other users
                    place = hashlib.sha256(repr(settings.locate(output.channel)).encode()).hexdigest()[:32]
                    _hold(locks, folder / f"{place}.lock", f"{name} of {plan.name}")
        yield


@contextmanager
def holding_reactors(plans: Sequence[ReactorPlan], state: Path) -> Iterator[None]:
    with ExitStack() as locks:
        for plan in plans:
            _hold(locks, state / f"{plan.name}.lock", f"the reactor {plan.name}")
        with holding_outputs(plans):
            yield


def _hold(locks: ExitStack, path: Path, what: str) -> None:
    try:
        locks.enter_context(FileLock(path, blocking=False, mode=0o666))
    except Timeout:
        raise InUse(f"another fermentd is already running {what}; use that one, or stop it first") from None
