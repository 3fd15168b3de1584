"""A formula's text, to a tree. The grammar and its precedence are those of Python's expressions."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

from controller_service.core.key_errors import look_up
from drivers.units import UnitError, split_quantity
from drivers.units.spelling import shortened

LONGEST = 2000  # characters
_MOST_NESTED = 30
_DEEPEST = 100  # operations that follow from one another

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_ARGUMENTS = {"min": 2, "max": 2, "abs": 1, "exp": 1, "log": 1, "sqrt": 1}  # min and max also take more
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d²³][^\W²³]*(?:\.[^\W²³]+)*|`[^`]+`)
    | (?P<quantity>'[^']*'|"[^"]*")
    | (?P<sign>\*\*|[<>=!]=|//|=[<>]|<>|\S)""",
    re.VERBOSE,
)
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(\d+),(\d+)(?![\d.])")
_FIXES = {
    word: fix
    for words, fix in {
        "^ ² ³": "write a power with **, as in x**2",
        "=": "to compare, write ==; a formula is only the right-hand side of an equation",
        "=< ≤": "write <=",
        "=> ≥": "write >=",
        "<> ≠": "write !=",
        "× ·": "write *",
        "÷ //": "write /",
        "− –": "write -",
        "and &": "for 'both', write min(a > b, c > d)",
        "or |": "for 'either', write max(a > b, c > d)",
        "not !": "turn the comparison round",
        "[ ] { }": "use round brackets",
        "if else then ? :": "write a choice as: a if condition else b",
        "' \"": "a quote is not closed",
        "\u2018 \u2019 “ ”": "use straight quotes, as in '30 degC'",
        "` .": "backticks go around a whole name, as in `output.feed-pump`",
        "% °": "a number and its unit go in quotes, as in '30 %' or '30 degC'",
        ")": "check the brackets, and that every operator has a value on each side",
    }.items()
    for word in words.split()
}


class FormulaError(ValueError):
    """A formula cannot be used. The message has the place and the fix."""


@dataclass(frozen=True)
class Node:
    """A part of a formula: a "number", a "name", or an operator or function with its operands."""

    kind: str
    start: int
    end: int
    operands: tuple["Node", ...] = ()
    word: str = ""  # a name, or a number's unit
    number: float = 0.0
    depth: int = 1
    size: int = 1

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def error_at(text: str, start: int, end: int, problem: str) -> FormulaError:
    """Return the error for a stretch of a formula."""
    part = shortened(" ".join(text[start:end].split()))
    place = f'at character {start + 1}, "{part}"' if part else "at the end of the formula"
    return FormulaError(f"{place}: {problem}")


