"""A simulated plant in the units of the model that it stands for, where one of the two is typed as equations."""

from collections.abc import Mapping
from dataclasses import replace

from drivers.units import UnitError, conversion_in_reactor
from process_models.model import Model, Symbols, Variable


class Converted(Model):
    """Another model, with some of its variables in other units."""

    def __init__(self, inner: Model, units: Mapping[str, str]) -> None:
        self.inner = inner
        self._conversions: dict[str, tuple[float, float]] = {}  # scale and offset, from the inner model's unit
        self.states, self.inputs, self.parameters, self.outputs = (
            tuple(self._declare(each, units.get(each.name, each.unit)) for each in group)
            for group in (inner.states, inner.inputs, inner.parameters, inner.outputs)
        )
        self.amount, self.culture_names, self.longest_step_h = inner.amount, inner.culture_names, inner.longest_step_h

    def rates(self, at: Symbols) -> Symbols:
        rates = self.inner.rates(self._inward(at))
        return {name: rate * self._conversions.get(name, (1.0,))[0] for name, rate in rates.items()}

    def derive(self, at: Symbols) -> Symbols:
        return self.outward(self.inner.derive(self._inward(at)))

    def sensed(self, at: Symbols) -> Symbols:
        return self.outward(self.inner.sensed(self._inward(at)))

    def start(self, given: Mapping[str, float], parameters: Mapping[str, float]) -> Symbols:
        return self.outward(self.inner.start(self._inward(given), self._inward(parameters)))

    def _declare(self, variable: Variable, unit: str) -> Variable:
        if unit == variable.unit:
            return variable
        try:
            scale, offset = self._conversions[variable.name] = conversion_in_reactor(variable.unit, unit)
        except UnitError:
            raise ValueError(
                f"this has '{variable.name}' in {variable.unit or 'no unit'}, but the model that it stands for in "
                f"{unit or 'no unit'}; a name stands for one quantity, so rename it in the equations or mend its unit"
            ) from None
        default, low, high = (each * scale + offset for each in (variable.default, variable.low, variable.high))
        return replace(variable, unit=unit, default=default, low=low, high=high)

    def _inward(self, values: Symbols) -> Symbols:
        known = self._conversions.items()
        return {
            **values,
            **{name: (values[name] - offset) / scale for name, (scale, offset) in known if name in values},
        }

    def outward(self, values: Symbols) -> Symbols:
        known = self._conversions.items()
        return {**values, **{name: values[name] * scale + offset for name, (scale, offset) in known if name in values}}


def in_units_of(model: Model, believed: Mapping[str, str]) -> Model:
    """Return the model with these units, by name. One with a profile or a step of its own is left as it is."""
    variables = (*model.states, *model.inputs, *model.parameters, *model.outputs)
    differs = any(believed.get(each.name, each.unit) != each.unit for each in variables)
    is_plain = type(model).advance is Model.advance and all(each.size == 1 for each in variables)
    return Converted(model, believed) if differs and is_plain and model.starts == model.states else model
