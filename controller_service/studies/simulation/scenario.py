"""Changes to a config for one simulation."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import check_range
from controller_service.settings.equations.model import EquationModel
from controller_service.settings.loading import Config
from controller_service.settings.phases import Recipe
from controller_service.settings.plan import ReactorPlan
from controller_service.studies.simulation.assembly import all_simulated
from drivers.units import parse_quantity, working_volume
from process_models.model import Variable
from process_models.side_by_side import in_every_part, in_full

LONGEST_SIMULATION_H = 100_000


@dataclass(frozen=True)
class Scenario:
    """Values are numbers in the model's units, or text with a unit."""

    hours: float | None = None
    seed: int | None = None
    noise: bool = True
    plant: Mapping[str, object] = field(default_factory=dict)  # parameters of the plant only
    initial: Mapping[str, object] = field(default_factory=dict)  # states, of the plant and the estimators
    inputs: Mapping[str, object] = field(default_factory=dict)  # held fixed

    def __post_init__(self) -> None:
        if self.hours is not None and not self.hours <= LONGEST_SIMULATION_H:
            raise ValueError(f"--hours {self.hours:g}: a simulation can last at most {LONGEST_SIMULATION_H:,} h")

    def plan(self, config: Config) -> tuple[ReactorPlan, dict[str, float]]:
        """Return the plan on simulated devices, and the inputs to hold. Raises ValueError."""
        plan = config.plan()
        plant, aliases, movable = plan.simulation.model, plan.simulation.aliases, plan.actuation.inputs
        believed = [each.model for each in plan.models.values()]
        fixed = [variable for variable in plan.variables.inputs if variable.name not in movable]
        limited = [Variable(name, each.unit, 0.0, *each.limits) for name, each in movable.items()]
        starts = [*plant.starts, *(state for each in believed for state in each.starts), *_starts_in_full(plan)]
        with working_volume(config.file.volume):
            written = {aliases.get(name, name): value for name, value in self.plant.items()}
            parameters = _read("--plant", written, plant.parameters, "parameter")
            inputs = _read("--input", self.inputs, fixed + limited, "input")
        initial = _read("--initial", self.initial, starts, "state")
        if plan.recipe:
            states = {name.rpartition(".")[2] for name in initial}
            _check_against(plan.recipe, states, inputs.keys() & movable.keys())
        initial |= {name: value for name, value in inputs.items() if name not in movable}
        if initial:
            plan = _with_initial(config, plan, initial).plan()
        initial = {aliases.get(name, name): value for name, value in in_every_part(plant, initial).items()}
        simulation = replace(
            plan.simulation,
            duration_h=plan.simulation.duration_h if self.hours is None else self.hours,
            ends_with_recipe=plan.simulation.ends_with_recipe and self.hours is None,
            seed=plan.simulation.seed if self.seed is None else self.seed,
            parameters={**plan.simulation.parameters, **parameters},
            initial={**plan.simulation.initial, **initial},
            noise=plan.simulation.noise if self.noise else {},
        )
        if simulation.casy and not self.noise:
            exact = simulation.casy.model_copy(update={"dilution_noise": 0.0, "counting_noise": False})
            simulation = replace(simulation, casy=exact)
        hold = {name: value for name, value in inputs.items() if name in movable}
        return all_simulated(replace(plan, simulation=simulation)), hold


def _check_against(recipe: Recipe, initial: Collection[str], held: Collection[str]) -> None:
    if held:
        raise ValueError(f'--input {min(held)}: a recipe decides what is held; give it a phase of type "inputs"')
    if overruled := recipe.first_culture.keys() & initial:
        raise ValueError(f"--initial {min(overruled)}: the recipe inoculates with its own; change its `culture`")


def _read(option: str, given: Mapping[str, object], variables: Sequence[Variable], kind: str) -> dict[str, float]:
    known = {variable.name: variable for variable in variables}
    values = {}
    for name, written in given.items():
        with at_key(f"{option} {name}"):
            variable = look_up(name, known, kind)
            values[name] = check_range(parse_quantity(written, variable.unit, bare=True), variable)
    return values


def _starts_in_full(plan: ReactorPlan) -> list[Variable]:
    models = plan.models if plan.models.keys() - {""} else {}
    return [replace(state, name=in_full(key, state.name)) for key in models for state in models[key].model.starts]


def _with_initial(config: Config, plan: ReactorPlan, initial: Mapping[str, float]) -> Config:
    """A plain name reaches every model that has it."""
    file = config.file
    for key, believed in plan.models.items():
        inputs = () if isinstance(believed.model, EquationModel) else believed.model.inputs  # there it would be a state
        for each in (*believed.model.starts, *inputs):
            if (value := initial.get(in_full(key, each.name), initial.get(each.name))) is not None:
                file = file.with_model_values(key, "initial", {each.name: f"{value!r} {each.unit}"})
    return replace(config, file=file)
