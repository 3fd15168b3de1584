"""The linearising controller's keys."""

from typing import Annotated, TypeAlias

from pydantic import Field

from controller_service.control.controller import ControllerSettings
from controller_service.control.linearising.controller import LinearisingController, LinearisingTuning
from controller_service.control.linearising.law import LinearisingLaw
from controller_service.control.linearising.observer import ModelCopy
from controller_service.core.key_errors import at_key, look_up
from controller_service.loop_spec import LoopSpec
from drivers.settings import in_unit
from process_models.model import Model
from process_models.symbolic import pack

_Hours: TypeAlias = Annotated[float, in_unit("h"), Field(gt=0)]


class LinearisingSettings(ControllerSettings):
    """Gives one of the model's states or outputs a linear response to its set point."""

    output: str
    """The state or output of the model that it steers."""
    input: str
    """The input that it moves."""
    time_constants: list[_Hours]
    """Of the response; as many as the relative degree."""
    integral_time: _Hours | None = None
    """Over which an offset from errors in the model is learned. Without it there is no integral action."""
    correction_time: _Hours = 0.5
    """Over which the copy of the model follows the measurements."""
    margin: Annotated[float, Field(gt=0, lt=0.5)] = 0.02
    """The least share of its effect at the start that the input is to keep."""
    linear: bool = False
    """Use the law of the model linearised at the start."""

    def build(self, spec: LoopSpec) -> LinearisingController:
        model = self._model(spec)
        measured = tuple(each.name for each in model.observables if each.name in spec.measurements)
        if not measured:
            raise ValueError(f"this needs a measurement of one of {', '.join(each.name for each in model.observables)}")
        with at_key("time_constants"):
            if any(hours < 2 * spec.period_h for hours in self.time_constants):
                raise ValueError("each must be at least two periods of the loop")
        start = pack(model.start(spec.initial, spec.parameters), model.states), pack(spec.initial, model.inputs)
        pairing = self.output, self.input
        law = LinearisingLaw(model, spec.parameters, *pairing, self.time_constants, start, linear=self.linear)
        copy = ModelCopy(model, spec.parameters, start, measured, self.output, self.correction_time)
        tuning = LinearisingTuning(tuple(self.time_constants), self.integral_time, self.margin)
        return LinearisingController(spec, model, pairing, measured, law, copy, tuning)

    def _model(self, spec: LoopSpec) -> Model:
        """Return the lumped model if that has the output."""
        if not spec.model.states:
            raise ValueError("this controller needs a [model]")
        models = {each.name: model for model in (spec.full_model, spec.model) if model for each in model.observables}
        with at_key("output"):
            model = look_up(self.output, models, "state or output of the model")
        with at_key("input"):
            movable = {each.name: each for each in model.inputs if each.name in spec.limits}
            look_up(self.input, movable, "input of the model that can be moved")
        return model
