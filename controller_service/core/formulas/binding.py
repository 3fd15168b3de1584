"""A formula's tree and the units of its names, to arithmetic on plain floats.

Values stay in their own units until they meet another. Temperatures also carry a count of the absolute temperatures
that were summed in them: 1 for a temperature or a mean of several, 0 for a difference. That says how often a
conversion adds the scale's offset. '2 degC' or a signal in K can be either, so there is a list, the likeliest first.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

from controller_service.core.formulas.expressions import Expression, Operation, apply, rescaled, tidy
from controller_service.core.formulas.syntax import COMPARISONS, Node, error_at
from controller_service.core.formulas.unit_algebra import KELVIN, PLAIN, Unit
from controller_service.core.key_errors import look_up
from drivers.units import UnitError, check_unit

_COLDEST = 150.0  # K; a smaller number of kelvins is likelier a step than a temperature
_MOST_COUNTS = 4
_HYPHENATED = re.compile(r"[\w.]+(?:-[\w.]+)*")


@dataclass(frozen=True)
class Term:
    """A part of a formula, with its unit."""

    expression: Expression
    unit: Unit = PLAIN
    counts: tuple[float, ...] = ()  # only of a temperature
    degree: float = 0.0  # of anything else: its power of absolute temperature, for a product that is one again
    is_condition: bool = False

    @property
    def bare_number(self) -> float | None:
        """The number, if this is one without a unit; of a choice between such numbers, the largest."""
        return _number(self.expression) if self.unit == PLAIN else None

    @property
    def count(self) -> float:
        """The likeliest count."""
        return next((count for count in self.counts if count in (0, 1)), self.counts[0])

    def __str__(self) -> str:
        if self.counts and self.count != 1:
            return "a temperature difference" if self.count == 0 else "a sum or multiple of temperatures"
        return f"a temperature in {self.unit}" if self.counts else str(self.unit) or "a plain number"


class Binder:
    """Checks the names and units of one formula."""

    def __init__(self, text: str, units: Mapping[str, str]) -> None:
        self._text = text
        self._units = units

    def term(self, node: Node) -> Term:
        """Return a part of the formula, or raise FormulaError."""
        operands = list(map(self.term, node.operands))
        try:
            term = _operation(node.kind, operands) if operands else self._leaf(node)
            if isinstance(term.expression, float) and not math.isfinite(term.expression):
                raise ArithmeticError
        except ArithmeticError:
            raise error_at(self._text, node.start, node.end, "this is too large, or has no value") from None
        except ValueError as error:
            raise error_at(self._text, node.start, node.end, str(error)) from None
        return term

    def _leaf(self, node: Node) -> Term:
        if node.kind == "name":
            self._check_hyphens(node)
            unit = Unit.of(look_up(node.word, self._units, "name"))
            counts = (0,) if unit.is_difference else (1,) if unit.zero else (1, 0)
            return Term(node.word, unit, counts if unit.is_temperature else ())
        if not node.word:
            return Term(node.number)
        unit = Unit.of(node.word if node.word in self._units.values() else check_unit(node.word))
        counts = (0,) if unit.is_difference else (1, 0) if unit.zero or abs(node.number) >= _COLDEST else (0, 1)
        return Term(node.number, unit, counts if unit.is_temperature else ())

    def _check_hyphens(self, node: Node) -> None:
        """Refuse feed-pump if there is such a name, even where feed and pump exist too."""
        start = node.start + len(self._text[node.start :]) - len(self._text[node.start :].lstrip("(+ \t\n"))
        written = _HYPHENATED.match(self._text, start)
        for name in self._units:
            if written and "-" in name and f"{written[0]}-".startswith(f"{name}-"):
                raise ValueError(f"a name with a hyphen goes in backticks: `{name}`; to subtract, put spaces around -")


def in_unit(term: Term, unit: Unit) -> Term:
    """Return a formula's result in `unit`, or raise ValueError."""
    if term.counts and unit.is_temperature:
        count = 0 if unit.is_difference and 0 in term.counts else term.count
        if not term.unit.zero and term.counts[0] not in (0, 1) and not count and not unit.is_difference:
            count = term.counts[0]  # twice a signal in K is no difference
        if count != 0 and (unit.is_difference or (unit.zero and count != 1)):
            given = replace(term, counts=(count,))
            raise ValueError(f"the formula gives {given}, which has no value in {unit}; ask for it in K")
        return _converted(term, unit, count)
    if term.bare_number == 0 and not unit.zero:
        return replace(term, unit=unit)
    if term.bare_number is not None and unit.powers:
        raise ValueError(f"the formula gives a number without a unit; write '{term.bare_number:g} {unit}'")
    try:
        return _converted(term, unit)
    except UnitError as error:
        fix = f"change the unit to {term.unit}" if term.unit.powers else "leave the unit out"
        fix = str(error) or f"{fix}, or mend the formula"
        wanted = str(unit) or "a plain number"
        raise ValueError(f"the formula gives {term}, but its unit is to be {wanted}; {fix}") from None