class Parser:
    """Reads one formula, by recursive descent."""

    def __init__(self, text: str) -> None:
        if not text.strip():
            raise FormulaError("the formula is empty; write one such as dilution_rate * biomass")
        if len(text) > LONGEST:
            raise FormulaError(f"a formula has at most {LONGEST} characters; split it into several")
        self._text = text
        found = (_Token(each.lastgroup or "", each[0], *each.span()) for each in _TOKEN.finditer(text))
        self._tokens = [*found, _Token("end", "", len(text), len(text))]
        self._at = 0
        self._nesting = 0

    def tree(self) -> Node:
        tree = self._choice()
        self._expect("", "an operator such as * is missing before this")
        return tree

    def _choice(self) -> Node:
        chosen = self._comparison()
        if not self._take("if"):
            return chosen
        condition = self._comparison()
        self._expect("else", "'else' is missing; write a choice as: a if condition else b")
        return self._node("if", chosen, condition, self._nested(self._choice))

    def _comparison(self) -> Node:
        left = self._sum()
        links = []
        while sign := self._take(*COMPARISONS):
            links.append(self._node(sign, left, left := self._sum()))
        return self._node("min", *links) if len(links) > 1 else links[0] if links else left

    def _sum(self) -> Node:
        node = self._product()
        while sign := self._take("+", "-"):
            node = self._node(sign, node, self._product())
        return node

    def _product(self) -> Node:
        node = self._signed()
        while sign := self._take("*", "/"):
            node = self._node(sign, node, self._signed())
        return node

    def _signed(self) -> Node:
        start = self._next.start
        if sign := self._take("+", "-"):
            node = self._nested(self._signed)
            if sign == "-":  # -'5 degC' is five degrees of frost
                node = replace(node, number=-node.number) if node.kind == "number" else self._node("negative", node)
            return replace(node, start=start)
        node = self._value()
        return self._node("**", node, self._nested(self._signed)) if self._take("**") else node

    def _value(self) -> Node:
        token = self._next
        if self._take("("):
            node = self._nested(self._choice)
            return replace(node, start=token.start, end=self._close())
        if token.kind in ("sign", "end") or token.text in ("if", "else"):
            self._refuse("a name or a number is missing here")
        self._at += 1
        if token.kind != "name":
            return self._number(token)
        if self._next.text == "(" and token.text not in _FIXES:
            return self._call(token)
        if token.text == "not" and (self._next.kind not in ("sign", "end") or self._next.text == "("):
            self._at -= 1
            self._refuse("")
        return Node("name", token.start, token.end, word=token.text.strip("`"))

    def _number(self, token: _Token) -> Node:
        try:
            number, unit = split_quantity(token.text.strip("'\""), "g/L")
        except UnitError as error:
            fix = "; a name goes without quotes, or in backticks" * token.text[1:2].isalpha()
            raise error_at(self._text, token.start, token.end, f"{error}{fix}") from None
        return Node("number", token.start, token.end, word=unit, number=number)

    def _call(self, name: _Token) -> Node:
        try:
            wanted = look_up(name.text, _ARGUMENTS, "function")
        except ValueError as error:
            fix = {"ln": "write log", "log10": "write log(x) / log(10)", "pow": "write x**y"}.get(name.text)
            problem = f"there is no function '{name.text}'; {fix}" if fix else str(error)
            raise error_at(self._text, name.start, name.end, problem) from None
        self._at += 1
        arguments = [self._nested(self._choice)]
        while self._take(","):
            arguments.append(self._nested(self._choice))
        end = self._close()
        written = self._text[name.start : end]
        # In max(x, 0,5) the commas are spaced in two ways, so they mean two things.
        if len(arguments) > wanted and (wanted == 1 or ", " in written) and (fix := _comma_fix(written)):
            raise error_at(self._text, name.start, end, f"{fix}, and a space after a comma between values")
        if (len(arguments) > 1) != (wanted > 1):
            takes = "one value" if wanted == 1 else "two values or more, with commas between them"
            raise error_at(self._text, name.start, end, f"{name.text} takes {takes}")
        return replace(self._node(name.text, *arguments), start=name.start, end=end)

    def _node(self, kind: str, *operands: Node) -> Node:
        depth, size = 1 + max(each.depth for each in operands), 1 + sum(each.size for each in operands)
        if depth > _DEEPEST or size > LONGEST:  # b counts twice in a < b < c, so nesting could double it without end
            raise FormulaError("the formula has too many steps; split it into several")
        return Node(kind, operands[0].start, operands[-1].end, operands, depth=depth, size=size)

    def _nested(self, read: Callable[[], Node]) -> Node:
        self._nesting += 1
        if self._nesting > _MOST_NESTED:
            raise FormulaError(f"the formula is nested more than {_MOST_NESTED} deep; split it into several")
        node = read()
        self._nesting -= 1
        return node

    @property
    def _next(self) -> _Token:
        return self._tokens[self._at]

    def _take(self, *texts: str) -> str | None:
        if (text := self._next.text) not in texts:
            return None
        self._at += 1
        return text

    def _close(self) -> int:
        end = self._next.end
        self._expect(")", "an operator such as * is missing before this" if self._next.text else "a ) is missing")
        return end

    def _expect(self, text: str, problem: str) -> None:
        if self._take(text) is not None:
            return
        token, before = self._next, self._tokens[self._at - 1]
        if token.text == ",":
            fix = _comma_fix(self._text[before.start :].split()[0]) or "a comma belongs only in min and max"
            raise error_at(self._text, token.start, token.end, fix)
        if before.kind == "number" and token.kind == "name" and token.text not in _FIXES:
            unit = re.split(r"[\s,()<>=]", self._text[token.start :])[0]
            problem = (
                f"write '{before.text} {unit}' in quotes if that is a unit, or {before.text} * {token.text} for a "
                "product; a name that starts with a digit or holds a hyphen goes in backticks"
            )
            raise error_at(self._text, before.start, token.end, problem)
        self._refuse("this has no meaning here" if token.kind == "sign" and token.text != "(" else problem)

    def _refuse(self, problem: str) -> NoReturn:
        token = self._next
        raise error_at(self._text, token.start, token.end, _FIXES.get(token.text, problem))


def _comma_fix(text: str) -> str | None:
    found = _DECIMAL_COMMA.search(text)
    return f"write a decimal point, as in {found[1]}.{found[2]}" if found else None
