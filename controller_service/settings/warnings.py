"""What `check` points out in a config that is valid."""

from collections.abc import Iterator

from controller_service.settings.plan import ReactorPlan
from controller_service.settings.sections.actuation.roles import InputRole, input_roles
from controller_service.settings.sections.model import model_title
from controller_service.settings.tables import ReactorFile
from drivers.units import UnitError, convert

_AMOUNTS = (("mL/s", "mL"), ("g/s", "g"), ("kW", "kJ"))


def blind_dosing_warnings(plan: ReactorPlan) -> Iterator[str]:
    """Say how much each loop could dose on a lost probe, where its `open_loop_for` lets it."""
    for loop, each in plan.loops.items():
        for name, role in input_roles(each.controller, plan.actuation).items():
            if role is InputRole.DOSING and name not in each.dosing and each.open_loop_for:
                limits, unit = each.inputs[name].limits, each.inputs[name].unit
                most = max(limits, key=abs)
                yield (
                    f"If its probe is lost, the loop '{loop}' keeps {name} at up to {f'{most:g} {unit}'.rstrip()} for "
                    f"{each.open_loop_for / 60:.3g} min{_amount(most * each.open_loop_for, unit)}. "
                    f"Remove loops.{loop}.open_loop_for, and it goes to its safe value at once."
                )


def _amount(times_seconds: float, unit: str) -> str:
    for rate, amount in _AMOUNTS:
        try:
            return f", which is {convert(times_seconds, unit, rate):.4g} {amount} without feedback"
        except UnitError:
            continue
    return ", without feedback"


def connection_warnings(file: ReactorFile, plan: ReactorPlan) -> Iterator[str]:
    """Name each input of a model that stays at its default, because nothing sets it."""
    taken = {(plan.model_key(name), each) for name, loop in plan.loops.items() for each in loop.disturbances}
    for key, table in file.model_tables().items():
        for each in plan.models[key].model.inputs:
            if not (each.name in plan.actuation.inputs or each.name in table.initial or (key, each.name) in taken):
                yield (
                    f"The input {each.name} of {model_title(key)} is connected to nothing, so it is taken to stay at "
                    f"{f'{each.default:g} {each.unit}'.rstrip()}. Add [inputs.{each.name}], or give its value in "
                    f"{model_title(key, 'initial')}."
                )
