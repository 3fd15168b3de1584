"""What the gate lets through of what is asked of a delivery."""

from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

from controller_service.runtime.io.writer import Output
from process_models.equipment.delivery import Delivery, FeedAndHarvest, GasBlend

_CATCH_UP = 1.1  # of the most that a silent feed may bring, while the gauge shows the vessel filling


class Hold(NamedTuple):
    """Outputs that must stand still."""

    outputs: Collection[str]
    keep_harvest: bool = False  # whether the harvest of a feed among them goes on
    spares_trials: bool = False  # whether a pump may still be run from a beaker into a cup
    keep_feed: bool = False  # whether the feed of a harvest among them goes on
    yields: bool = False  # whether a harvest among them still keeps up with a feed that cannot be stopped


class Finding(NamedTuple):
    """The state of one alarm, and what is held because of it."""

    alarm_id: str
    cause: str = ""  # with a hold, it follows "Stopped ...:"; without one, it is the whole message
    hold: Hold | None = None
    stopped: str = ""  # the held outputs in other words than their names


class Level(Enum):
    """What the vessel's gauge shows, next to the working volume."""

    LOW = auto()
    NORMAL = auto()
    HIGH = auto()


class Verdict(NamedTuple):
    outputs: Mapping[str, float]
    held: bool = False  # whether the delivery's inputs are out of their owner's hands
    problem: str = ""  # what a failed output has led to
    stage: str = ""  # of that alarm