def _operation(name: str, operands: list[Term]) -> Term:
    first = operands[0]
    match name:
        case "+" | "-":
            return _sum(name, *operands)
        case "*" | "/":
            return _product(name, *operands)
        case "**":
            return _power(*operands)
        case "sqrt":
            return _power(first, Term(0.5))
        case "negative":
            return replace(
                first, expression=apply(name, first.expression), counts=_times(first.counts, -1), is_condition=False
            )
        case "abs":
            first = replace(first, counts=(0,)) if first.counts and first.count == 0 else _without_offset(first)
            return replace(first, expression=apply(name, first.expression))
        case "exp" | "log":
            return Term(apply(name, _plain(first, f"{name} needs a plain number")))
        case "if":
            condition = operands[1]
            if condition.unit.powers:
                raise ValueError(f"the condition is {condition}; compare it with something, as in x > 0")
            chosen, other = _alike([first, operands[2]])
            return replace(chosen, expression=apply(name, chosen.expression, condition.expression, other.expression))
    alike = _alike(operands)
    expressions = [each.expression for each in alike]
    while len(expressions) > 1:  # in pairs, which keeps a long min shallow
        expressions = [*expressions[2:], apply(name, *expressions[:2])]
    return (
        Term(expressions[0], is_condition=True) if name in COMPARISONS else replace(alike[0], expression=expressions[0])
    )


def _alike(terms: Sequence[Term]) -> list[Term]:
    """Return terms that are compared, or chosen from, in one unit."""
    lead = _leading(terms)
    terms = [_beside(term, lead) for term in terms]
    mixed_scales = any(term.unit.zero != lead.unit.zero for term in terms)
    in_kelvin = (term for term in terms if mixed_scales and isinstance(term.expression, float) and not term.unit.zero)
    counts = next(in_kelvin, lead).counts  # the size of '300 K' or '2 K' is the best clue to what is meant
    for term in terms:
        if counts and term.counts and not (counts := tuple(count for count in counts if count in term.counts)):
            kinds = " does not go with ".join(dict.fromkeys(map(str, terms)))
            raise ValueError(f"{kinds}; write a step in K, as in setpoint + '2 K'")
    if counts and mixed_scales:
        counts = (replace(lead, counts=counts).count,)
    shared = replace(lead, counts=counts, is_condition=all(term.is_condition for term in terms))
    return [replace(shared, expression=_matched(term, lead, *counts[:1])) for term in terms]


def _sum(sign: str, left: Term, right: Term) -> Term:
    lead = _leading([left, right])
    left, right = _beside(left, lead), _beside(right, lead)
    if not (left.counts and right.counts):
        degree = 0 if sign == "-" and left.degree == right.degree else left.degree or right.degree
        return Term(apply(sign, _matched(left, lead), _matched(right, lead)), lead.unit, degree=degree)
    pairs: dict[float, tuple[float, float]] = {}
    for one, other in product(left.counts, right.counts):
        pairs.setdefault(_whole(one + other if sign == "+" else one - other), (one, other))
    likely = tuple(count for rank, count in enumerate(pairs) if rank < _MOST_COUNTS or count in (0, 1))
    total = Term(0.0, lead.unit, likely)
    if left.unit.zero != right.unit.zero:  # the number depends on the reading, so settle on one
        total = Term(0.0, next(term.unit for term in (lead, left, right) if term.unit.zero), (total.count,))
    elif total.unit.is_difference and total.counts != (0,):
        total = replace(total, unit=KELVIN)
    one, other = pairs[total.count]
    return replace(total, expression=apply(sign, _matched(left, total, one), _matched(right, total, other)))


