"""The pseudo-Boolean competitions' OPB format, with products of literals, and WBO's soft rows."""

import math
import re

from qubo_rl.formats import numbers
from qubo_rl.formats.models.scanner import Scanner
from qubo_rl.formats.source import Source
from qubo_rl.models.draft import Entries
from qubo_rl.models.products import WithProducts
from qubo_rl.models.rounding import decimal_sum
from qubo_rl.problems import Problem
from qubo_rl.problems.factors import Ragged

_NUMBER = r"([-+]?)\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
_LITERAL = r"~?[A-Za-z_][^\s;*<>=+~]*+"
_TERM = re.compile(rf"\s*(?:{_NUMBER}|([-+]))((?:\s*\*?\s*{_LITERAL})*)", re.A)
_PLAIN_ROW = re.compile(r"((?:\s*[-+]?\d+ x\d+ )++\s*(?:>=|=) [-+]?\d+)\s*;", re.A)
_GOAL = re.compile(r"\s*(min|max)\s*:", re.I)
_RIGHT_SIDE = re.compile(rf"\s*(>=|<=|=)\s*{_NUMBER}", re.A)
_END, _PRICE = re.compile(r"\s*;"), re.compile(r"\s*\[\s*\+?(\d+)\s*\]")
_TOP = re.compile(r"\s*soft\s*:\s*\+?(\d*)\s*;", re.I)
_BRACKET = re.compile(r"(?:;|^)" + _PRICE.pattern)
_LITERALS = re.compile(_LITERAL)
_WORDS = re.compile(rf"({_LITERAL})|\d[eE][-+]?\d", re.A)  # an exponent begins no name
_COUNTS = re.compile(r"\s*\*\s*#variable=\s*(\d+)\s+#constraint=\s*(\d+)")
BEGINNING = re.compile(
    rf"\s*(\*\s*#variable=|soft:[\s\d]*;|min:\s*[-+]?\d+\s+~?x\d|[-+]?\d+\s+{_LITERAL}[^;\n]*=[^;\n]*;)"
)


def read(source: Source) -> Problem:
    return _Reader(source).read()


class _Reader(Scanner):
    def __init__(self, source: Source) -> None:
        super().__init__(source, r"(?m)^[ \t]*\*.*", "the last ;")
        self._products: dict[frozenset[int], int] = {}  # the column of each, by its literals
        self._prices: list[float] = []

    def read(self) -> Problem:
        source, draft, text = self._source, self._draft, self._text
        counts = _COUNTS.match(source.text)
        self._declare(
            numbers.size(source, 1, counts[1], "the number of variables") if counts else 0
        )
        # The bit of a soft row is set where the row is broken.
        switches = [draft.columns[f"soft {at + 1}"] for at in range(len(_BRACKET.findall(text)))]
        self._switches, top = iter(switches), self._take(_TOP)
        goal = _GOAL.match(text, self._at)
        if goal:
            self._at, draft.sense = goal.end(), "min" if goal[1].lower() == "min" else "max"
            draft.offset = self._sum(draft.linear, 0)
            self._need(_END, "a term or ;")
        end = len(text.rstrip())
        while self._at < end:
            self._row()
        if counts and len(draft.row_names) < int(counts[2]):
            raise source.ended(f"after {len(draft.row_names)} of the {counts[2]} rows it declares")
        if top and top[1]:
            row = draft.add_row("top", -math.inf, float(top[1]) - 1)
            draft.entries.extend([row] * len(switches), switches, self._prices)
        draft.bits.extend(range(len(draft.columns)))
        draft.integers.update(draft.bits)
        if not (self._products or switches):
            return draft.model()
        return WithProducts(draft.model(), Ragged.of(map(sorted, self._products), "products"))

    def _row(self) -> None:
        draft, row = self._draft, len(self._draft.row_names)
        price = self._take(_PRICE)
        if price:
            switch = next(self._switches)
            draft.indicators[row] = switch, 0
            draft.linear.add(0, switch, float(price[1]) * (1 if draft.sense == "min" else -1))
            self._prices.append(float(price[1]))
        plain = _PLAIN_ROW.match(self._text, self._at)
        if plain:  # as most are, and much faster
            (*words, relation, number), self._at = plain[1].split(), plain.end()
            for at in range(0, len(words), 2):
                draft.entries.add(row, draft.columns[words[at + 1]], float(words[at]))
            value = float(number)
        else:
            constant = self._sum(draft.entries, row)
            relation, sign, digits = self._need(_RIGHT_SIDE, "a term, or >= and a number").groups()
            value = decimal_sum(float(sign + digits), -constant)
            self._need(_END, ";")
        low = -math.inf if relation == "<=" else value
        draft.add_row(f"R{row + 1}", low, math.inf if relation == ">=" else value)

    def _declare(self, count: int) -> None:
        """x1, x2, ... keep that order, used or not. Other names follow as they appear."""
        top = _TOP.match(self._text)
        start = top.end() if top else 0
        goal = _GOAL.match(self._text, start)
        found = dict.fromkeys(_WORDS.findall(self._text, goal.end() if goal else start))
        names = dict.fromkeys(each.lstrip("~") for each in found if each)
        numbered = {int(name[1:]) for name in names if re.fullmatch(r"x[1-9]\d{0,17}", name, re.A)}
        if len(numbered) == len(names):
            names = dict.fromkeys(f"x{at}" for at in sorted(numbered.union(range(1, count + 1))))
        self._draft.columns.update(zip(names, range(len(names)), strict=True))

    def _sum(self, entries: Entries, row: int) -> float:
        """Adds the terms, and returns the constant that negations leave."""
        draft, constant = self._draft, 0.0
        while (found := _TERM.match(self._text, self._at)) and (found[2] or found[4]):
            value = float(found[1] + found[2] if found[2] else found[3] + "1")
            names = _LITERALS.findall(found[4])
            literals = {
                -1 - draft.columns[name[1:]] if name[0] == "~" else 1 + draft.columns[name]
                for name in names
            }
            self._at = found.end()
            if len(literals) == 2 and entries is draft.linear:
                constant += self._pair(value, *literals)
            elif len(literals) > 1:
                key = frozenset(literals)
                if key not in self._products:
                    self._products[key] = draft.columns[f"product {len(self._products) + 1}"]
                entries.add(row, self._products[key], value)
            elif literals:
                literal = literals.pop()
                entries.add(row, abs(literal) - 1, value if literal > 0 else -value)
                constant = decimal_sum(constant, value * (literal < 0))
            else:
                constant = decimal_sum(constant, value)
        return constant

    def _pair(self, value: float, one: int, other: int) -> float:
        """A negated literal is 1 - x."""
        draft = self._draft
        draft.quadratic.add(abs(one) - 1, abs(other) - 1, value if one * other > 0 else -value)
        for literal, partner in (one, other), (other, one):
            if partner < 0:
                draft.linear.add(0, abs(literal) - 1, value if literal > 0 else -value)
        return value * (one < 0 and other < 0)
