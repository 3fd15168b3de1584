"""The model that a config's formulas make."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from controller_service.core.formulas import BoundFormula
from controller_service.core.formulas.symbolic import on_symbols
from process_models.model import Model, Symbols, Variable


@dataclass(eq=False)
class EquationModel(Model):
    """Each variable is in the unit that the config wrote it in. It holds plain data, so equal models pickle alike."""

    states: tuple[Variable, ...] = ()
    inputs: tuple[Variable, ...] = ()
    parameters: tuple[Variable, ...] = ()
    outputs: tuple[Variable, ...] = ()
    output_formulas: Mapping[str, BoundFormula] = field(default_factory=dict)  # each after those that it reads
    rate_formulas: Mapping[str, BoundFormula] = field(default_factory=dict)  # in the state's unit per hour
    absolute_divisors: tuple[Variable, ...] = ()  # parameters in degC or degF that were probably meant as steps

    def rates(self, at: Symbols) -> Symbols:
        at = self.observe(at)
        return {name: on_symbols(formula.expression, at) for name, formula in self.rate_formulas.items()}

    def derive(self, at: Symbols) -> Symbols:
        known = dict(at)
        for name, formula in self.output_formulas.items():
            known[name] = on_symbols(formula.expression, known)
        return {each.name: known[each.name] for each in self.outputs}

    @property
    def unused_parameters(self) -> list[str]:
        read = {name for each in (*self.output_formulas.values(), *self.rate_formulas.values()) for name in each.names}
        return [each.name for each in self.parameters if each.name not in read]
