"""Model formulas. They are users' text, and are never run as code.

A formula is split into variables and the operators between them. A call is parsed, checked against
a list of functions, and worked out here. patsy gets only arrays and the structure of the terms.
"""

import ast
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bidsconn.errors import UsageError, listing
from bidsconn.timeseries import Array

#: Gives the numbers in a column.
Numbers = Callable[[str], Array]
#: The names of the variables that are multiplied.
Product = tuple[str, ...]

_LONGEST, _DEEPEST, _MOST_TERMS, _MOST_COLUMNS = 2000, 20, 100, 20
_TOKEN = re.compile(r"\s*(?:(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|\d+|\S))")
_OUTCOME = re.compile(r"\s*(?:y|weight|edges?|value)?\s*~")
_HINTS = {
    "^": "For a power write I(age**2) or poly(age, 2).",
    "|": "For random effects use --clusters or --within.",
    "~": "The outcome is always the edges: leave out the left side.",
    "0": "The model always has an intercept.",
}
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
_PLAIN: dict[str, Callable[[Array], Array]] = {
    "I": np.positive,
    "center": lambda x: x - np.nanmean(x),
    "standardize": lambda x: (x - np.nanmean(x)) / np.nanstd(x),
    "scale": lambda x: (x - np.nanmean(x)) / np.nanstd(x),
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs")},
}
#: The functions that give several columns, with their whole-number arguments in order.
_CURVES = {"poly": ("degree",), "bs": ("df", "degree"), "cr": ("df",)}
FUNCTIONS = ("C", "Q", *_CURVES, *_PLAIN)


@dataclass(frozen=True, eq=False)
class Variable:
    """A column as it is, a column as a ``factor``, or a checked ``call`` on numeric columns."""

    name: str
    columns: tuple[str, ...]
    factor: bool = False
    reference: str | None = None
    call: ast.Call | None = None

    def values(self, numbers: Numbers) -> Array:
        """The (scans, regressors) that the call gives; NaN for a scan that lacks a value."""
        assert self.call is not None
        function = _function(self.call)
        known = np.isfinite(np.sum([numbers(column) for column in self.columns], axis=0))
        with np.errstate(all="ignore"):
            x = _evaluate(self.call.args[0] if function in _CURVES else self.call, numbers)[known]
        if not np.isfinite(x).all():
            raise _refusal(
                f"{self.name} is not a finite number for everyone. Check the column's range."
            )
        block = _curve(self, x) if function in _CURVES else x[:, None]
        values = np.full((len(known), block.shape[1]), np.nan)
        values[known] = block
        return values


@dataclass(frozen=True, eq=False)
class Formula:
    """The terms of a formula, the main effects first, and its variables by name."""

    terms: tuple[Product, ...]
    variables: Mapping[str, Variable]


def parse(text: str) -> Formula:
    """Read a formula, or raise ``UsageError``. Nothing in it is run."""
    if len(text) > _LONGEST:
        raise _refusal(f"it is longer than {_LONGEST} characters.")
    outcome = _OUTCOME.match(text)
    tokens = list(_tokens(text[outcome.end() if outcome else 0 :].rstrip()))
    if tokens.count("(") > _DEEPEST:
        raise _refusal(f"it has more than {_DEEPEST} brackets.")
    parser = _Parser(tokens)
    terms = sorted(filter(None, parser.sum()), key=len)
    if parser.left:
        raise parser.unexpected()
    if not terms:
        raise _refusal("it has no term. Write one such as 'age * sex + C(site)'.")
    variables: dict[str, Variable] = {}
    used = set(itertools.chain(*terms))
    for token in (token for token in tokens if isinstance(token, Variable)):
        if token.name in used and (token.factor or token.name not in variables):
            variables[token.name] = token
    return Formula(tuple(terms), variables)


def regressors(terms: Sequence[Product], variables: Mapping[str, Any]) -> dict[Product, Array]:
    """Each term's columns of the design matrix, from categorical series and numeric arrays.

    A factor's columns are the indicators of all its levels but the first.
    """
    import patsy

    made = {term: patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms}
    data = {
        name: own.cat.remove_unused_categories() if hasattr(own, "cat") else np.asarray(own, float)
        for name, own in variables.items()
    }
    if not terms or not len(next(iter(data.values()))):
        return {term: np.zeros((0, 0)) for term in terms}
    description = patsy.ModelDesc([], [patsy.INTERCEPT, *made.values()])
    matrix = patsy.dmatrix(description, data, eval_env=patsy.EvalEnvironment([]))
    slices = matrix.design_info.term_slices
    return {term: np.asarray(matrix)[:, slices[own]] for term, own in made.items()}


