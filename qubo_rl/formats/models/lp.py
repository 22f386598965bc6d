"""Reading CPLEX's LP format.

HiGHS's reader, which dimod shares, drops a constant on the left of a row and names no line.
"""

import math
import re
from collections.abc import Callable, Iterable
from itertools import compress

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.models.lp_writer import CONSTANT_NOTE
from qubo_rl.formats.models.scanner import Scanner
from qubo_rl.formats.source import ESCAPED, NOT_UTF8, Source
from qubo_rl.models import Model
from qubo_rl.models.draft import Entries, side
from qubo_rl.models.rounding import decimal_sum

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NAME = r"[^\s\d+\-*/^<>=:\[\].](?:[^\s+\-*^<>=:\[\]]+|\[[^\s\[\]]*\])*+"
_SECTIONS = {
    "min": r"minimi[sz]e|minimum|min",
    "max": r"maximi[sz]e|maximum|max",
    "rows": r"subject\s+to|such\s+that|s\.t\.|st\.?",
    "lazy": r"(?:lazy\s+constraints|user\s+cuts)(?:[ \t]+-?\d+(?=[ \t]*\n))?",  # Gurobi's level
    "special": r"general\s+constraints?|gen(?:eral)?\s*cons|pwl(?:obj)?",
    "sos": r"sos[12]?",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?",
    "bits": r"binary|binaries|bin",
    "semi": r"semi-continuous|semis?",
    "end": r"end",
}
_ANY_SECTION = "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())
_KEYWORD = re.compile(rf"\s*(?:{_ANY_SECTION})(?!\S)(?![ \t]*:)", re.I)
BEGINNING = re.compile(rf"(?:{_SECTIONS['min']}|{_SECTIONS['max']})(?![^\s:])", re.I)
# Signs, a number and a name, each of which may be missing.
_TERM = re.compile(rf"\s*([-+][-+\s]*)?({_NUMBER})?\s*(?:(?(2)\*\s*|(?!)))?({_NAME})?", re.A)
_SECOND_FACTOR = re.compile(rf"(?:\s*\*\s*|\s+)({_NAME})|\s*\^\s*2(?![\d.])")
_CLOSING = re.compile(rf"\s*\](?:\s*/\s*({_NUMBER}))?")
_LABEL = re.compile(r"\s*([^\s:]+)\s*:")
_RELATION = r"\s*(<=?|=<|>=?|=>|==?)"
_VALUE = rf"\s*([-+]?)\s*({_NUMBER}|(?i:inf(?:inity)?)(?![^\s<>=]))"
_LEFT_SIDE, _RIGHT_SIDE = re.compile(_VALUE + _RELATION), re.compile(_RELATION + _VALUE)
_VARIABLE, _FREE = re.compile(rf"\s*({_NAME})"), re.compile(r"\s+free(?!\S)", re.I)
_OPERATOR, _LINE_END = re.compile(r"[ \t]*(?:[-+<>=]|free\b)", re.I), re.compile(r"[ \t]*(?:\n|$)")
_CONDITION = re.compile(rf"\s*({_NAME})\s*==?\s*([01])(?:\.0*)?\s*(->|<->|<-(?=\s))")
_SET = re.compile(r"\s*(?:([^\s:]+)\s*:\s*)?S([12])\s*::", re.I)
_MEMBER = re.compile(rf"\s*({_NAME})\s*:\s*([-+]?{_NUMBER})")
_STATEMENT = re.compile(r"\s*([^\s:]+)[^\n]*(?:\n[ \t]+[^\s:][^\n:]*(?=\n))*")  # with its run-on
_LAST_NUMBER = re.compile(rf"{_VALUE}[ \t]*(?:\n|$|(?<=\s)[^\s:]+\s*:)")
_OWN_LINE = re.compile(r"\s*\S+[ \t]*\n")
_BEFORE_COMMENT = re.compile(r"^[^\\\n]*[^\0-\x7f]\\", re.M)  # as in Shift JIS, GBK and Big5
_CONSTANT = re.compile(rf"^\\ (\w+) {CONSTANT_NOTE}$", re.M)
_MIRROR = str.maketrans("<>", "><")

