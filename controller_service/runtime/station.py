"""The parts that a reactor's loops share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.runtime.alarms.states import Alarms
from controller_service.runtime.io.count_inbox import CountInbox
from controller_service.runtime.io.sensors import Sensor
from controller_service.runtime.run_log import RunLog
from controller_service.runtime.safety.gate import SafetyGate
from controller_service.runtime.safety.inventory import Inventory
from controller_service.runtime.setpoints import Setpoints
from controller_service.runtime.signal_table import Observer, SignalTable
from controller_service.runtime.timing.clock import Clock
from controller_service.settings.plan import ReactorPlan


@dataclass(frozen=True)
class Station:
    plan: ReactorPlan
    clock: Clock
    sensors: Mapping[str, Sensor]
    gate: SafetyGate
    setpoints: Setpoints
    run_log: RunLog
    alarms: Alarms
    observer: Observer | None
    inventory: Inventory
    signals: SignalTable
    counts: CountInbox = field(default_factory=CountInbox)
