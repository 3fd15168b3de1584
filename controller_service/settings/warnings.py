"""What `check` points out in a config that is valid."""

from collections.abc import Iterator

from controller_service.core.key_errors import at_key
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.equations.plugin_trial import not_finite, unit_mistakes
from controller_service.settings.loading import Config
from controller_service.settings.plan import ReactorPlan
from controller_service.settings.plugins import is_plug_in
from controller_service.settings.sections.actuation.planning import litres_per_second
from controller_service.settings.sections.actuation.roles import InputRole, input_roles
from controller_service.settings.sections.model import model_path, model_title
from controller_service.settings.tables import ReactorFile
from controller_service.settings.toml_text import blame
from drivers.units import UnitError, conversion, convert
from process_models.equipment.delivery import OutputRole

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
    """Name each input of a model that stays at its default, because nothing sets it, and a pump that it may lack."""
    taken = {(plan.model_key(name), each) for name, loop in plan.loops.items() for each in loop.disturbances}
    read = {each.name for believed in plan.models.values() for each in believed.model.inputs}
    lacks_feed = bool(plan.models) and not read
    for key, table in file.model_tables().items():
        model = plan.models[key].model
        for each in model.inputs:
            if not (each.name in plan.actuation.inputs or each.name in table.initial or (key, each.name) in taken):
                lacks_feed |= each.name == model.culture_names.dilution_rate or bool(litres_per_second(each.unit))
                yield (
                    f"The input {each.name} of {model_title(key)} is connected to nothing, so it is taken to stay at "
                    f"{f'{each.default:g} {each.unit}'.rstrip()}. Add [inputs.{each.name}], or give its value in "
                    f"{model_title(key, 'initial')}."
                )
    for delivery in plan.actuation.deliveries if lacks_feed else ():
        for name in () if read & delivery.inputs.keys() else delivery.outputs:
            if plan.actuation.outputs[name].role in (OutputRole.FEED, OutputRole.ADDITION):
                yield (
                    f"The liquid of {name} reaches no input of a model: it fills the vessel, but the model's culture "
                    "gets none. If it is the feed, name it in a [[delivery]] for the model's input, or use "
                    f"{min(delivery.inputs)} in the model's equations."
                )


def model_warnings(plan: ReactorPlan) -> Iterator[str]:
    """Name what is doubtful in typed equations, what a trial of a Python model finds, and a plant's wrong unit."""
    for key, believed in plan.models.items():
        model = believed.model
        for name in model.unused_parameters if isinstance(model, EquationModel) else ():
            yield f"No formula reads {name} of {model_title(key, 'parameters')}. Use it, or remove it."
        for each in model.absolute_divisors if isinstance(model, EquationModel) else ():
            kelvins = convert(believed.parameters[each.name], each.unit, "K")
            yield (
                f"A temperature difference is divided by {each.name} of {model_title(key, 'parameters')}, which is in "
                f"{each.unit} and so counts as {kelvins:g} K. If it is a step, such as the 10 of a Q10, write it as "
                f'"{kelvins - convert(0, each.unit, "K"):g} K". If it is a temperature, write "{kelvins:g} K".'
            )
        if is_plug_in(model := model.lumped):
            yield from (f"{each}. Nothing converts units inside a Python model." for each in unit_mistakes(model))
            yield from (f"{each}." for each in not_finite(model, believed.parameters, believed.initial).values())
    for variable in plan.simulation.model.observables:
        if (sensor := plan.measurements.get(variable.name)) and not _same_unit(variable.unit, sensor.unit):
            yield (
                f"The simulated plant has {variable.name} in {variable.unit or 'no unit'}, which is read "
                f"unconverted as {sensor.unit or 'a plain number'}. Change measurements.{variable.name}.unit, or give "
                "it a calibration."
            )


def _same_unit(one: str, other: str) -> bool:
    try:
        return one == other or conversion(one, other) == (1.0, 0.0)
    except UnitError:
        return False


def check_plant_start(config: Config, plan: ReactorPlan) -> None:
    """Raise ConfigError if a device is simulated on a Python model that cannot take its first step."""
    plant, file = plan.simulation, config.file
    is_needed = is_plug_in(plant.model) and any(each.driver == "simulator" for each in file.devices.values())
    problems = not_finite(plant.model, plant.parameters, plant.initial) if is_needed else {}
    if problem := problems.get("start") or problems.get("rates"):
        key = ("simulation", "model") if file.simulation.model else (*model_path(next(iter(plan.models))), "type")
        with blame(config.source), at_key(*key):
            raise ValueError(problem)