# Nearly all of a large file is of the forms below, which are read in bulk for speed alone.
_BATCH = 300  # rows at once
_BULK = 20  # terms, below which a sum is read one by one
_PLAIN = rf"([-+]?)[ \t]*({_NUMBER})?[ \t]*(?!(?i:subject|such)\s)({_NAME})"
_PLAIN_TERM, _WORD = re.compile(_PLAIN, re.A), re.compile(r"\S+")
_MORE = rf"\s*[-+][ \t]*(?>{_NUMBER})?+[ \t]*(?!(?i:subject|such)\s){_NAME}"
_PLAIN_TERMS = re.compile(rf"(?:{_MORE}){{{_BULK},10000}}+", re.A)
_PLAIN_ROW = re.compile(
    rf"\s*([^\s:]+):[ \t]*((?>{_MORE}|(?>{_NUMBER})?+[ \t]*{_NAME})(?:{_MORE}){{0,100}}+)"
    rf"\s*(<=|>=|=)[ \t]*([-+]?{_NUMBER})[ \t]*\n",
    re.A,
)


def read(source: Source) -> Model:
    doubtful = ESCAPED.search(source.text) and _BEFORE_COMMENT.search(source.text)
    if doubtful:
        line = source.text.count("\n", 0, doubtful.start()) + 1
        raise source.error(line, f"a \\ may begin a comment or be half of a letter, as {NOT_UTF8}")
    return _Reader(source, r"\\.*", "End").read()


