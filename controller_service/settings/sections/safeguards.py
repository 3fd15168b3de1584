"""Plans the volume balance, the bottles and the interlocks."""

import math
from collections.abc import Mapping, Sequence

from controller_service.core.key_errors import at_key, look_up
from controller_service.core.signals import SignalSpec, look_up_signal
from controller_service.settings.plan import MeasurementPlan
from controller_service.settings.plan.actuation import Actuation
from controller_service.settings.plan.safeguards import (
    BottlePlan,
    GaugePlan,
    InterlockPlan,
    Safeguards,
    VesselPlan,
)
from controller_service.settings.sections.actuation.planning import litres_per_second
from controller_service.settings.tables import ReactorFile
from controller_service.settings.tables.safeguards import BottleTable, GaugeTable, InterlockTable
from drivers.units import parse_quantity
from process_models.equipment.calibration import Linear
from process_models.equipment.delivery import OutputRole

_GAUGED_ROOM = 0.2  # of the working volume, either way
_LOOK_AHEAD = 10.0  # s, without a [vessel] table


def plan_safeguards(file: ReactorFile, measurements: Mapping[str, MeasurementPlan], actuation: Actuation) -> Safeguards:
    """Return them without the interlocks, which may watch any signal. Raises BadKeys."""
    written = {name: each for name, each in actuation.outputs.items() if not each.is_kept}
    scales = {name: scale for name, each in written.items() if (scale := litres_per_second(each.unit))}
    look_ahead = file.vessel.look_ahead if file.vessel else _LOOK_AHEAD
    overruns = {name: written[name].span.high * scale * look_ahead for name, scale in scales.items()}
    with at_key("vessel"):
        vessel = _plan_vessel(file, measurements, actuation, overruns)
    bottles: dict[str, BottlePlan] = {}
    for name, bottle in file.bottles.items():
        with at_key("bottles", name):
            bottles[name] = _plan_bottle(bottle, actuation, overruns)
            _check_plumbing(name, bottles, vessel)
    return Safeguards(scales, vessel, bottles)


def plan_interlocks(file: ReactorFile, signals: Mapping[str, SignalSpec], actuation: Actuation) -> list[InterlockPlan]:
    interlocks = []
    for index, interlock in enumerate(file.interlocks):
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
    file: ReactorFile, measurements: Mapping[str, MeasurementPlan], actuation: Actuation, overruns: Mapping[str, float]
) -> VesselPlan | None:
    table = file.vessel
    if file.volume is None:
        if table:
            raise ValueError('the balance starts at the working volume; put volume = "2 L" at the top of the file')
        return None
    declared = {name: actuation.outputs[name].role for each in actuation.deliveries for name in each.roles}
    inflows = {name for name, role in declared.items() if role.is_inflow}
    outflows = {name for name, role in declared.items() if role is OutputRole.HARVEST}
    dip_tubes = frozenset(each.harvest for each in actuation.exchanges if each.has_dip_tube)
    if table is None:
        vessel = VesselPlan(file.volume, math.inf, 0.0, sorted(inflows), sorted(outflows), dip_tubes)
        return vessel if inflows or outflows else None
    _check_pumps("inflows", table.inflows, actuation, overruns)
    _check_pumps("outflows", table.outflows, actuation, overruns)
    inflows, outflows = inflows.union(table.inflows), outflows.union(table.outflows)
    if both := inflows & outflows:
        raise ValueError(f"'{min(both)}' cannot be both an inflow and an outflow")
    margin = sum(overruns[name] for name in sorted(inflows))
    limit = table.max_volume or math.inf
    with at_key("max_volume"):
        if limit <= (least := file.volume + 2 * margin):
            raise ValueError(f"must be above {least:.4g} L: the working volume, and room to stop the inflows")
    overrun = sum(overruns[name] for name in sorted(outflows))
    with at_key("min_volume"):
        if table.min_volume and table.min_volume >= (most := file.volume - 2 * overrun):
            raise ValueError(f"must be below {most:.4g} L: the working volume, less room to stop the outflows")
    floor = table.min_volume + overrun if table.min_volume else 0.0
    with at_key("gauge"):
        gauge = _plan_gauge(table.gauge, measurements, file.volume) if table.gauge else None
    if gauge:  # it is of little use if nothing acts on it
        limit, floor = table.max_volume or (1 + _GAUGED_ROOM) * file.volume, floor or (1 - _GAUGED_ROOM) * file.volume
    flows = sorted(inflows), sorted(outflows)
    return VesselPlan(file.volume, limit, margin, *flows, dip_tubes, floor, gauge, table.check_feed)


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
