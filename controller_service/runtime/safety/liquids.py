"""What is in the vessel and in a bottle. Volumes are in L, and flows in L/s."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from controller_service.settings.sections.safeguards import BottlePlan, VesselPlan


def flow_through(plan: VesselPlan, volume: float, flows: Mapping[str, float], seconds: float) -> tuple[float, float]:
    """Return the volume after a time of constant flows, and how much of it the dip tubes took."""
    net = sum(map(flows.__getitem__, plan.inflows)) - sum(map(flows.__getitem__, plan.outflows))
    if not plan.dip_tubes:
        return max(0.0, volume + net * seconds), 0.0
    dipping = sum(flows[name] for name in plan.outflows if name in plan.dip_tubes)
    net += dipping
    without_tubes = volume + net * seconds
    if volume < plan.working:  # the tubes draw air until the level reaches them
        submerged = max(0.0, seconds - (plan.working - volume) / net) if net > 0 else 0.0
        taken = min(dipping, max(net, 0.0)) * submerged
    else:
        submerged = min(seconds, (volume - plan.working) / (dipping - net)) if dipping > net else seconds
        taken = dipping * submerged + max(net, 0.0) * (seconds - submerged)
    return max(0.0, without_tubes - taken), taken


def liquid_moved(plan: VesselPlan, flows: Mapping[str, float], seconds: float, dipped: float) -> dict[str, float]:
    """Return what each pump moved. The dip tubes share what they took."""
    dipping = sum(flows[name] for name in plan.dip_tubes)
    return {
        name: dipped * flow / dipping if flow and name in plan.dip_tubes else flow * seconds
        for name, flow in flows.items()
    }


@dataclass
class Bottle:
    plan: BottlePlan
    volume: float
    doubt: float = 0.0  # how much was counted as moved while no pump confirmed it

    @property
    def fresh_volume(self) -> float:
        return 0.0 if self.plan.is_waste else self.plan.capacity

    @property
    def usable(self) -> float:
        """What can still be pumped before the pumps are stopped."""
        left = self.plan.capacity - self.volume if self.plan.is_waste else self.volume
        return max(0.0, left - self.plan.reserve)

    def take(self, moved: Mapping[str, float], unconfirmed: Collection[str]) -> None:
        """Account for what its pumps moved."""
        self.doubt += sum(moved[name] for name in self.plan.outputs if name in unconfirmed)
        amount = sum(moved[name] for name in self.plan.outputs)
        self.set_volume(self.volume + (amount if self.plan.is_waste else -amount))

    def set_volume(self, volume: float) -> None:
        self.volume = min(max(volume, 0.0), self.plan.capacity)
