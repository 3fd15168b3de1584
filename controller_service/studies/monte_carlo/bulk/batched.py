"""Evaluates a CasADi SX function for many samples at once."""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np

from process_models.symbolic import Array, Buffered

_FEWEST = 250  # samples; below this, NumPy's cost per call outweighs its speed


def _if_else_zero(condition: Array, value: Array, out: Array) -> None:
    out[:] = np.where(condition, value, 0.0)


_BY_NAME: dict[str, Callable[..., object]] = {
    "ADD": np.add, "SUB": np.subtract, "MUL": np.multiply, "DIV": np.divide, "NEG": np.negative,
    "SQ": np.square, "SQRT": np.sqrt, "INV": np.reciprocal, "POW": np.power, "CONSTPOW": np.power,
    "TWICE": lambda x, out: np.add(x, x, out), "ASSIGN": np.positive,
    "EXP": np.exp, "EXPM1": np.expm1, "LOG": np.log, "SIN": np.sin, "COS": np.cos, "ATAN": np.arctan,
    "TANH": np.tanh, "FABS": np.abs, "SIGN": np.sign, "FMIN": np.fmin, "FMAX": np.fmax,
    "LT": np.less, "LE": np.less_equal, "EQ": np.equal, "NE": np.not_equal,
    "NOT": np.logical_not, "AND": np.logical_and, "OR": np.logical_or, "IF_ELSE_ZERO": _if_else_zero,
}  # fmt: skip
_OPERATIONS = {getattr(casadi, f"OP_{name}"): operation for name, operation in _BY_NAME.items()}


class Batched:
    """Arguments and results have a column for each sample.

    Each of the function's scalar instructions becomes one NumPy call on a row, which is several times faster than
    CasADi's interpreter. A few samples, or a function with an unusual instruction, go through CasADi one by one.
    """

    def __init__(self, function: Any) -> None:
        self._single = Buffered(function)
        self._sizes = [function.nnz_out(index) for index in range(function.n_out())]
        self._work = np.empty((function.sz_w(), 0))
        self._constants: list[Any] = []
        self._program = self._translate(function)

    def __call__(self, *arguments: Array) -> list[Array]:
        count = arguments[0].shape[1]
        results = [np.empty((size, count)) for size in self._sizes]
        if self._program is None or count < _FEWEST:
            self._one_by_one(arguments, results)
            return results
        if self._work.shape[1] < count:
            self._work = np.empty((len(self._work), count))
        rows = [row for block in (self._work[:, :count], *arguments, *results) for row in block] + self._constants
        with np.errstate(all="ignore"):
            for operation, first, second, out in self._program:
                if second is None:
                    operation(rows[first], rows[out])
                else:
                    operation(rows[first], rows[second], rows[out])
        return results

    def _one_by_one(self, arguments: tuple[Array, ...], results: list[Array]) -> None:
        single = self._single
        for sample in range(arguments[0].shape[1]):
            for target, argument in zip(single.arguments, arguments, strict=True):
                target[:] = argument[:, sample]
            single()
            for result, source in zip(results, single.results, strict=True):
                result[:, sample] = source

    def _translate(self, function: Any) -> list[tuple[Callable[..., object], int, int | None, int]] | None:
        """Rows are numbered through the work space, the arguments, the results and the constants."""
        sizes = [function.sz_w(), *(function.nnz_in(index) for index in range(function.n_in())), *self._sizes]
        starts = np.cumsum(sizes).tolist()
        row_of: dict[int, int] = {}  # where each of CasADi's registers is, so that loading one costs nothing
        program: list[tuple[Callable[..., object], int, int | None, int]] = []
        for index in range(function.n_instructions()):
            code, reads = function.instruction_id(index), function.instruction_input(index)
            writes = function.instruction_output(index)
            if code == casadi.OP_CONST:
                row_of[writes[0]] = starts[-1] + len(self._constants)
                self._constants.append(np.array(function.instruction_constant(index)))
            elif code == casadi.OP_INPUT:
                row_of[writes[0]] = starts[reads[0]] + reads[1]
            elif code == casadi.OP_OUTPUT:
                program.append((np.positive, row_of[reads[0]], None, starts[function.n_in() + writes[0]] + writes[1]))
            elif code in _OPERATIONS:
                second = row_of[reads[1]] if len(reads) > 1 else None
                program.append((_OPERATIONS[code], row_of[reads[0]], second, writes[0]))
                row_of[writes[0]] = writes[0]
            else:
                return None
        return program
