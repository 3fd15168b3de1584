"""`[vessel]`, `[bottles]` and `[[interlocks]]`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field

from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import SignalSpec, look_up_signal
from controller_service.loop_spec import Quantity
from controller_service.settings.sections.actuation.plan import Actuation
from controller_service.settings.sections.actuation.planning import litres_per_second
from controller_service.settings.sections.measurements import MeasurementPlan
from drivers.settings import Settings, in_unit
from drivers.units import parse_quantity
from process_models.equipment.calibration import Linear
from process_models.equipment.delivery import OutputRole

_GAUGED_ROOM = 0.2  # of the working volume, either way
_LOOK_AHEAD = 10.0  # s, without a [vessel] table
Litres = Annotated[float, in_unit("L"), Field(gt=0)]
Outputs = Annotated[list[str], Field(min_length=1)]


class GaugeTable(Settings):
    """A level or weight that shows the volume. It is taken to be proportional to it."""

    measurement: str
    """The measurement."""
    empty: Quantity
    """Its reading with no liquid in the vessel."""
    working: Quantity
    """Its reading at the working volume."""


class VesselTable(Settings):
    """The volume balance and its limit. The pumps of a feed-and-harvest delivery are in it without being named."""

    max_volume: Litres | None = None
    """All inflows are stopped before the volume reaches this."""
    inflows: list[str] = Field(default_factory=list)
    """Other outputs that add liquid, such as acid or antifoam."""
    outflows: list[str] = Field(default_factory=list)
    """Other outputs that take liquid out."""
    look_ahead: Annotated[float, in_unit("s"), Field(ge=2)] = 10.0
    """The longest that a pump takes to be stopped."""
    min_volume: Litres | None = None
    """All outflows are stopped before the volume falls to this."""
    gauge: GaugeTable | None = None
    check_feed: bool = True
    """Whether the pumps may be paused to test a feed that seems to deliver nothing."""


class BottleTable(Settings):
    """A bottle that pumps draw from or fill."""

    type: Literal["medium", "waste"]
    """`medium` is any bottle that is drawn from, and starts full. `waste` starts empty."""
    capacity: Litres
    """The bottle's size."""
    outputs: Outputs
    """The pumps that draw from it or fill it."""
    reserve: Annotated[float, in_unit("L"), Field(ge=0)] = 0.0
    """The pumps stop with this much medium, or room for waste, left."""
    warn_before: Annotated[float, in_unit("h"), Field(ge=0)] = 12.0
    """An alarm comes when its pumps would stop within this time."""


class InterlockTable(Settings):
    """Stops outputs while a signal is out of bounds, bad or lost."""

    signal: str | None = None
    """The signal to watch, such as a level or a formula."""
    measurement: str | None = None
    """Another name for `signal`."""
    above: Quantity = None
    """A reading above this trips it."""
    below: Quantity = None
    """A reading below this trips it."""
    stops: Outputs
    """The outputs that it stops."""
    keep_harvest: bool = False
    """Whether the harvest goes on without its feed while the reading is out of bounds."""
    resume_after: Annotated[float, in_unit("s"), Field(ge=0)] = 30.0
    """How long the reading must be back within bounds."""


VOLUME_SIGNAL = "vessel.volume"


def bottle_signal(name: str) -> str:
    return f"bottle.{name}"


@dataclass(frozen=True)
class GaugePlan:
    measurement: str
    to_litres: Linear


@dataclass(frozen=True)
class VesselPlan:
    working: float
    limit: float  # infinite without `max_volume`
    margin: float  # the most that all inflows together add while they are being stopped
    inflows: Sequence[str]
    outflows: Sequence[str]
    dip_tubes: frozenset[str]  # the outflows that draw air at the working volume
    floor: float = 0.0  # `min_volume`, and what the outflows take while they are being stopped; 0 without it
    gauge: GaugePlan | None = None
    check_feed: bool = True


@dataclass(frozen=True)
class BottlePlan:
    is_waste: bool
    capacity: float
    reserve: float  # includes what flows while its pumps are being stopped
    warn_before_h: float
    outputs: Sequence[str]


@dataclass(frozen=True)
class InterlockPlan:
    signal: str
    below: float
    above: float
    stops: Sequence[str]
    keep_harvest: bool
    resume_after: float  # s


