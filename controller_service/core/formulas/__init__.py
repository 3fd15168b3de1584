"""The formula language: text is parsed, bound to the units of its names, and then evaluated on plain floats."""

from controller_service.core.formulas.formula import BoundFormula, Formula, in_order, parse
from controller_service.core.formulas.syntax import FormulaError

__all__ = ["BoundFormula", "Formula", "FormulaError", "in_order", "parse"]
