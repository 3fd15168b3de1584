"""A formula as it is written, and one that is ready to be evaluated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from controller_service.core.formulas.binding import Binder, in_unit
from controller_service.core.formulas.expressions import Evaluator, Expression, evaluator
from controller_service.core.formulas.syntax import FormulaError, Node, Parser
from controller_service.core.formulas.unit_algebra import KELVIN, Unit
from drivers.units import check_unit


@dataclass(frozen=True)
class BoundFormula:
    """A formula whose names and units are checked. `evaluate(values)` gives NaN where there is no finite result."""

    names: tuple[str, ...]
    unit: str
    operand_unit: str  # what to tell formulas that read this one: `unit`, but delta_degC for a difference in degC
    is_condition: bool  # it gives 1 or 0
    expression: Expression
    evaluate: Evaluator = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "evaluate", evaluator(self.expression))

    def __reduce__(self) -> tuple[object, ...]:
        """Leave out the closures, which cannot be sent to another process."""
        return BoundFormula, (self.names, self.unit, self.operand_unit, self.is_condition, self.expression)


@dataclass(frozen=True)
class Formula:
    """A formula that is well formed. Its `names` are in the order in which they first appear."""

    text: str
    names: tuple[str, ...]
    _tree: Node = field(repr=False, compare=False)

    def bind(self, units: Mapping[str, str], result_unit: str | None = None) -> BoundFormula:
        """Return the formula for values in these `units`, by name. Its result is in `result_unit`, if that is given.

        Raises:
            FormulaError: a name is unknown, or units disagree.
        """
        term = Binder(self.text, units).term(self._tree)
        try:
            if result_unit is None:
                unit = KELVIN if term.counts and term.count != 1 else term.unit
            else:
                unit = Unit.of(result_unit if result_unit in units.values() else check_unit(result_unit))
            if "percent" in unit.powers and "percent" not in term.unit.powers and _has_factor(self._tree, 100):
                raise ValueError(
                    "the result is converted to % for you, so this would be 100 times too large; leave out * 100"
                )
            term = in_unit(term, unit)
        except ArithmeticError:
            raise FormulaError("the result is too large or too small for its unit") from None
        except ValueError as error:
            raise FormulaError(str(error)) from None
        steps = (
            each for each in ("delta_degC", "delta_degF") if term.counts == (0,) and Unit.of(each).size == unit.size
        )
        is_condition = term.is_condition and not unit.powers
        return BoundFormula(self.names, str(unit), next(steps, str(unit)), is_condition, term.expression)

    def absolute_divisors(self, units: Mapping[str, str]) -> Iterator[str]:
        """Yield each name in degC or degF that divides a temperature difference of which it is no part.

        That is valid, but the `width` of `(t - optimum) / width` then counts from absolute zero.
        """
        binder = Binder(self.text, units)
        for above, below in (node.operands for node in self._tree.walk() if node.kind == "/"):
            if any(binder.term(each).counts[:1] == (0,) for each in _factors(above) if each.kind != "number"):
                names = {each.word for each in _factors(below) if each.kind == "name"}
                names -= {each.word for each in above.walk()}
                yield from (name for name in names if Unit.of(units[name]).zero)


def parse(text: str) -> Formula:
    """Read a formula, or raise FormulaError."""
    tree = Parser(text).tree()
    return Formula(text, tuple(dict.fromkeys(node.word for node in tree.walk() if node.kind == "name")), tree)


def in_order(formulas: Mapping[str, Formula]) -> list[str]:
    """Return the formulas' names, each after those that it reads, or raise FormulaError for a circle."""
    reads = {name: [each for each in formula.names if each in formulas] for name, formula in formulas.items()}
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise FormulaError(f"a formula cannot depend on itself, but these form a circle: {circle}") from None


def _factors(node: Node) -> Iterator[Node]:
    if node.kind not in ("*", "**", "negative"):
        yield node
        return
    for each in node.operands[: 2 if node.kind == "*" else 1]:
        yield from _factors(each)


def _has_factor(node: Node, number: float) -> bool:
    if node.kind in ("*", "/"):
        return any(_has_factor(each, number) for each in node.operands[: 2 if node.kind == "*" else 1])
    return node.kind == "number" and node.number == number and not node.word