def _product(sign: str, left: Term, right: Term) -> Term:
    exponent = 1 if sign == "*" else -1
    for temperature, factor in ((left, right), (right, left))[: 2 if sign == "*" else 1]:
        if not temperature.counts or "[temperature]" in factor.unit.dimensions:
            continue
        if isinstance(factor.expression, float) and not factor.unit.dimensions:
            number = factor.expression * factor.unit.size
            counts = _times(temperature.counts, number**exponent)
            return Term(apply(sign, temperature.expression, number), temperature.unit, counts)
        if isinstance(temperature.expression, float) and temperature.unit.zero and temperature.count:
            step = temperature.expression * temperature.unit.size
            raise ValueError(f"write '{step:g} K' if this is a step, or '{step + temperature.unit.zero:g} K' if not")
    if sign == "/" and right.bare_number == 100 and "percent" in left.unit.powers:
        raise ValueError("a value in % is converted for you, so this would be 100 times too small; leave out / 100")
    if sign == "/" and left.counts and left.count == 0 and 0 in right.counts:  # (t - '30 degC') / '10 degC'
        right = replace(right, counts=(0,))
    left, right = _without_offset(left), _without_offset(right)
    unit, scale = left.unit.times(right.unit, exponent)
    expression = rescaled(apply(sign, left.expression, right.expression), scale)
    return _derived(expression, unit, left.degree + exponent * right.degree)


def _power(base: Term, power: Term) -> Term:
    exponent = _plain(power, "an exponent must be a plain number")
    if not base.unit.dimensions:
        return Term(apply("**", _plain(base, ""), exponent))
    if not isinstance(exponent, float):
        raise ValueError(f"a power of {base} needs a constant exponent; or divide by '1 {base.unit}' first")
    base = _without_offset(base)
    unit, scale = PLAIN.times(base.unit, exponent)
    return _derived(rescaled(apply("**", base.expression, exponent), scale), unit, base.degree * exponent)


def _derived(expression: Expression, unit: Unit, degree: float) -> Term:
    if unit.is_temperature:
        return Term(rescaled(expression, unit.scale_to(KELVIN)), KELVIN, (1, 0) if degree > 0 else (0, 1))
    return Term(expression, unit, degree=degree if unit.dimensions else 0)


def _without_offset(term: Term) -> Term:
    """Return a temperature in kelvin, as a product needs it."""
    return replace(_converted(term, KELVIN, term.count), degree=float(term.count != 0)) if term.counts else term


def _plain(term: Term, need: str) -> Expression:
    if term.unit.dimensions:
        example = "1 K" if term.counts else f"1 {term.unit}"
        raise ValueError(f"{need}, not {term}; divide by a quantity, as in x / '{example}'")
    return rescaled(term.expression, tidy(term.unit.size))


def _leading(terms: Sequence[Term]) -> Term:
    """Return the term whose unit the others take. Converting a constant costs nothing, and leaves a reading exact."""
    return min(terms, key=lambda term: (term.bare_number is not None, isinstance(term.expression, float)))


def _beside(term: Term, lead: Term) -> Term:
    """Give a bare 0 the unit of `lead`, and refuse any other bare number that would need one."""
    number = term.bare_number
    if number is None or not (lead.unit.dimensions or lead.unit.is_share):
        return term
    if number == 0 and not lead.unit.zero:
        return Term(term.expression, lead.unit, lead.counts and (0, *lead.counts))
    if number == 0 and lead.count == 0:
        return Term(term.expression, lead.unit, (0,))
    either = f" or '{tidy(number / lead.unit.size):g} {lead.unit}'" if lead.unit.is_share else ""
    raise ValueError(f"{number:g} needs a unit beside {lead}; write '{number:g} {lead.unit}'{either}, with the quotes")


def _matched(term: Term, lead: Term, count: float = 0) -> Expression:
    try:
        return _converted(term, lead.unit, count).expression
    except UnitError as error:
        fix = str(error) or "they must measure the same thing, so look for a missing factor or a wrong unit"
        raise ValueError(f"{lead} does not go with {term}; {fix}") from None


def _converted(term: Term, unit: Unit, count: float = 0) -> Term:
    scale = term.unit.scale_to(unit)
    if not 0 < scale < math.inf:
        raise ArithmeticError
    offset = tidy(count * (term.unit.zero - unit.zero) / unit.size) if count else 0.0
    return replace(
        term, expression=rescaled(term.expression, scale, offset), unit=unit, counts=(count,) * bool(term.counts)
    )


def _times(counts: Iterable[float], factor: float) -> tuple[float, ...]:
    return tuple(_whole(count * factor) for count in counts)


def _whole(count: float) -> float:
    """Seven sevenths are one."""
    return float(round(count)) if math.isclose(count, round(count, 0), abs_tol=1e-9) else count


def _number(expression: Expression) -> float | None:
    if isinstance(expression, Operation) and expression.name == "if":
        one, other = map(_number, expression.operands[::2])
        return None if one is None or other is None else max(one, other, key=abs)
    return expression if isinstance(expression, float) else None
