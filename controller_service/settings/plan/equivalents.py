"""Signals in which a set point can be given, though a controller follows it in another."""

from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from controller_service.control.controller import Infeasible
from controller_service.control.reference import Reference, Transition

_DIGITS = 5


@dataclass(frozen=True)
class Equivalent:
    """`signal` = `factor` × `followed`."""

    signal: str
    unit: str
    followed: str
    factor: float

    def to_followed(self, transition: Transition) -> Transition:
        return _scaled(transition, 1 / self.factor)

    def reference(self, followed: Reference) -> Reference:
        moves = tuple(_scaled(each, self.factor) for each in followed.transitions)
        return Reference(followed.initial * self.factor, moves)

    def refusal(self, asked: Transition, refused: Infeasible) -> Infeasible:
        """Restate a controller's refusal in this signal. Its reason is kept in its own terms."""
        target, nearest = f"{asked.target:g} {self.unit}", None
        what = f"be held at {target}" if asked.origin == asked.target else f"reach {target} in {asked.duration_h:g} h"
        text = f"{self.signal} cannot {what}."
        if refused.nearest:
            nearest = replace(
                asked, target=self._nearest(asked, refused.nearest), duration_h=refused.nearest.duration_h
            )
            text += (
                f" The nearest feasible transition is to {nearest.target:g} {self.unit} in {nearest.duration_h:g} h."
            )
        return Infeasible(f"{text} (As {self.followed}: {refused})", nearest)

    def _nearest(self, asked: Transition, nearest: Transition) -> float:
        """Round toward the feasible side, so that the suggestion is accepted when it is typed back in."""
        if nearest.target == self.to_followed(asked).target:
            return asked.target
        target = nearest.target * self.factor
        rounding = ROUND_CEILING if target > asked.target else ROUND_FLOOR
        return float(Context(prec=_DIGITS, rounding=rounding).create_decimal(target))


def _scaled(transition: Transition, factor: float) -> Transition:
    return replace(transition, origin=transition.origin * factor, target=transition.target * factor)
