"""Set points as functions of time."""

from bisect import bisect_right
from dataclasses import dataclass, replace

from process_models.model import Expression


def smooth_step(progress: Expression) -> Expression:
    """Rise from 0 to 1 with no slope at either end, so that the feedforward starts and ends without a jump."""
    return progress**2 * (3 - 2 * progress)


def smooth_step_slope(progress: Expression) -> Expression:
    """Return the derivative of `smooth_step`."""
    return 6 * progress * (1 - progress)


@dataclass(frozen=True)
class Transition:
    """A move of a set point: smooth, or along a straight line.

    >>> Transition(20.0, 30.0, duration_h=2.0, linear=True).at(0.5)
    (22.5, 5.0)
    """

    origin: float
    target: float
    duration_h: float
    start_h: float = 0.0
    linear: bool = False

    @property
    def end_h(self) -> float:
        return self.start_h + self.duration_h

    def at(self, time_h: float) -> tuple[float, float]:
        """Return the set point and its slope per hour."""
        if time_h >= self.end_h:
            return self.target, 0.0
        if time_h < self.start_h:
            return self.origin, 0.0
        share, slope = self.shape((time_h - self.start_h) / self.duration_h)
        change = self.target - self.origin
        return self.origin + change * share, change * slope / self.duration_h

    def delayed(self, hours: float) -> "Transition":
        """Return it with a later start."""
        return replace(self, start_h=self.start_h + hours)

    def shape(self, progress: Expression) -> tuple[Expression, Expression]:
        """Return the share of the change that is made at this share of the duration, and its derivative."""
        return (progress, 1.0) if self.linear else (smooth_step(progress), smooth_step_slope(progress))


@dataclass(frozen=True)
class Reference:
    """A set point that is held except during its transitions, which are in order and do not overlap.

    >>> reference = Reference(20.0, (Transition(20.0, 30.0, duration_h=2.0, start_h=1.0),))
    >>> [reference.at(hour)[0] for hour in (0, 2, 5)]
    [20.0, 25.0, 30.0]
    """

    initial: float
    transitions: tuple[Transition, ...] = ()

    def latest(self, time_h: float) -> Transition | None:
        """Return the last transition to have begun by `time_h`."""
        begun = bisect_right(self.transitions, time_h, key=lambda transition: transition.start_h)
        return self.transitions[begun - 1] if begun else None

    def cut_at(self, time_h: float) -> "Reference":
        """Return it without the transitions that have not begun by then."""
        under_way = self.latest(time_h)
        return Reference(self.initial, (under_way,) if under_way else ())

    def at(self, time_h: float) -> tuple[float, float]:
        """Return the set point and its slope per hour."""
        transition = self.latest(time_h)
        return transition.at(time_h) if transition else (self.initial, 0.0)
