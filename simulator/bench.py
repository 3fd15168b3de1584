"""Sensors and actuators around a simulated plant."""

import math
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drivers.contract import Clock, Quality, Reading
from process_models.equipment.calibration import Calibration
from process_models.equipment.delivery import Delivery, DeliveryError, checked
from simulator.casy import Broth
from simulator.faults import Fault, Faults
from simulator.plant import Plant
from simulator.plants import Plants
from simulator.probe_faults import Bubbles, Bubbling, Lag

_INSTANT = 2e-5  # s. A reading comes this little before its cycle, which is not worth another step of the plant


@dataclass(frozen=True)
class Probe:
    """A simulated sensor."""

    calibration: Calibration
    noise: float = 0.0  # standard deviation of one reading, in the calibrated unit
    constant: float | None = None  # what it reads if the model has no such variable
    lag: float = 0.0  # time constant, in s
    bubbles: Bubbles | None = None


def noise_source(seed: int, channel: str) -> np.random.Generator:
    """Return a channel's own stream, so that adding a sensor leaves the noise of the others as it was."""
    return np.random.default_rng([seed, zlib.crc32(channel.encode())])


class SimulatedBench:
    """A plant as its devices see it: raw, noisy readings out, and raw settings in."""

    def __init__(
        self,
        plant: Plant | Plants,
        clock: Clock,
        probes: Mapping[str, Probe],
        actuators: Mapping[str, Calibration],
        deliveries: Sequence[Delivery],
        seed: int,
        shown_parameters: Sequence[str] = (),
        faults: Sequence[Fault] = (),
    ) -> None:
        self._plant = plant
        self._clock = clock
        self._started = clock.now()
        self._probes = probes
        self._stand_ins: dict[str, Callable[[], float]] = {}
        self._actuators = actuators
        self._delivery_of = {output: delivery for delivery in deliveries for output in delivery.outputs}
        self._noise = {name: _normal_draws(noise_source(seed, name)) for name in probes}
        self._lags = {name: Lag(probe.lag) for name, probe in probes.items() if probe.lag}
        self._bubbling = {
            name: Bubbling(probe.bubbles, noise_source(seed, f"{name} bubbles"))
            for name, probe in probes.items()
            if probe.bubbles
        }
        self._settings = dict.fromkeys(actuators, 0.0)
        self._written: set[str] = set()
        self._faults = Faults(faults)
        self.has_faults = bool(faults)
        self._stall_edges = deque(self._faults.stall_edges)
        shown = [variable for variable in plant.model.parameters if variable.name in shown_parameters]
        self._truths = {f"true.{variable.name}": variable for variable in (*plant.model.observables, *shown)}
        self._modelled = {variable.name for variable in plant.model.observables}
        self.units = {signal: variable.unit for signal, variable in self._truths.items()}

    def read(self, channel: str) -> Reading:
        """Return a fresh reading of a sensor, or what an output is set to."""
        moment, now = self._clock.now(), self._clock.utc()
        if channel in self._actuators:
            return Reading(self._actuators[channel].to_raw(self._settings[channel]), now)
        probe = self._probes[channel]
        age = moment - self._started
        if channel in self._modelled:
            self._catch_up(age)
            value = self._plant.reading(channel)
        elif channel in self._stand_ins:
            value = self._stand_ins[channel]()
        elif probe.constant is not None:
            value = probe.constant
        else:
            return Reading(math.nan, now, Quality.BAD, "not in the model; give it a value in [simulation.constants]")
        if channel in self._lags:
            value = self._lags[channel].shown(moment, value)
        if channel in self._bubbling:
            value += self._bubbling[channel].added(age)
        noise = probe.noise * next(self._noise[channel])
        if not self.has_faults:
            return Reading(probe.calibration.to_raw(value + noise), now)
        value += self._faults.spike(channel, age) + noise
        return self._faults.spoil(channel, age, Reading(probe.calibration.to_raw(value), now))

    def write(self, channel: str, value: float) -> None:
        """Set what an output delivers from now on."""
        self._catch_up(self._age)
        setting = self._actuators[channel].to_value(value)
        if setting != self._settings[channel] or channel not in self._written:
            self._settings[channel] = setting
            self._written.add(channel)
            self._deliver(channel, self._age)

    def stand_in(self, channel: str, source: Callable[[], float]) -> None:
        """Have a sensor of something that the model lacks read from `source`, in place of its constant."""
        self._stand_ins[channel] = source

    def preset(self, delivery: Delivery, inputs: Mapping[str, float]) -> None:
        """Have a delivery's devices stand at these inputs, as if somebody had set them at their panels."""
        self._settings |= checked(
            delivery.to_outputs, {name: inputs[name] for name in delivery.inputs}, delivery.outputs
        )

    def inoculate(self, states: Mapping[str, float]) -> None:
        """Put another culture into the vessel."""
        self._catch_up(self._age)
        self._plant.replace_culture(states)

    def delivered(self) -> dict[str, float]:
        """Return what each output really delivers, in its calibrated unit."""
        return self._delivered_at(self._age)

    def link_is_down(self, channels: Iterable[str]) -> bool:
        """Return whether the device with these channels is out of reach. It keeps doing what it last was told."""
        return self._faults.link_is_down(channels, self._age)

    def has_fault(self, kind: str, channels: Iterable[str]) -> bool:
        """Return whether the device with these channels has this fault now."""
        return self.has_faults and self._faults.affects(kind, channels, self._age)

    def values(self) -> dict[str, float]:
        """Return the plant's own values, named as in `units`."""
        self._catch_up(self._age)
        return {signal: self._plant.value(variable.name) for signal, variable in self._truths.items()}

    def draw_sample(self) -> Broth:
        """Return the cells of this moment. Raises ValueError if the plant has no cell distribution."""
        self._catch_up(self._age)
        return Broth.of(self._plant)

    @property
    def _age(self) -> float:
        return self._clock.now() - self._started

    def _delivered_at(self, age: float) -> dict[str, float]:
        return {name: 0.0 if self._faults.find("stalled", name, age) else each for name, each in self._settings.items()}

    def _deliver(self, channel: str, age: float) -> None:
        delivery, delivered = self._delivery_of[channel], self._delivered_at(age)
        with suppress(DeliveryError):  # the safety gate reports it, and the plant goes on as it was
            outputs = {name: delivered[name] for name in delivery.outputs}
            self._plant.set_inputs(checked(delivery.to_inputs, outputs, delivery.inputs))

    def _catch_up(self, age: float) -> None:
        while self._stall_edges and self._stall_edges[0] <= age:
            edge = self._stall_edges.popleft()
            self._plant.advance_to(edge / 3600)
            for channel in self._written:
                self._deliver(channel, edge)
        self._plant.advance_to(age / 3600, _INSTANT / 3600)


def _normal_draws(source: np.random.Generator) -> Iterator[float]:
    while True:
        yield from source.standard_normal(1024).tolist()