@dataclass(frozen=True)
class Safeguards:
    flow_scales: Mapping[str, float] = field(default_factory=dict)  # L/s for one unit of each output that is a flow
    vessel: VesselPlan | None = None
    bottles: Mapping[str, BottlePlan] = field(default_factory=dict)
    interlocks: Sequence[InterlockPlan] = ()

    @property
    def limits_volume(self) -> bool:
        return self.vessel is not None and math.isfinite(self.vessel.limit)

    @property
    def configured(self) -> bool:
        """Whether there is anything to watch, beyond the failures of outputs."""
        return self.records_volume or bool(self.bottles or self.interlocks)

    @property
    def records_volume(self) -> bool:
        return self.limits_volume or bool(self.vessel and (self.vessel.floor or self.vessel.gauge))

    @property
    def units(self) -> dict[str, str]:
        """Of the signals that are recorded."""
        volume = {VOLUME_SIGNAL: "L"} if self.records_volume else {}
        return volume | {bottle_signal(name): "L" for name in self.bottles}


def plan_safeguards(
    vessel_table: VesselTable | None,
    bottle_tables: Mapping[str, BottleTable],
    volume: float | None,
    measurements: Mapping[str, MeasurementPlan],
    actuation: Actuation,
) -> Safeguards:
    """Return them without the interlocks, which may watch any signal. Raises BadKeys."""
    written = {name: each for name, each in actuation.outputs.items() if not each.is_kept}
    scales = {name: scale for name, each in written.items() if (scale := litres_per_second(each.unit))}
    look_ahead = vessel_table.look_ahead if vessel_table else _LOOK_AHEAD
    overruns = {name: written[name].span.high * scale * look_ahead for name, scale in scales.items()}
    with at_key("vessel"):
        vessel = _plan_vessel(vessel_table, volume, measurements, actuation, overruns)
    bottles: dict[str, BottlePlan] = {}
    for name, bottle in bottle_tables.items():
        with at_key("bottles", name):
            bottles[name] = _plan_bottle(bottle, actuation, overruns)
            _check_plumbing(name, bottles, vessel)
    return Safeguards(scales, vessel, bottles)


def plan_interlocks(
    tables: Sequence[InterlockTable], signals: Mapping[str, SignalSpec], actuation: Actuation
) -> list[InterlockPlan]:
    interlocks = []
    for index, interlock in enumerate(tables):
        with at_key("interlocks", index):
            interlocks.append(_plan_interlock(interlock, signals, actuation))
    return interlocks


def _check_pumps(key: str, names: Sequence[str], actuation: Actuation, pumps: Mapping[str, float]) -> None:
    with at_key(key):
        for name in names:
            unit = look_up(name, actuation.outputs, "output").unit
            if name not in pumps:
                raise ValueError(f"'{name}' is in {unit or 'no unit'}; it must be a flow, such as mL/min")
            if name in actuation.inputs and actuation.inputs[name].limits.low < 0:
                raise ValueError(f"'{name}' can run backwards; raise inputs.{name}.min to zero")


def _plan_vessel(
    table: VesselTable | None,
    volume: float | None,
    measurements: Mapping[str, MeasurementPlan],
    actuation: Actuation,
    overruns: Mapping[str, float],
) -> VesselPlan | None:
    if volume is None:
        if table:
            raise ValueError('the balance starts at the working volume; put volume = "2 L" at the top of the file')
        return None
    declared = {name: actuation.outputs[name].role for each in actuation.deliveries for name in each.roles}
    inflows = {name for name, role in declared.items() if role.is_inflow}
    outflows = {name for name, role in declared.items() if role is OutputRole.HARVEST}
    dip_tubes = frozenset(each.harvest for each in actuation.exchanges if each.has_dip_tube)
    if table is None:
        vessel = VesselPlan(volume, math.inf, 0.0, sorted(inflows), sorted(outflows), dip_tubes)
        return vessel if inflows or outflows else None
    _check_pumps("inflows", table.inflows, actuation, overruns)
    _check_pumps("outflows", table.outflows, actuation, overruns)
    inflows, outflows = inflows.union(table.inflows), outflows.union(table.outflows)
    if both := inflows & outflows:
        raise ValueError(f"'{min(both)}' cannot be both an inflow and an outflow")
    margin = sum(overruns[name] for name in sorted(inflows))
    limit = table.max_volume or math.inf
    with at_key("max_volume"):
        if limit <= (least := volume + 2 * margin):
            raise ValueError(f"must be above {least:.4g} L: the working volume, and room to stop the inflows")
    overrun = sum(overruns[name] for name in sorted(outflows))
    with at_key("min_volume"):
        if table.min_volume and table.min_volume >= (most := volume - 2 * overrun):
            raise ValueError(f"must be below {most:.4g} L: the working volume, less room to stop the outflows")
    floor = table.min_volume + overrun if table.min_volume else 0.0
    with at_key("gauge"):
        gauge = _plan_gauge(table.gauge, measurements, volume) if table.gauge else None
    if gauge:  # it is of little use if nothing acts on it
        limit, floor = table.max_volume or (1 + _GAUGED_ROOM) * volume, floor or (1 - _GAUGED_ROOM) * volume
    flows = sorted(inflows), sorted(outflows)
    return VesselPlan(volume, limit, margin, *flows, dip_tubes, floor, gauge, table.check_feed)


