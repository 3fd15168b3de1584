"""The pumps of a continuous culture, and what each does when another fails."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from process_models.equipment.conduct import GateResult, Level, OutputState, Situation, Trip
from process_models.equipment.delivery import Delivery, Exchange, OutputRole, require_balance

_ML_PER_MIN_IN_L_PER_H = 1000 / 60
_CATCH_UP = 1.1  # of the most that a silent feed may bring, while the gauge shows the vessel filling


@dataclass(frozen=True)
class FeedAndHarvest(Delivery):
    """A dilution rate from two pumps that keep the working volume constant."""

    dilution_rate: str
    feed: str
    harvest: str
    volume: float  # L
    harvest_ratio: float = 1.0  # above 1 where a dip tube sets the level

    @cached_property
    def feeds(self) -> tuple[str, ...]:
        return (self.feed,)

    @cached_property
    def inputs(self) -> Mapping[str, str]:
        return {self.dilution_rate: "1/h"}

    @cached_property
    def outputs(self) -> Mapping[str, str]:
        return {self.feed: "mL/min", self.harvest: "mL/min"}

    @property
    def roles(self) -> Mapping[str, OutputRole]:
        return {**dict.fromkeys(self.feeds, OutputRole.FEED), self.harvest: OutputRole.HARVEST}

    @property
    def exchange(self) -> Exchange:
        return Exchange(self.dilution_rate, self.feeds, self.harvest, self.volume, self.harvest_ratio > 1)

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        flow = inputs[self.dilution_rate] * self.volume * _ML_PER_MIN_IN_L_PER_H
        return {self.feed: flow, self.harvest: flow * self.harvest_ratio}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        return {self.dilution_rate: outputs[self.feed] / (self.volume * _ML_PER_MIN_IN_L_PER_H)}

    def check_safe(self, name: str, safe: Mapping[str, float]) -> None:
        require_balance(self, name, safe)

    def makes_room(self, situation: Situation) -> bool:
        trips = situation.trips_of(self.outputs)
        return bool(trips) and _spares(trips, self.harvest)

    def conduct(self, asked: Mapping[str, float], situation: Situation) -> GateResult:
        """No pump runs on alone, and the partner of one that is silent keeps in step with it."""
        trips = situation.trips_of(asked)
        harvest, feeds = situation.outputs[self.harvest], [situation.outputs[name] for name in self.feeds]
        harvest_fails = harvest.problem or not harvest.has_confirmed
        feed_fails = any(each.problem and not each.diverted for each in feeds)
        if not (trips or harvest_fails or feed_fails):
            return GateResult(asked)
        feeding = not harvest_fails and all(each.keep_feed and not each.stops_any(self.feeds) for each in trips)
        # A failing harvest is still asked for its flow: that it can stand still would not show that it works.
        harvesting = _spares(trips, harvest.name)
        outputs = {name: asked[name] if feeding else 0.0 for name in self.feeds}
        outputs[harvest.name] = asked[harvest.name] if harvesting else 0.0
        if feed_fails:
            outputs |= self._follow_feeds(situation, outputs, trips)
        elif harvest.problem and situation.level is Level.LOW and not situation.halted:
            outputs |= self._replace_harvest(situation, trips)
        problem, stage = self._in_words(situation, asked, outputs)
        return GateResult(outputs, not feeding, problem, stage)

    def _follow_feeds(
        self, situation: Situation, allowed: Mapping[str, float], trips: Sequence[Trip]
    ) -> dict[str, float]:
        """A silent feed is asked for nothing new but to stop, so that what it does stays known."""
        feeds, outputs = [situation.outputs[name] for name in self.feeds], dict(allowed)
        if any(allowed[each.name] not in (0, each.safe) for each in feeds):
            outputs |= {each.name: each.confirmed for each in feeds if each.is_silent or not each.problem}
        barring = [each for each in trips if self.harvest in each.outputs and not each.yields]
        if situation.halted or barring:
            return outputs
        inflow = sum(each.confirmed if each.problem else outputs[each.name] for each in feeds)
        if situation.level is Level.HIGH:
            inflow = _CATCH_UP * sum(each.possible[1] if each.problem else outputs[each.name] for each in feeds)
        matched = min(inflow * self.harvest_ratio, situation.outputs[self.harvest].span[1])
        making_room = allowed[self.harvest] if trips else 0.0
        return outputs | {self.harvest: 0.0 if situation.level is Level.LOW else max(matched, making_room)}

    def _replace_harvest(self, situation: Situation, trips: Sequence[Trip]) -> dict[str, float]:
        """The gauge shows that a silent harvest runs on, so the feed cannot flood the vessel by matching it."""
        if len(self.feeds) > 1 or any(each.stops_any(self.feeds) for each in trips):  # a blend's shares are not known
            return {}
        return {
            self.feed: min(
                situation.outputs[self.harvest].confirmed / self.harvest_ratio, situation.outputs[self.feed].span[1]
            )
        }

    def _in_words(
        self, situation: Situation, asked: Mapping[str, float], outputs: Mapping[str, float]
    ) -> tuple[str, str]:
        harvest, feeds = situation.outputs[self.harvest], [situation.outputs[name] for name in self.feeds]
        failing = [each for each in feeds if each.problem]
        running = [each for each in (*feeds, harvest) if each.may_be_running and not each.diverted]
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
            if situation.level is None and outputs[harvest.name] > 0:
                choice = "keeps up with it, against flooding. If the feed has died, the vessel is being drained"
            elif situation.halted or situation.level is None:
                choice = "does not keep up, so the vessel may fill. Switch the feed off at the bench, and record that"
            else:
                choice = "follows the vessel's gauge"
            stage = "feed stop" if situation.halted else "feed"
            return f"{cause}, and may still be running at {flow}. {harvest.name} {choice}", stage
        names, verb = " and ".join(self.feeds), "are" if len(feeds) > 1 else "is"
        doing = "following the vessel's gauge" if any(outputs[name] for name in self.feeds) else "stopped"
        risk = f". It may still be running at {_rate(harvest)}, and draining the vessel" if running else ""
        return f"{names} {verb} {doing}, because {harvest.name} cannot be confirmed{risk}", "harvest"


def _spares(trips: Sequence[Trip], harvest: str) -> bool:
    return all(each.keep_harvest and harvest not in each.outputs for each in trips)


def _rate(output: OutputState) -> str:
    """Return at what a pump may be running."""
    rate = f"{output.confirmed:.3g}" if output.confirmed else f"up to {output.possible[1]:.3g}"
    return f"{rate} {output.unit}"


@dataclass(frozen=True, kw_only=True)
class BlendedFeed(FeedAndHarvest):
    """A dilution rate and a feed concentration. `feed` pumps a concentrate, and `diluent` the medium without it."""

    concentration: str
    diluent: str
    strength: float  # of the concentrate
    unit: str

    @cached_property
    def feeds(self) -> tuple[str, ...]:
        return (self.feed, self.diluent)

    @cached_property
    def inputs(self) -> Mapping[str, str]:
        return {**super().inputs, self.concentration: self.unit}

    @cached_property
    def outputs(self) -> Mapping[str, str]:
        return dict.fromkeys((*self.feeds, self.harvest), "mL/min")

    def to_outputs(self, inputs: Mapping[str, float]) -> dict[str, float]:
        flows, share = super().to_outputs(inputs), inputs[self.concentration] / self.strength
        return {**flows, self.feed: share * flows[self.feed], self.diluent: (1 - share) * flows[self.feed]}

    def to_inputs(self, outputs: Mapping[str, float]) -> dict[str, float]:
        total = outputs[self.feed] + outputs[self.diluent]
        concentration = self.strength * outputs[self.feed] / total if total else 0.0
        return {**super().to_inputs({self.feed: total}), self.concentration: concentration}

    def check_limit(self, name: str, value: float) -> None:
        if name == self.concentration and not 0 <= value <= self.strength:
            raise ValueError(f"a blend can only give from 0 to {self.strength:g} {self.unit}")
