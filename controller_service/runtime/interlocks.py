"""What the gate lets through of what is asked of a delivery."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from controller_service.runtime.writer import Output
from process_models.delivery import Delivery, FeedAndHarvest, GasBlend


class Hold(NamedTuple):
    """Outputs that must stand still."""

    outputs: Collection[str]
    keep_harvest: bool = False  # whether the harvest of a feed among them goes on
    spares_trials: bool = False  # whether a pump may still be run from a beaker into a cup


class Verdict(NamedTuple):
    outputs: Mapping[str, float]
    held: bool = False  # whether the delivery's inputs are out of their owner's hands
    problem: str = ""  # what a failed output has led to


class Interlocks:
    """The holds that are in force, and the rules between the outputs of one delivery, which always are."""

    def __init__(self, outputs: Mapping[str, Output], flows: Collection[str]) -> None:
        self.holds: Sequence[Hold] = ()
        self._outputs = outputs
        self._flows = flows
        self._oxygen_with_air: dict[str, float] = {}  # by output: its value when its air was last confirmed

    def judge(self, delivery: Delivery, asked: Mapping[str, float]) -> Verdict:
        holds = [hold for hold in self.holds if any(name in hold.outputs for name in asked)]
        if isinstance(delivery, FeedAndHarvest):
            return self._judge_pumps(delivery, asked, holds)
        verdict = Verdict(self.at_rest(delivery), held=True) if holds else Verdict(asked)
        return self._keep_gas_flowing(delivery, verdict) if isinstance(delivery, GasBlend) else verdict

    def at_rest(self, delivery: Delivery) -> dict[str, float]:
        """A flow stops, even if its safe value is not zero. A gas blend, and all else, goes to its safe values."""
        stops = () if isinstance(delivery, GasBlend) else self._flows
        return {name: 0.0 if name in stops else self._outputs[name].plan.safe for name in delivery.outputs}

    def _judge_pumps(self, pumps: FeedAndHarvest, asked: Mapping[str, float], holds: Sequence[Hold]) -> Verdict:
        harvest = self._outputs[pumps.harvest]
        failing = bool(harvest.problem) or not harvest.has_confirmed
        if not holds and not failing:
            return Verdict(asked)
        # A failing harvest is still asked for its flow: that it can stand still would not show that it works.
        goes_on = all(hold.keep_harvest and pumps.harvest not in hold.outputs for hold in holds)
        outputs = {**dict.fromkeys(pumps.feeds, 0.0), pumps.harvest: asked[pumps.harvest] if goes_on else 0.0}
        feeds, is_free = (
            [self._outputs[name] for name in pumps.feeds],
            not any(pumps.harvest in hold.outputs for hold in holds),
        )
        if is_free and any(asked[feed.name] != feed.plan.safe for feed in feeds):
            unstoppable = sum(feed.confirmed for feed in feeds if feed.problem)
            outputs[pumps.harvest] = max(outputs[pumps.harvest], unstoppable * pumps.harvest_ratio)
        if harvest.problem and any(asked[name] > 0 for name in pumps.feeds):
            stopped = " and ".join(pumps.feeds) + (" are" if len(feeds) > 1 else " is")
            return Verdict(outputs, True, f"{stopped} stopped, because {pumps.harvest} cannot be confirmed")
        return Verdict(outputs, True)

    def _keep_gas_flowing(self, blend: GasBlend, verdict: Verdict) -> Verdict:
        air, oxygen = self._outputs[blend.air], self._outputs[blend.oxygen]
        if not air.problem:
            if air.tried.is_set():
                self._oxygen_with_air[blend.oxygen] = oxygen.wanted
            return verdict
        kept = self._oxygen_with_air.get(blend.oxygen, 0.0)
        if verdict.outputs[blend.oxygen] > 0 or not kept:
            return verdict
        problem = f"{blend.oxygen} is kept open at {kept:.3g} L/min, because {blend.air} cannot be confirmed"
        return Verdict({**verdict.outputs, blend.oxygen: kept}, verdict.held, problem)