def _plan_gauge(table: GaugeTable, measurements: Mapping[str, MeasurementPlan], working: float) -> GaugePlan:
    with at_key("measurement"):
        unit = look_up(table.measurement, measurements, "measurement").unit
    with at_key("empty"):
        empty = parse_quantity(table.empty, unit)
    with at_key("working"):
        if (span := parse_quantity(table.working, unit) - empty) == 0:
            raise ValueError("must differ from the reading of the empty vessel")
    return GaugePlan(table.measurement, Linear(working / span, empty))


def _plan_bottle(table: BottleTable, actuation: Actuation, overruns: Mapping[str, float]) -> BottlePlan:
    _check_pumps("outputs", table.outputs, actuation, overruns)
    outputs = sorted(set(table.outputs))
    reserve = table.reserve + sum(overruns[name] for name in outputs)
    with at_key("capacity"):
        if table.capacity <= reserve:
            raise ValueError(f"must be above {reserve:.4g} L: the reserve, and what flows while the pumps stop")
    return BottlePlan(table.type == "waste", table.capacity, reserve, table.warn_before, outputs)


def _check_plumbing(name: str, bottles: Mapping[str, BottlePlan], vessel: VesselPlan | None) -> None:
    bottle = bottles[name]
    backwards = () if vessel is None else vessel.inflows if bottle.is_waste else vessel.outflows
    with at_key("outputs"):
        for output in bottle.outputs:
            if output in backwards:
                does, kind = ("fills", "medium") if bottle.is_waste else ("empties", "waste")
                raise ValueError(f"'{output}' {does} the vessel, so its bottle has type = \"{kind}\"")
            for other, each in bottles.items():
                if other != name and output in each.outputs:
                    raise ValueError(f"'{output}' already has the bottle '{other}'; give joined bottles as one")


def _plan_interlock(table: InterlockTable, signals: Mapping[str, SignalSpec], actuation: Actuation) -> InterlockPlan:
    if (table.signal is None) == (table.measurement is None):
        raise ValueError('say what it watches, with one key such as signal = "level"')
    name = table.signal or table.measurement or ""
    with at_key("measurement" if table.signal is None else "signal"):
        signal = look_up_signal(name, signals)
    if table.above is None and table.below is None:
        raise ValueError("say when it trips, with above, below or both")
    with at_key("above"):
        above = math.inf if table.above is None else signal.read(table.above)
    with at_key("below"):
        below = -math.inf if table.below is None else signal.read(table.below)
        if below >= above:
            raise ValueError("must be less than above, or every reading would trip the interlock")
    with at_key("stops"):
        for each in table.stops:
            if look_up(each, actuation.outputs, "output").is_kept:
                raise ValueError(f'{each} has safe = "keep", so nothing can stop it; give outputs.{each}.safe a value')
    with at_key("keep_harvest"):
        if table.keep_harvest and not any(
            set(p.feeds) & set(table.stops) and p.harvest not in table.stops for p in actuation.exchanges
        ):
            raise ValueError("this needs stops to name a feed, and not its harvest")
    return InterlockPlan(name, below, above, table.stops, table.keep_harvest, table.resume_after)