class _Reader(Scanner):
    def read(self) -> Model:
        constant = self._fold_constant()
        section, draft = self._section(), self._draft
        if section not in ("min", "max"):
            if re.match(r"\s*(/\*.*?\*/\s*)*(min|max)\w*\s*:", self._text, re.I | re.S):
                raise self._error("this is lp_solve's format, not CPLEX's; save it as MPS")
            raise self._expected("Minimize or Maximize")
        draft.sense = "min" if section == "min" else "max"
        self._objective()
        statements: dict[str, Callable[[], object]] = {
            "rows": self._row,
            "lazy": self._row,
            "bounds": self._bound,
            "integers": self._integers,
            "bits": lambda: draft.bits.extend(self._integers()),
            "semi": lambda: draft.semi.add(self._column()),
            "sos": self._set,
            "special": self._special,
        }
        section = self._section()
        if section is None:
            raise self._expected("+, - or a section such as Subject To")
        while section != "end":
            if section not in statements:
                raise self._error("the file has a second objective, and one is supported")
            while (following := self._section(section)) is None:
                statements[section]()
            section = following
        if self._text[self._at :].strip():
            raise self._expected("nothing after End")
        model = draft.model()
        model.constant_column = constant
        return model

    def _fold_constant(self) -> str | None:
        """Where we wrote the objective's constant as a fixed variable, it is a number again."""
        note = _CONSTANT.search(self._source.text[: numbers.HEAD])
        if note is None:
            return None
        uses = re.compile(rf"(?<!\S){note[1]}(?: = 1$)?(?!\S)", re.M)
        if uses.findall(self._text) != [note[1], f"{note[1]} = 1"]:  # somebody has changed it
            return None
        self._text = uses.sub("", self._text)
        return note[1]

    def _set(self) -> None:
        name, order = self._need(_SET, "a set, such as name: S1::").groups()
        members = self._draft.add_set(name, int(order))
        while member := self._take(_MEMBER):
            members.append((float(member[2]), self._draft.columns[member[1]]))

    def _special(self) -> None:
        """Gurobi lists indicators among its general constraints."""
        label = _LABEL.match(self._text, self._at)
        if _CONDITION.match(self._text, label.end() if label else self._at):
            self._row()
        else:
            name = self._need(_STATEMENT, "a name")[1]
            self._draft.refuse("general constraints or piecewise-linear terms", name)

    def _section(self, within: str = "") -> str | None:
        """The section that begins here. A variable may have a keyword for its name."""
        found = _KEYWORD.match(self._text, self._at)
        if not found:
            return None
        if within in ("rows", "lazy", "bounds") and _OPERATOR.match(self._text, found.end()):
            return None
        column = self._draft.columns.get(found[0].strip())
        is_new = within == "semi" and column is not None and column not in self._draft.semi
        if is_new and found.lastgroup not in ("end", "integers", "bits", "sos"):
            return None
        if within in ("integers", "bits") and column is not None:
            is_last = not self._text[found.end() :].strip()
            if column not in self._draft.integers and not (is_last and found["end"]):
                return None
            if not (found["end"] or is_last) and _OWN_LINE.match(self._text, self._at):
                raise self._error(f"{found[0].strip()!r} may be a variable or a section; rename it")
        self._at = found.end()
        return found.lastgroup

    def _objective(self) -> None:
        if self._text[self._at : self._at + 40].strip().lower().startswith("multi-objectives"):
            raise self._error("the file has several objectives, and one is supported")
        self._take(_LABEL)
        self._draft.offset = self._sum(self._draft.linear, 0, None)

    def _sum(self, entries: Entries, row: int, name: str | None) -> float:
        """Adds a row's terms, or the objective's where there is no name. Returns the constant."""
        text, columns, match, add = self._text, self._draft.columns, _TERM.match, entries.add
        constant, made = 0.0, 0
        while True:
            while made % _BULK == 1 and (plain := self._take(_PLAIN_TERMS)):
                self._add_plain(entries, row, [plain[0]])
            found = match(text, self._at)
            assert found is not None  # all its parts may be missing
            signs, number, variable = found.groups()
            if made and not signs:
                break
            made, end = made + 1, found.end()
            value = float(number or 1) * (-1 if signs and signs.count("-") % 2 else 1)
            # In the objective, what follows a constant may be the next section.
            if variable and name is None and (number or not signs) and self._ends_objective(found):
                variable, end = None, found.start(3)
            if variable:
                add(row, columns[variable], value)
            elif text.startswith("[", end):
                self._at = end + 1
                self._products(value, None if name is None else row)
                continue
            elif number:
                constant = decimal_sum(constant, value)
            elif signs:
                self._at = end
                raise self._expected("a number or a name")
            self._at = end
        return constant

    def _add_plain(self, entries: Entries, first_row: int, sums: Iterable[str]) -> None:
        """The terms of consecutive rows. A NUL parts them, as no text holds one."""
        signs, spelt, names = zip(*_PLAIN_TERM.findall(" \0 ".join(sums)), strict=True)
        is_term = np.fromiter(map("\0".__ne__, names), bool, len(names))
        values = np.array([each or "1" for each in spelt], dtype=np.float64)
        values[np.fromiter(map("-".__eq__, signs), bool, len(signs))] *= -1
        columns = list(map(self._draft.columns.__getitem__, compress(names, is_term.tolist())))
        rows = first_row + np.cumsum(~is_term)[is_term]
        entries.extend(rows.tolist(), columns, values[is_term].tolist())

    def _ends_objective(self, term: re.Match[str]) -> bool:
        """Whether this term's name is the next section's keyword."""
        text = self._text
        keyword = _KEYWORD.match(text, term.start(3))
        if not keyword:
            return False
        if len(keyword[0].split()) > 1:
            return True
        if term[2]:
            return "\n" in text[term.end(2) : term.start(3)]
        # A variable is followed by a sign or by the real section, and is named again later.
        is_term = _OPERATOR.match(text, keyword.end()) or _KEYWORD.match(text, keyword.end())
        again = re.compile(rf"(?<![^\s+*-]){re.escape(term[3])}(?![^\s+*^<>=-])")
        return not (is_term and again.search(text, keyword.end()))

    def _products(self, factor: float, row: int | None) -> None:
        """What stands between brackets, and any divisor after them."""
        text, columns = self._text, self._draft.columns
        entries = self._draft.quadratic if row is None else self._draft.products[row]
        start = len(entries.values)
        while (term := _TERM.match(text, self._at)) and term[3]:
            signs, number, variable = term.groups()
            if not signs and len(entries.values) > start:
                raise self._expected("+, - or ]")
            second = _SECOND_FACTOR.match(text, term.end())
            if not second:
                self._at = term.end()
                raise self._expected("* and a name, or ^ 2")
            value = float(number or 1) * (-1 if signs and signs.count("-") % 2 else 1)
            entries.add(columns[variable], columns[second[1] or variable], value)
            self._at = second.end()
        closing = self._take(_CLOSING)
        if not closing or not (divisor := float(closing[1] or 1)):
            raise self._expected("a product, or ] / 2")
        for at in range(start, len(entries.values)):
            entries.values[at] *= factor / divisor

    def _left_side(self) -> tuple[str, float] | None:
        """The relation as it reads from the variables' side, and its number."""
        left = _LEFT_SIDE.match(self._text, self._at)
        if left and _LAST_NUMBER.match(self._text, left.end()):  # `0 <= 4`, or a variable `inf`
            return None
        self._take(_LEFT_SIDE)
        return left and (left[3].translate(_MIRROR), side(float(left[1] + left[2])))

    def _right_side(self) -> tuple[str, float] | None:
        right = self._take(_RIGHT_SIDE)
        return right and (right[1], side(float(right[2] + right[3])))

    def _plain_rows(self) -> bool:
        """Whether there were any."""
        draft = self._draft
        rows: list[tuple[str, ...]] = []
        while len(rows) < _BATCH and (found := _PLAIN_ROW.match(self._text, self._at)):
            rows.append(found.groups())
            self._at = found.end()
        if rows:
            names, sums, relations, spelt = zip(*rows, strict=True)
            values, kinds = np.array([side(float(each)) for each in spelt]), np.array(relations)
            self._add_plain(draft.entries, len(draft.row_names), sums)
            draft.row_names += names
            draft.low.fromlist(np.where(kinds == "<=", -np.inf, values).tolist())
            draft.high.fromlist(np.where(kinds == ">=", np.inf, values).tolist())
        return bool(rows)

    def _row(self) -> None:
        if self._plain_rows():
            return
        draft, label = self._draft, self._take(_LABEL)
        name = label[1] if label else f"R{len(draft.row_names) + 1}"
        condition = self._take(_CONDITION)
        if condition:
            if condition[3] != "->":
                draft.refuse("equivalences or reversed indicators", name)
            draft.indicators[len(draft.row_names)] = draft.columns[condition[1]], int(condition[2])
        start, left = self._at, self._left_side()
        constant = self._sum(draft.entries, len(draft.row_names), name)
        right = self._right_side()
        if not right:
            if not left or self._text.startswith(("<", ">", "="), self._at):
                raise self._expected(f"+, - or a relation and a number in the row {name!r}")
            row = len(draft.row_names)
            if row not in draft.entries.rows[-1:] and row not in draft.products:
                self._at = start
                raise self._expected(f"a variable in the row {name!r}")
        text, at = self._text, self._at
        if not (_LINE_END.match(text, at) or _LABEL.match(text, at) or _KEYWORD.match(text, at)):
            raise self._expected(f"the end of the row {name!r}, whose right side is one number")
        low, high = -math.inf, math.inf
        for relation, value in filter(None, (left, right)):
            low = low if "<" in relation else max(low, value)
            high = high if ">" in relation else min(high, value)
        draft.add_row(name, low, high, constant)

    def _bound(self) -> None:
        left, column, draft = self._left_side(), self._column(), self._draft
        if self._take(_FREE):
            draft.lower[column], draft.upper[column] = -math.inf, math.inf
            return
        relations = [each for each in (left, self._right_side()) if each]
        if not relations:
            raise self._expected("a relation and a number")
        for relation, value in relations:
            if "<" not in relation:
                draft.lower[column] = value
            if ">" not in relation:
                draft.upper[column] = value

    def _integers(self) -> list[int]:
        """One name, and any after it that can be no keyword."""
        columns, integers = self._draft.columns, self._draft.integers
        found = [self._column()]
        integers.update(found)
        for word in _WORD.finditer(self._text, self._at):
            column = columns.get(word[0])
            if column is None or column in integers:
                break
            found.append(column)
            integers.add(column)
            self._at = word.end()
        return found

    def _column(self) -> int:
        return self._draft.columns[self._need(_VARIABLE, "a variable")[1]]
