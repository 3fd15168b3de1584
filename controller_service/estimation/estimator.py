"""What the runtime asks of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from controller_service.core.curves import Curves
from controller_service.loop_spec import LoopSpec
from drivers.settings import Settings


class Estimator(ABC):
    """Infers what is not measured, with explicit state. It does no I/O.

    It steps in every cycle of a run, in any mode. A plug-in's is called in a thread, and may take 5 s. One that fails
    starts again from the state that it was built with.

    >>> class Smoother(Estimator):
    ...     needs, signals = ("ph",), {"estimate.ph": ""}
    ...     ph = 7.0
    ...
    ...     def step(self, elapsed_h, applied, measured):
    ...         self.ph += (measured.get("ph", self.ph) - self.ph) * min(elapsed_h / 0.5, 1)
    ...         return {"estimate.ph": self.ph}
    ...
    ...     def state(self):
    ...         return {"ph": self.ph}
    ...
    ...     def restore(self, state):
    ...         self.ph = state["ph"]
    >>> Smoother().step(0.25, {}, {"ph": 6.0})
    {'estimate.ph': 6.5}
    """

    needs: tuple[str, ...]  # the measurements that it uses
    signals: Mapping[str, str]  # what it reports, as "estimate.NAME" and "estimate_sd.NAME": unit by name
    vectors: tuple[str, ...] = ()  # further estimates, which are lists: controllers get them, the historian does not

    @abstractmethod
    def step(self, elapsed_h: float, applied: Mapping[str, float], measured: Mapping[str, float]) -> dict[str, Any]:
        """Move on by `elapsed_h`, over which the inputs averaged `applied`, and return the signals and vectors.

        `measured` holds only new, good measurements, so any of them may be missing. `applied` also has the set
        points, as `setpoint.NAME`.
        """

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """Return all that it remembers, as values that JSON can hold."""

    @abstractmethod
    def restore(self, state: Mapping[str, Any]) -> None:
        """Go back to what `state` returned."""

    def diagnose(self) -> Mapping[str, str]:
        """Return what its last step shows to be wrong: a message, or "", for each kind of alarm."""
        return {}

    def is_credible(self, measured: Mapping[str, float]) -> bool:
        """Return whether a state from a checkpoint can be believed, given these readings. If not, it starts again."""
        return True

    def curves(self) -> list[Curves]:
        """Return what there is to draw, such as a profile."""
        return []


class EstimatorSettings(Settings, ABC):
    """The keys of an `estimator` table. The entry point group `fermentd.estimators` lists these classes.

    `build` is also called by `fermentd check`, so it does no I/O. Each call returns a new estimator.

        class SmootherSettings(EstimatorSettings):
            lag: Annotated[float, in_unit("h"), Field(gt=0)] = 0.5

            def build(self, spec):
                look_up("ph", spec.measurements, "measurement")
                return Smoother(self.lag)
    """

    @abstractmethod
    def build(self, spec: LoopSpec) -> Estimator:
        """Make the estimator, or raise a ValueError that says what does not fit."""