class _Parser:
    """The algebra of terms, as in R: ``**`` binds first, then ``:``, ``*`` and ``/``, and ``+``."""

    def __init__(self, tokens: Sequence[Variable | str]) -> None:
        self.left = list(tokens)

    def sum(self) -> list[Product]:
        terms = self._crossed()
        while sign := self._take("+", "-"):
            other = self._crossed()
            if sign == "-" and () in other:
                raise _refusal(f"it removes the intercept. {_HINTS['0']}")
            removed = set(map(frozenset, other))
            kept = [term for term in terms if frozenset(term) not in removed]
            terms = _distinct(terms + other) if sign == "+" else kept
        return terms

    def unexpected(self) -> UsageError:
        if not self.left:
            return _refusal("it ends too early. Check its brackets and its last sign.")
        token = self.left[0] if isinstance(self.left[0], str) else self.left[0].name
        hint = _HINTS.get(token, "Join terms with + * : or /, and put `backticks` round odd names.")
        return _refusal(f"{token!r} is not expected there. {hint}")

    def _crossed(self) -> list[Product]:
        terms = self._product()
        while sign := self._take("*", "/"):
            other = self._product()
            outer = terms if sign == "*" else [tuple(itertools.chain(*terms))]
            terms = _distinct(terms + other * (sign == "*") + _products(outer, other))
        return terms

    def _product(self) -> list[Product]:
        terms = self._power()
        while self._take(":"):
            terms = _products(terms, self._power())
        return terms

    def _power(self) -> list[Product]:
        terms = base = self._operand()
        if self._take("**"):
            power = self._take("2", "3", "4")
            if not power or len(base) < 2:
                raise _refusal(f"** crosses a sum with itself, as in (a + b + c)**2. {_HINTS['^']}")
            for _ in range(1, int(power)):
                terms = _distinct(terms + _products(terms, base))
        return terms

    def _operand(self) -> list[Product]:
        if self._take("1"):
            return [()]
        if self._take("("):
            terms = self.sum()
            if not self._take(")"):
                raise self.unexpected()
            return terms
        if self.left and isinstance(variable := self.left[0], Variable):
            del self.left[0]
            return [(variable.name,)]
        raise self.unexpected()

    def _take(self, *signs: str) -> str:
        return str(self.left.pop(0)) if self.left and self.left[0] in signs else ""


def _products(left: Sequence[Product], right: Sequence[Product]) -> list[Product]:
    return _distinct([tuple(dict.fromkeys(a + b)) for a in left for b in right])


def _distinct(terms: Sequence[Product]) -> list[Product]:
    found: dict[frozenset[str], Product] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    if len(found) > _MOST_TERMS:
        raise _refusal(f"it expands to more than {_MOST_TERMS} terms. Cross fewer of them.")
    return list(found.values())


def _tokens(text: str) -> Iterator[Variable | str]:
    at = 0
    while found := _TOKEN.match(text, at):
        at = found.end()
        if found["name"] and text[at:].lstrip().startswith("("):
            at = _closing(text, at)
            yield _called(text[found.start("name") : at])
        elif name := found["name"] or found["quoted"]:
            yield Variable(name, (name,))
        else:
            yield found["sign"]


def _closing(text: str, start: int) -> int:
    depth = 0
    for found in re.finditer(r"""'[^']*'|"[^"]*"|`[^`]*`|[()]""", text[start:]):
        depth += {"(": 1, ")": -1}.get(found[0], 0)
        if not depth:
            return start + found.end()
    raise _refusal("a bracket is not closed.")


