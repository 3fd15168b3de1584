"""Puts reactors together, with a simulated bench behind those that ask for one."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from controller_service.historian.records import Sink
from controller_service.runtime.reactor import Reactor
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan
from drivers.contract import Context
from process_models.side_by_side import in_full
from simulator.bench import Probe, SimulatedBench
from simulator.driver import SimulatorSettings, bench_key
from simulator.faults import Fault
from simulator.plants import build_plants
from simulator.probe_faults import Bubbles
from simulator.rig.wiring import RigDevice


def build_bench(plan: ReactorPlan, clock: Clock) -> SimulatedBench:
    """Return the plant of the `[simulation]` table, with the reactor's sensors and outputs on it."""
    simulation = plan.simulation
    plant = build_plants(simulation.model, simulation.parameters, simulation.initial, simulation.changes)
    probes = {
        name: Probe(
            each.calibration,
            simulation.noise.get(name, 0.0),
            simulation.constants.get(name),
            simulation.lags.get(name, 0.0),
            Bubbles(**simulation.bubbles[name]) if name in simulation.bubbles else None,
        )
        for name, each in plan.measurements.items()
    }
    actuators = {name: output.calibration for name, output in plan.actuation.outputs.items()}
    learned = [
        simulation.aliases.get(in_full(plan.model_key(name), plan.variable_of(signal)), plan.variable_of(signal))
        for name, loop in plan.loops.items()
        for signal in loop.signals
        if signal.startswith("estimate.")
    ]
    faults = [Fault(**fields) for fields in simulation.faults]
    bench = SimulatedBench(plant, clock, probes, actuators, plan.actuation.deliveries, simulation.seed, learned, faults)
    for name in plan.actuation.kept:
        bench.preset(plan.actuation.delivery_of(name), plan.initial)
    return bench


def rig_devices(plan: ReactorPlan, bench: SimulatedBench) -> list[RigDevice[Any]]:
    """Return the reactor's devices for the rig to imitate, with the bench's faults on their links."""
    devices = []
    for name, device in plan.devices.items():
        channels = [channel.name for channel in device.channels]
        faults = [partial(bench.has_fault, kind, channels) for kind in ("dropped-link", "busy", "local-mode")]
        devices.append(RigDevice(name, device.settings, device.channels, device.period, *faults))
    return devices


def provide_bench(plan: ReactorPlan, clock: Clock, resources: dict[Hashable, Any]) -> SimulatedBench | None:
    """Put a bench where the simulator's driver will look for it, if any device uses that driver."""
    if not any(isinstance(device.settings, SimulatorSettings) for device in plan.devices.values()):
        return None
    bench = resources[bench_key(plan.name)] = build_bench(plan, clock)
    return bench


def lone_context(plan: ReactorPlan) -> tuple[Clock, Context]:
    """Return what a reactor's drivers need outside the service. Call it on the event loop."""
    clock = Clock()
    context = Context(clock, plan.name)
    provide_bench(plan, clock, context.resources)
    return clock, context


def build_reactors(plans: Sequence[ReactorPlan], clock: Clock, sink: Sink) -> list[Reactor]:
    """The reactors share their connections to devices."""
    resources: dict[Hashable, Any] = {}
    reactors = []
    for plan in plans:
        bench = provide_bench(plan, clock, resources)
        reactors.append(Reactor(plan, clock, sink, resources, bench))
        if bench:
            reactors[-1].sequencer.executor.on_inoculation = bench.inoculate
    return reactors


def all_simulated(plan: ReactorPlan) -> ReactorPlan:
    """Return the plan with the simulator in place of every device."""
    devices = {name: replace(device, settings=SimulatorSettings()) for name, device in plan.devices.items()}
    return replace(plan, devices=devices)
