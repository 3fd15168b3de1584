"""A reactor's file: its sections' tables, joined. How they fit together is checked when a plan is made from them."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import Field

from controller_service.settings.keys import Name, Typed
from controller_service.settings.sections.actuation.planning import InputTable, OutputTable
from controller_service.settings.sections.alarms import AlarmsTable, NotificationTable
from controller_service.settings.sections.calculated import CalculatedTable
from controller_service.settings.sections.casy import CasyTable
from controller_service.settings.sections.devices import DeviceTable
from controller_service.settings.sections.loops.planning import LoopTable
from controller_service.settings.sections.measurements import MeasurementTable
from controller_service.settings.sections.model import ModelTable
from controller_service.settings.sections.recovery import RecoveryTable
from controller_service.settings.sections.safeguards import BottleTable, InterlockTable, VesselTable
from controller_service.settings.sections.schedule import StepTable
from controller_service.settings.sections.setpoints import Setpoint
from controller_service.settings.sections.simulation.plant import SimulationTable
from controller_service.settings.sections.simulation.score import ScoreTable
from drivers.settings import Settings, in_unit


class ReactorFile(Settings):
    """One reactor."""

    name: Name
    """What the console, URLs and the historian call the reactor."""
    description: str = ""
    """A line about it, for people."""
    volume: Annotated[float, in_unit("L"), Field(gt=0)] | None = None
    """The working volume."""
    model: ModelTable | None = None
    devices: Annotated[dict[Name, DeviceTable], Field(min_length=1)]
    measurements: dict[Name, MeasurementTable] = Field(default_factory=dict)
    calculated: dict[Name, CalculatedTable] = Field(default_factory=dict)
    inputs: dict[Name, InputTable] = Field(default_factory=dict)
    delivery: list[Typed] = Field(default_factory=list)
    """How inputs, such as a dilution rate, become outputs, such as pump flows."""
    outputs: dict[Name, OutputTable] = Field(default_factory=dict)
    vessel: VesselTable | None = None
    bottles: dict[Name, BottleTable] = Field(default_factory=dict)
    interlocks: list[InterlockTable] = Field(default_factory=list)
    loops: Annotated[dict[Name, LoopTable], Field(min_length=1)]
    setpoints: dict[str, Setpoint] = Field(default_factory=dict)
    """Where the set point of each controlled signal starts, alone or in a table with its limits."""
    schedule: list[StepTable] = Field(default_factory=list)
    alarms: AlarmsTable = AlarmsTable()
    notifications: list[NotificationTable] = Field(default_factory=list)
    casy: CasyTable | None = None
    recovery: RecoveryTable = RecoveryTable()
    simulation: SimulationTable = SimulationTable()
    score: ScoreTable | None = None
    """By default, the RMS error of the first controlled signal."""

    def model_tables(self) -> dict[str, ModelTable]:
        """Return `[model]` under "", and then the loops' own by loop."""
        tables = {"": self.model, **{name: loop.model for name, loop in self.loops.items()}}
        return {key: table for key, table in tables.items() if table}

    def with_model_values(self, key: str, kind: str, written: Mapping[str, str]) -> "ReactorFile":
        """Return the file with these keys set in the `parameters` or `initial` of one of `model_tables`."""
        table = self.model_tables()[key]
        values = dict(getattr(table, kind))
        for name, value in written.items():  # a stated range stays
            values[name] = {**values[name], "value": value} if isinstance(values.get(name), dict) else value
        model = table.model_copy(update={kind: values})
        if not key:
            return self.model_copy(update={"model": model})
        loop = self.loops[key].model_copy(update={"model": model})
        return self.model_copy(update={"loops": {**self.loops, key: loop}})