class Interlocks:
    """The holds that are in force, and the rules between the outputs of one delivery, which always are."""

    def __init__(self, outputs: Mapping[str, Output], flows: Collection[str], highest: Mapping[str, float]) -> None:
        self.holds: Sequence[Hold] = ()
        self.level: Level | None = None
        self.halted = False  # whether a person has asked for the safe values, which then outrank a pump's partner
        self._outputs = outputs
        self._flows = flows
        self._highest = highest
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

    def lets_harvest_run(self, delivery: Delivery) -> bool:
        holds = [hold for hold in self.holds if _names(hold, delivery.outputs)]
        return isinstance(delivery, FeedAndHarvest) and bool(holds) and _spares(holds, delivery.harvest)

    def state(self) -> dict[str, Any]:
        return {"oxygen_with_air": dict(self._oxygen_with_air)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._oxygen_with_air = {**state.get("oxygen_with_air", {}), **self._oxygen_with_air}

    def _judge_pumps(self, pumps: FeedAndHarvest, asked: Mapping[str, float], holds: Sequence[Hold]) -> Verdict:
        harvest, feeds = self._outputs[pumps.harvest], [self._outputs[name] for name in pumps.feeds]
        harvest_fails = harvest.problem or not harvest.has_confirmed
        feed_fails = any(each.problem and not each.into_cup for each in feeds)
        if not (holds or harvest_fails or feed_fails):
            return Verdict(asked)
        feeding = not harvest_fails and all(each.keep_feed and not _names(each, pumps.feeds) for each in holds)
        # A failing harvest is still asked for its flow: that it can stand still would not show that it works.
        harvesting = _spares(holds, harvest.name)
        outputs = {name: asked[name] if feeding else 0.0 for name in pumps.feeds}
        outputs[harvest.name] = asked[harvest.name] if harvesting else 0.0
        if feed_fails:
            outputs |= self._follow_feeds(pumps, outputs, holds)
        elif harvest.problem and self.level is Level.LOW and not self.halted:
            outputs |= self._replace_harvest(pumps, holds)
        problem, stage = self._pumps_in_words(pumps, asked, outputs)
        return Verdict(outputs, not feeding, problem, stage)

    def _follow_feeds(
        self, pumps: FeedAndHarvest, allowed: Mapping[str, float], holds: Sequence[Hold]
    ) -> dict[str, float]:
        """A silent feed is asked for nothing new but to stop, so that what it does stays known."""
        feeds, outputs = [self._outputs[name] for name in pumps.feeds], dict(allowed)
        if any(allowed[each.name] not in (0, each.plan.safe) for each in feeds):
            outputs |= {each.name: each.confirmed for each in feeds if each.is_silent or not each.problem}
        barring = [each for each in holds if pumps.harvest in each.outputs and not each.yields]
        if self.halted or barring:
            return outputs
        inflow = sum(each.confirmed if each.problem else outputs[each.name] for each in feeds)
        if self.level is Level.HIGH:
            inflow = _CATCH_UP * sum(each.possible.high if each.problem else outputs[each.name] for each in feeds)
        matched = min(inflow * pumps.harvest_ratio, self._highest[pumps.harvest])
        making_room = allowed[pumps.harvest] if holds else 0.0
        return outputs | {pumps.harvest: 0.0 if self.level is Level.LOW else max(matched, making_room)}

    def _replace_harvest(self, pumps: FeedAndHarvest, holds: Sequence[Hold]) -> dict[str, float]:
        """The gauge shows that a silent harvest runs on, so the feed cannot flood the vessel by matching it."""
        if len(pumps.feeds) > 1 or any(_names(each, pumps.feeds) for each in holds):  # a blend's shares are not known
            return {}
        return {
            pumps.feed: min(self._outputs[pumps.harvest].confirmed / pumps.harvest_ratio, self._highest[pumps.feed])
        }

    def _pumps_in_words(
        self, pumps: FeedAndHarvest, asked: Mapping[str, float], outputs: Mapping[str, float]
    ) -> tuple[str, str]:
        harvest, feeds = self._outputs[pumps.harvest], [self._outputs[name] for name in pumps.feeds]
        failing = [each for each in feeds if each.problem]
        running = [each for each in (*feeds, harvest) if each.may_be_running and not each.into_cup]
        if not (running or ((failing or harvest.problem) and any(asked[each.name] > 0 for each in feeds))):
            return "", ""
        if failing and harvest.problem:
            names = " and ".join(each.name for each in (*failing, harvest))
            doing = " and ".join(f"{each.name} at {_rate(each)}" for each in running)
            risk = f"may still be running: {doing}. If only one has died, the vessel floods or drains"
            return f"{names} cannot be confirmed, and {risk if running else 'last stood still'}", "both"
        if failing:
            cause = f"{' and '.join(each.name for each in failing)} cannot be confirmed"
            if not running:
                return f"{harvest.name} is stopped, because {cause} and last stood still", "feed still"
            flow = " and ".join(map(_rate, running))
            if self.level is None and outputs[harvest.name] > 0:
                choice = "keeps up with it, against flooding. If the feed has died, the vessel is being drained"
            elif self.halted or self.level is None:
                choice = "does not keep up, so the vessel may fill. Switch the feed off at the bench, and record that"
            else:
                choice = "follows the vessel's gauge"
            stage = "feed stop" if self.halted else "feed"
            return f"{cause}, and may still be running at {flow}. {harvest.name} {choice}", stage
        names, verb = " and ".join(pumps.feeds), "are" if len(feeds) > 1 else "is"
        doing = "following the vessel's gauge" if any(outputs[name] for name in pumps.feeds) else "stopped"
        risk = f". It may still be running at {_rate(harvest)}, and draining the vessel" if running else ""
        return f"{names} {verb} {doing}, because {harvest.name} cannot be confirmed{risk}", "harvest"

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


def _spares(holds: Sequence[Hold], harvest: str) -> bool:
    return all(each.keep_harvest and harvest not in each.outputs for each in holds)


def _rate(output: Output) -> str:
    """Return at what a pump may be running."""
    rate = f"{output.confirmed:.3g}" if output.confirmed else f"up to {output.possible.high:.3g}"
    return f"{rate} {output.plan.unit}"


def _names(hold: Hold, outputs: Collection[str]) -> bool:
    return any(name in hold.outputs for name in outputs)
