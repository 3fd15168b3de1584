"""One program at a time for a reactor, and for each of its outputs. The locks end with the process, however it ends.

They are names in the kernel. Unlike files, those are the same for every user, need no disk and cannot be cleaned away.
"""

import errno
import hashlib
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from controller_service.settings.plan import ReactorPlan
from simulator.driver import SimulatorSettings

if sys.platform == "win32":
    from controller_service.service.windows import holding_name
elif sys.platform == "linux":

    @contextmanager
    def holding_name(name: str) -> Iterator[None]:
        """Raises BlockingIOError if it is taken."""
        with socket.socket(socket.AF_UNIX) as holder:  # it never listens
            try:
                holder.bind(f"\0{name}")
            except OSError as error:
                raise BlockingIOError(name) if error.errno == errno.EADDRINUSE else error from None
            yield
else:

    def holding_name(name: str) -> FileLock:
        return FileLock(f"/tmp/{name}.lock", blocking=False, mode=0o666)


class InUse(RuntimeError):
    """Another fermentd on this PC has it."""


def digest(identity: object) -> str:
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:32]


def is_real(plan: ReactorPlan, output: str) -> bool:
    return not isinstance(plan.devices[plan.actuation.outputs[output].device].settings, SimulatorSettings)


def places(plan: ReactorPlan) -> dict[str, str]:
    """Return, for each output, a word that is the same for all that move the same thing on the bench."""
    return {
        name: digest(
            plan.devices[output.device].settings.locate(output.channel)
            if is_real(plan, name)
            else (str(plan.folder), plan.name, name)
        )
        for name, output in plan.actuation.outputs.items()
    }


@contextmanager
def holding_outputs(plans: Sequence[ReactorPlan]) -> Iterator[None]:
    """This holds across users, folders, databases and reactor names, since it goes by the devices' addresses."""
    real = {
        place: f"{name} of {plan.name}" for plan in plans for name, place in places(plan).items() if is_real(plan, name)
    }
    with ExitStack() as locks:
        for place, what in real.items():
            _hold(locks, place, what)
        yield


@contextmanager
def holding_reactors(plans: Sequence[ReactorPlan], state: Path) -> Iterator[None]:
    with ExitStack() as locks:
        for plan in plans:
            what = f"the reactor {plan.name}"
            _hold(locks, _reactor_lock(state, plan.name), what)
            with suppress(OSError):  # such as a full disk. The file is only for containers that share the folder
                try:
                    locks.enter_context(FileLock(state / f"{plan.name}.lock", blocking=False, mode=0o666))
                except Timeout:
                    raise _in_use(what) from None
        with holding_outputs(plans):
            yield


def is_served(reactor: str, state: Path) -> bool:
    """Return whether a service has this reactor in this state folder now."""
    with suppress(InUse), ExitStack() as locks:
        _hold(locks, _reactor_lock(state, reactor), reactor)
        return False
    return True


def _reactor_lock(state: Path, reactor: str) -> str:
    return digest((str(state.resolve()), reactor))


def _hold(locks: ExitStack, name: str, what: str) -> None:
    try:
        locks.enter_context(holding_name(f"fermentd-{name}"))
    except (BlockingIOError, Timeout):
        raise _in_use(what) from None


def _in_use(what: str) -> InUse:
    return InUse(f"another fermentd is already running {what}; use that one, or stop it first")