def _called(text: str) -> Variable:
    quoted = re.sub(r"`([^`]+)`", lambda found: f"Q({found[1]!r})", text)
    try:
        call = ast.parse(quoted, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise _refusal(f"{text!r} cannot be read. Check its brackets, commas and quotes.") from None
    if not isinstance(call, ast.Call) or sum(1 for _ in ast.walk(call)) > 10 * _DEEPEST:
        raise _refusal(f"{text!r} is not a simple call of a function.")
    function = _function(call)
    if function == "Q":
        return Variable(_column(call), (_column(call),))
    if function == "C":
        name = _column(call.args[0])
        return Variable(name, (name,), factor=True, reference=_reference(call))
    if function in _CURVES:
        _sizes(call)
    columns = tuple(dict.fromkeys(_columns(call.args[0] if function in _CURVES else call)))
    if not columns:
        raise _refusal(f"{text!r} uses no column.")
    return Variable(ast.unparse(call), columns, call=call)


def _function(call: ast.Call) -> str:
    name = re.sub(r"^(np|numpy)\.", "", ast.unparse(call.func))
    if name not in FUNCTIONS:
        raise _refusal(
            f"{name} is not a function that it may call. Those are {listing(FUNCTIONS, 20)}."
        )
    if not call.args:
        raise _refusal(f"{name}() needs a column.")
    return name


def _column(node: ast.expr) -> str:
    """The column that a name, a name with dots or ``Q('a name')`` stands for."""
    match node:
        case ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            return name
        case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", ast.unparse(node)):
            return ast.unparse(node)
    raise _refusal(f"{ast.unparse(node)!r} is not a column's name, a number or arithmetic on them.")


def _columns(node: ast.expr) -> Iterator[str]:
    """The columns in some arithmetic. This is the check: any other syntax is refused."""
    match node:
        case ast.Constant(int(number) | float(number)) if abs(number) < 1e100:
            pass
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            yield from (*_columns(left), *_columns(right))
        case ast.UnaryOp(ast.USub(), operand):
            yield from _columns(operand)
        case ast.Call(_, arguments, keywords) if _function(node) in _PLAIN:
            if len(arguments) > 1 or keywords:
                raise _refusal(f"{_function(node)}() takes one argument.")
            yield from _columns(arguments[0])
        case _:
            yield _column(node)


def _evaluate(node: ast.expr, numbers: Numbers) -> Array:
    match node:
        case ast.Constant(int(number) | float(number)):
            return np.array(float(number))
        case ast.BinOp(left, operator, right):
            return _OPERATORS[type(operator)](_evaluate(left, numbers), _evaluate(right, numbers))
        case ast.UnaryOp(_, operand):
            return -_evaluate(operand, numbers)
        case ast.Call(_, arguments) if _function(node) in _PLAIN:
            return _PLAIN[_function(node)](_evaluate(arguments[0], numbers))
    return numbers(_column(node))


def _reference(call: ast.Call) -> str | None:
    """The level of ``C(column, Treatment('level'))``."""
    match [*call.args[1:], *(keyword.value for keyword in call.keywords)]:
        case [] | [ast.Name("Treatment")]:
            return None
        case [ast.Call(ast.Name("Treatment"), [ast.Constant(level)], [])] | [
            ast.Call(ast.Name("Treatment"), [], [ast.keyword("reference", ast.Constant(level))])
        ]:
            return str(level)
    raise _refusal("C takes a column, and may name its first level: C(arm, Treatment('placebo')).")


def _sizes(call: ast.Call) -> dict[str, int]:
    function = _function(call)
    names, sizes = _CURVES[function], {}
    given = [*itertools.zip_longest(names[: len(call.args) - 1], call.args[1:])]
    for name, node in (*given, *((keyword.arg, keyword.value) for keyword in call.keywords)):
        value = node.value if isinstance(node, ast.Constant) else None
        sizes[str(name)] = value if name in names and type(value) is int else 0
    if names[0] not in sizes or not all(1 <= size <= _MOST_COLUMNS for size in sizes.values()):
        raise _refusal(
            f"{function} takes a column, then {listing(names)} from 1 to {_MOST_COLUMNS}, as in "
            f"{function}(age, {names[0]}=3)."
        )
    return sizes


def _curve(variable: Variable, x: Array) -> Array:
    """Columns that leave out the constant, which the model has."""
    import patsy

    assert variable.call is not None
    function, sizes = _function(variable.call), _sizes(variable.call)
    if len(pd.unique(x)) <= max(sizes.values()):
        raise _refusal(
            f"{variable.name} needs more than {len(pd.unique(x))} different values. Lower it."
        )
    if function == "poly":
        unit = 2 * (x - x.min()) / np.ptp(x) - 1
        return np.polynomial.legendre.legvander(unit, sizes["degree"])[:, 1:]
    try:
        return np.asarray(
            patsy.bs(x, **sizes) if function == "bs" else patsy.cr(x, **sizes, constraints="center")
        )
    except ValueError as error:
        raise _refusal(f"{variable.name} cannot be made: {error}. Change its df.") from None


def _refusal(reason: str) -> UsageError:
    return UsageError(f"--formula: {reason}")
