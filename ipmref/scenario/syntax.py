"""Reading a formula, with the syntax and precedence of R, into a tree."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, NoReturn

from ipmref.scenario.base import suggest
from ipmref.scenario.trees import DEEPEST_FORMULA, Extent, Operation, Tree, extent

LONGEST_FORMULA = 4000  # characters
NAME = re.compile(r"(?:[^\W\d_]|\.(?![0-9]))[\w.]*")
CONSTANTS = {"TRUE": 1.0, "FALSE": 0.0, "Inf": math.inf, "pi": math.pi}

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?")
_SYMBOL = re.compile(r"\*\*|<-|->|<=|>=|==|!=|&&|\|\||[-+*/^<>&|!(),=]")
_BLANK = re.compile(r"(?:\s|#[^\n]*)*")
_OF_ANOTHER_LAW = re.compile("[dpqr](lnorm|gamma|unif|exp|truncnorm)|rnorm")
_SHOWN_AROUND = 40  # characters on each side of a mistake


class _Infix(NamedTuple):
    operation: str
    precedence: int


# The higher the precedence, the tighter the hold.
_NOT = 3
_COMPARISON = 4
_SIGN = 7
_POWER = 8
_INFIXES = {
    "|": _Infix("either", 1),
    "||": _Infix("either", 1),
    "&": _Infix("both", 2),
    "&&": _Infix("both", 2),
    "<": _Infix("less", _COMPARISON),
    "<=": _Infix("at_most", _COMPARISON),
    ">": _Infix("greater", _COMPARISON),
    ">=": _Infix("at_least", _COMPARISON),
    "==": _Infix("equal", _COMPARISON),
    "!=": _Infix("unequal", _COMPARISON),
    "+": _Infix("add", 5),
    "-": _Infix("subtract", 5),
    "*": _Infix("multiply", 6),
    "/": _Infix("divide", 6),
    "^": _Infix("power", _POWER),
    "**": _Infix("power", _POWER),
}


class _Signature(NamedTuple):
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()


_SIGNATURES = {
    "exp": _Signature(("x",)),
    "log": _Signature(("x",), ("base",)),
    "log10": _Signature(("x",)),
    "sqrt": _Signature(("x",)),
    "abs": _Signature(("x",)),
    "ifelse": _Signature(("test", "yes", "no")),
    "plogis": _Signature(("q",), ("location", "scale")),
    "qlogis": _Signature(("p",), ("location", "scale")),
    "pnorm": _Signature(("q",), ("mean", "sd")),
    "dnorm": _Signature(("x",), ("mean", "sd")),
}
_EXTREMES = {"min": "pmin", "pmin": "pmin", "max": "pmax", "pmax": "pmax"}
FUNCTIONS = (*_SIGNATURES, *_EXTREMES, "years_since")


def years_since(survey: str) -> str:
    """Return the name that stands in a tree for the years since a survey found any fish."""
    return f"years_since({survey})"


_INDEXING = 'Put the value in [parameters], and write its name alone: surv.int for m["surv.int"].'
_ASSIGNING = "Give just the right-hand side."
_ADVICE = {
    "[": _INDEXING,
    "$": _INDEXING,
    "<-": f'{_ASSIGNING} To compare with a negative number, write "< -".',
    "->": f"{_ASSIGNING}",
    "=": f'{_ASSIGNING} To compare, write "==".',
    ",": "Write decimals with a point, and no commas in thousands.",
    "%": "Write a share as a number, such as 0.25. Formulas have no %% or %in%.",
    "\N{MINUS SIGN}": 'Type it again as "-".',
    "\N{EN DASH}": 'Type it again as "-".',
    "\N{MULTIPLICATION SIGN}": 'Type it again as "*".',
}


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the symbol itself
    text: str
    place: int


class _Argument(NamedTuple):
    name: str | None
    value: Tree
    start: _Token


class Parsed(NamedTuple):
    tree: Tree
    places: dict[str, int]  # where each name first stands


def pointed(text: str, place: int) -> str:
    """Return two lines that show a place in a formula."""
    first = max(place - _SHOWN_AROUND, 0)
    shown = text[first : place + _SHOWN_AROUND]
    shown = "".join(character if character.isprintable() else " " for character in shown)
    return f"\n      {shown}\n      {' ' * (place - first)}^"


@lru_cache(maxsize=1024)
def parse(text: str) -> Parsed:
    """Raises ValueError with the place of a mistake, and the fix. It continues a key as a sentence."""
    if len(text) > LONGEST_FORMULA:
        raise ValueError(
            f"has {len(text):,} characters, over the limit of {LONGEST_FORMULA:,}. "
            "Name parts of it in [parameters]."
        )
    return _Parser(text).whole()


class _Parser:
    """Precedence climbing: an operand takes each operator that holds tighter than its caller's."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = list(self._scan())
        self._position = 0
        self._nesting = 0
        self._extents: dict[int, Extent] = {}
        self._operations: list[Operation] = []  # Keeping them alive keeps their ids apart.
        self._places: dict[str, int] = {}

    def whole(self) -> Parsed:
        if self._next.kind == "end":
            raise ValueError('is empty. Give a number or a formula, such as "plogis(0.1 * z)".')
        tree = self._expression(0)
        if self._next.kind != "end":
            self._fail_after_value()
        return Parsed(tree, self._places)

    def _scan(self) -> Iterator[_Token]:
        text = self._text
        place = self._past_blanks(0)
        while place < len(text):
            if found := _NUMBER.match(text, place):
                token = _Token("number", found[0], place)
            elif found := NAME.match(text, place):
                token = _Token("name", found[0], place)
            elif found := _SYMBOL.match(text, place):
                token = _Token(found[0], found[0], place)
            else:
                token = _Token("other", text[place], place)
            yield token
            place = self._past_blanks(place + len(token.text))
        yield _Token("end", "", len(text))

    def _past_blanks(self, place: int) -> int:
        blank = _BLANK.match(self._text, place)
        assert blank
        return blank.end()

    @property
    def _next(self) -> _Token:
        return self._tokens[self._position]

    def _take(self) -> _Token:
        token = self._next
        self._position += 1
        return token

    # The grammar

    def _expression(self, weakest: int) -> Tree:
        """Read up to the first operator whose precedence is `weakest` or less."""
        self._nesting += 1
        if self._nesting > DEEPEST_FORMULA:
            self._fail(self._next, f"is nested over {DEEPEST_FORMULA} deep", "Simplify it.")
        tree = self._operand()
        has_compared = False
        while self._next.kind in _INFIXES and _INFIXES[self._next.kind].precedence > weakest:
            symbol = self._take()
            name, precedence = _INFIXES[symbol.kind]
            if precedence == _COMPARISON and has_compared:
                self._fail(symbol, "compares a comparison", "Write a < z & z < b for a < z < b.")
            has_compared = precedence == _COMPARISON
            if precedence == _POWER:  # It groups from the right: a^b^c is a^(b^c).
                precedence -= 1
            tree = self._apply(name, tree, self._expression(precedence))
        self._nesting -= 1
        return tree

    def _operand(self) -> Tree:
        token = self._take()
        match token.kind:
            case "number":
                return float(token.text.removesuffix("L"))
            case "name" if self._next.kind == "(":
                return self._call(token)
            case "name" if token.text in CONSTANTS:
                return CONSTANTS[token.text]
            case "name":
                self._places.setdefault(token.text, token.place)
                return token.text
            case "-":
                return self._apply("negate", self._expression(_SIGN))
            case "+":
                return self._expression(_SIGN)
            case "!":
                return self._apply("is_false", self._expression(_NOT))
            case "(":
                within = self._expression(0)
                self._close(token)
                return within
            case "end":
                self._fail(token, "stops short", "Finish it with a number or a name.")
        advice = _ADVICE.get(token.text, "Put a number or a name there.")
        self._fail(token, f"cannot have {_quoted(token)}", advice)

    def _close(self, opening: _Token) -> None:
        if self._next.kind == "end":
            self._fail(opening, "opens a bracket that it never closes", 'Add a ")".')
        if self._next.kind != ")":
            self._fail_after_value()
        self._take()

    def _call(self, function: _Token) -> Tree:
        name = function.text
        if name not in FUNCTIONS:
            self._fail(function, f'calls the unknown function "{name}"', _advice_on_function(name))
        opening = self._take()
        if name == "years_since":
            return self._years_since(function, opening)
        arguments = []
        if self._next.kind != ")":
            arguments.append(self._argument())
        while self._next.kind == ",":
            self._take()
            arguments.append(self._argument())
        self._close(opening)
        if name in _EXTREMES:
            return self._extreme(function, arguments)
        return self._in_operations(name, self._matched(function, arguments))

    def _argument(self) -> _Argument:
        start = self._next
        name = None
        if start.kind == "name" and self._tokens[self._position + 1].kind == "=":
            name = start.text
            self._position += 2
        return _Argument(name, self._expression(0), start)

    # Functions

    def _years_since(self, function: _Token, opening: _Token) -> Tree:
        survey = self._take()
        if survey.kind != "name" or self._next.kind not in (")", "end"):
            self._fail(
                function,
                "gives years_since no survey",
                "Write years_since(NAME), with a survey's name alone.",
            )
        self._close(opening)
        self._places.setdefault(years_since(survey.text), survey.place)
        return years_since(survey.text)

    def _extreme(self, function: _Token, arguments: list[_Argument]) -> Tree:
        """R's min(z) is that of all the fish, so one argument alone is refused."""
        if len(arguments) < 2:
            advice = "Give two or more: it is taken for each fish, and never over the fish."
            self._fail(function, f"gives {function.text} too few values", advice)
        for argument in arguments:
            if argument.name:
                self._fail(argument.start, f'gives {function.text} "{argument.name}"', "Remove it.")
        tree = arguments[0].value
        for argument in arguments[1:]:
            tree = self._apply(_EXTREMES[function.text], tree, argument.value)
        return tree

    def _matched(self, function: _Token, arguments: list[_Argument]) -> dict[str, Tree]:
        """Give the named arguments their places, and the others what is left, in order."""
        needed, optional = _SIGNATURES[function.text]
        names = (*needed, *optional)
        usage = f"Write {function.text}({', '.join(names)})."
        matched: dict[str, Tree] = {}
        for name, value, start in sorted(arguments, key=lambda argument: argument.name is None):
            free = [one for one in names if one not in matched]
            if name is None and not free:
                self._fail(start, f"gives {function.text} too many values", usage)
            if name is not None and name not in free:
                self._fail(start, f'cannot give {function.text} "{name}"', usage)
            matched[name or free[0]] = value
        if not matched.keys() >= set(needed):
            self._fail(function, f"gives {function.text} too few values", usage)
        return matched

    def _in_operations(self, name: str, given: dict[str, Tree]) -> Tree:
        """Write a call in terms of the functions' standard forms, which have no optional argument."""
        needed, _ = _SIGNATURES[name]
        values = [given[argument] for argument in needed]
        x = values[0]
        if "base" in given:
            if given["base"] == 10:
                return self._apply("log10", x)
            return self._apply("divide", self._apply("log", x), self._apply("log", given["base"]))

        centre = given.get("location", given.get("mean"))
        spread = given.get("scale", given.get("sd"))
        if spread is not None:  # It must be above 0.
            spread = self._apply("ifelse", self._apply("greater", spread, 0.0), spread, math.nan)
        if name == "qlogis":
            tree = self._apply(name, x)
            if spread is not None:
                tree = self._apply("multiply", spread, tree)
            if centre is not None:
                tree = self._apply("add", centre, tree)
            return tree

        if centre is not None:
            x = self._apply("subtract", x, centre)
        if spread is not None:
            x = self._apply("divide", x, spread)
        tree = self._apply(name, x, *values[1:])
        if name == "dnorm" and spread is not None:
            tree = self._apply("divide", tree, spread)
        return tree

    def _apply(self, name: str, *arguments: Tree) -> Tree:
        tree = Operation(name, arguments)
        self._operations.append(tree)
        if excess := extent(tree, self._extents).excess:
            self._fail(self._next, excess, "Simplify it.")
        return tree

    # Mistakes

    def _fail_after_value(self) -> NoReturn:
        token = self._next
        if token.kind == ")":
            self._fail(
                token, "closes a bracket that it never opened", "Remove it, or add its pair."
            )
        if token.kind in ("number", "name", "("):
            problem = f"has no operator before {_quoted(token)}"
            self._fail(token, problem, "To multiply, write *. Leave out any unit.")
        advice = _ADVICE.get(token.text, "Remove it, or put an operator there.")
        self._fail(token, f"cannot have {_quoted(token)}", advice)

    def _fail(self, token: _Token, problem: str, advice: str) -> NoReturn:
        place = f"at character {token.place + 1} of its formula"
        raise ValueError(f"{problem}, {place}. {advice}{pointed(self._text, token.place)}")


def _advice_on_function(name: str) -> str:
    if name in ("if", "function"):
        return "Write one expression, with ifelse(test, yes, no) for a choice."
    if name in ("sum", "mean"):
        return "A sum over the fish is N, biomass or a key of [totals]."
    if _OF_ANOTHER_LAW.fullmatch(name):
        return 'A law of length is a table, such as { form = "gamma", mean = "...", sd = "..." }.'
    return f"{suggest(name, FUNCTIONS)} A parameter takes no brackets, and to multiply needs *."


def _quoted(token: _Token) -> str:
    if token.text.isprintable():
        return f'"{token.text}"'
    return f"the character U+{ord(token.text[0]):04X}"
