"""A first gain for a proportional loop."""

from controller_service.analysis.stability.equilibria import Search
from controller_service.analysis.stability.scan import productive
from controller_service.analysis.stability.setups import setup_of
from controller_service.analysis.stability.system import System
from controller_service.control.proportional import Proportional
from controller_service.settings.plan import ReactorPlan

_STEP = 0.02  # of the input


def imc_gain(plan: ReactorPlan, law: Proportional) -> float | None:
    """Return the gain of internal model control, in the law's own sign, or None if the input has no lasting effect.

    With no delay, and a closed loop as fast as the process, that is the inverse of the steady-state gain.
    """
    setup = setup_of(plan, open_loop=True)
    if law.moved not in setup.initial or not law.resting:
        return None
    systems = [System(setup.with_value(law.moved, law.resting * factor)) for factor in (1 - _STEP, 1 + _STEP)]
    search = Search(systems[0])
    low, high = (productive(search.find(system)) for system in systems)
    if low is None or high is None or law.signal not in low.values:
        return None
    change = high.values[law.signal] - low.values[law.signal]
    if abs(change) <= 1e-8 * abs(low.values[law.signal]):
        return None
    return (1 if law.on_error else -1) * 2 * _STEP * law.resting / change
