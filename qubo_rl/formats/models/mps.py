"""The MPS format, free or fixed.

HiGHS's reader passes over an unknown row with a warning, and reads a damaged number as 0.
"""

import functools
import math
import re
from collections.abc import Callable

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import LocatedError, Source
from qubo_rl.models import Model
from qubo_rl.models.draft import Draft, side
from qubo_rl.models.rounding import decimal_sum

_FIELDS = (1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61)  # of the fixed form
_UNSUPPORTED = "GENCONS", "PWLOBJ", "CSECTION"
_BARE_BOUNDS = "FR", "MI", "PL", "BV"  # which need no number
_BOUNDS = "LO", "UP", "FX", "LI", "UI", "SC", "SI"
_OBJECTIVE, _FREE_ROW = -1, -2


class _Malformed(InputError):
    """The other form of the format may read it."""


def read(source: Source) -> Model:
    """Only the fixed form's names can hold spaces, and the free reader fails on those."""
    free = _Reader(source, str.split)
    try:
        return free.read()
    except _Malformed as error:
        fixed = _Reader(source, _by_columns)
        try:
            return fixed.read()
        except _Malformed as other:
            line, cause = (fixed.line, other) if fixed.line > free.line else (free.line, error)
            raise source.error(line, str(cause)) from None


def _by_columns(text: str) -> list[str]:
    fields = [field for start, end in _FIELDS if (field := text[start:end].strip())]
    if "".join("".join(fields).split()) != "".join(text.split()):
        raise _Malformed("a field lies outside the fixed form's columns")
    return fields


@functools.lru_cache(4096)  # files repeat a few numbers many times
def _number(token: str) -> float:
    spelt = token.upper().replace("D", "E")  # Fortran's exponent
    if not numbers.is_number(spelt) or math.isnan(value := float(spelt)):
        raise _Malformed(f"expected a number, but found {token[:40]!r}")
    return value


class _Reader:
    def __init__(self, source: Source, split: Callable[[str], list[str]]) -> None:
        self._source, self._split, self._draft, self.line = (
            source,
            split,
            Draft(len(source.data)),
            0,
        )
        self._rows: dict[str, int] = {}
        self._kinds: list[str] = []
        self._sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self._sets: dict[str, str] = {}
        self._section, self._objective, self._whole = "", "", False
        self._quadratic = _OBJECTIVE  # the row whose products are being read
        self._members: dict[str, list[tuple[float, int]]] = {}  # of each SOS; "" is the latest

    def read(self) -> Model:
        records = {
            **dict.fromkeys(["OBJSENSE", "OBJSENS"], self._sense),
            "OBJNAME": self._name_objective,
            **dict.fromkeys(["ROWS", "LAZYCONS", "USERCUTS"], self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(self._sides, self._side),
            "BOUNDS": self._bound,
            **dict.fromkeys(["QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"], self._product),
            **dict.fromkeys(["SOS", "SETS"], self._set),
            "INDICATORS": self._indicator,
            **dict.fromkeys(_UNSUPPORTED, self._refuse),
        }
        headings = {*records, "NAME", "ENDATA"}
        for line, whole in enumerate(self._source.text.split("\n"), start=1):
            self.line, text = line, self._uncommented(whole) if "$" in whole else whole
            words = text.split()
            if not words or text[0] == "*":
                self._note(text)
                continue
            try:
                if self._is_heading(text, words, headings):
                    if self._begin(words[0].upper(), words[1:]):
                        return self._finish()
                elif self._section in records:
                    records[self._section](words if self._split is str.split else self._split(text))
                else:
                    raise _Malformed(f"expected a section such as ROWS, not {words[0][:40]!r}")
            except (_Malformed, LocatedError):
                raise
            except InputError as error:
                raise self._source.error(self.line, str(error)) from None
        raise self._source.ended("before ENDATA, so it is truncated")

    def _uncommented(self, text: str) -> str:
        """A word that starts with $ begins a comment, unless it is a name or one is due there."""
        words = list(re.finditer(r"\S+", text))
        is_record = text[0].isspace() or words[0][0].upper() != self._section
        due = {"ROWS": 1, "COLUMNS": 0, "RHS": 0, "RANGES": 0, "BOUNDS": 2}.get(self._section, -1)
        for at, word in enumerate(words):
            is_known = word[0] in self._rows or word[0] in self._draft.columns
            is_name = is_known or (is_record and at <= due and len(word[0]) > 1)
            if word[0].startswith("$") and not is_name:
                return text[: word.start()]
        return text

    def _is_heading(self, text: str, words: list[str], headings: set[str]) -> bool:
        """In the free form a record may begin its line, and its set may be named RHS."""
        if text.startswith("CSECTION "):
            return True
        if self._section and len(words) > (1 if text[0].isspace() else 2):
            return False
        return words[0].upper() in headings

    def _note(self, comment: str) -> None:
        if comment.upper().startswith("*SENSE:MAX"):  # PuLP says it in no other way
            self._draft.sense = "max"

    def _begin(self, section: str, rest: list[str]) -> bool:
        """Whether it ends the file."""
        self._section = section
        if section.startswith("Q"):
            is_named = rest and section in ("QCMATRIX", "QSECTION")
            self._quadratic = self._find(rest[0]) if is_named else _OBJECTIVE
        if section == "CSECTION":
            self._draft.refuse("cones", "".join(rest[:1]))
        if rest and section.startswith("OBJ"):
            (self._name_objective if section == "OBJNAME" else self._sense)(rest)
        return section == "ENDATA"

    def _refuse(self, fields: list[str]) -> None:
        """A general constraint begins with its kind and its name."""
        if self._section == "PWLOBJ":
            self._draft.refuse("piecewise-linear terms", fields[0])
        elif self._section == "GENCONS" and len(fields) > 1 and fields[0].isalpha():
            self._draft.refuse("general constraints", fields[1])

    def _set(self, fields: list[str]) -> None:
        """A heading such as `S2 SOS name 1`, or a member: any set, a variable and a weight."""
        columns = self._draft.columns
        if fields[-1] not in columns:
            fields = [*fields[:-1], *filter(None, fields[-1].rsplit(":", 1))]
        has_weight = len(fields) in (2, 3) and fields[-2] in columns
        has_weight = has_weight and numbers.is_number(fields[-1])
        if fields[0].upper() in ("S1", "S2") and not has_weight:
            name = next((each for each in fields[1:] if each.upper() != "SOS"), None)
            members = self._draft.add_set(name, int(fields[0][1]))
            self._members |= {"": members, name or "": members}
        elif self._members and len(fields) <= 2 + has_weight:
            *owner, variable = fields[: len(fields) - has_weight]
            members = self._members.get("".join(owner), self._members[""])
            members.append((_number(fields[-1]) if has_weight else 0, self._known(variable)))
        else:
            raise _Malformed("expected S1 or S2 and a name, or a variable and its weight")

    def _indicator(self, fields: list[str]) -> None:
        is_sound = len(fields) == 4 and fields[0].upper() == "IF" and _number(fields[3]) in (0, 1)
        if not is_sound or (row := self._find(fields[1])) < 0:
            raise _Malformed("expected IF, a row, a variable, and 0 or 1")
        if row in self._draft.indicators:
            raise InputError(f"the row {fields[1]!r} has two indicators")
        self._draft.indicators[row] = self._known(fields[2]), int(_number(fields[3]))

    def _sense(self, fields: list[str]) -> None:
        word = "".join(fields).lower()
        if word[:3] not in ("min", "max"):
            raise _Malformed(f"expected MIN or MAX, but found {word[:40]!r}")
        self._draft.sense = "min" if word.startswith("min") else "max"

    def _name_objective(self, fields: list[str]) -> None:
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        if len(fields) != 2 or (kind := fields[0].upper()) not in ("N", "L", "G", "E"):
            raise _Malformed(f"expected N, L, G or E and a name, not {' '.join(fields)[:40]!r}")
        name = fields[1]
        if name in self._rows:
            raise InputError(f"two rows are named {name!r}")
        if kind == "N":
            self._objective = self._objective or name
            self._rows[name] = _OBJECTIVE if name == self._objective else _FREE_ROW
        else:
            self._rows[name] = self._draft.add_row(name, 0, 0)
            self._kinds.append(kind)

    def _find(self, row: str) -> int:
        if row not in self._rows:
            raise _Malformed(f"the row {row[:40]!r} is not declared in ROWS")
        return self._rows[row]

    def _known(self, variable: str) -> int:
        if variable not in self._draft.columns:
            raise _Malformed(f"the variable {variable[:40]!r} is not declared in COLUMNS")
        return self._draft.columns[variable]

    def _column(self, fields: list[str]) -> None:
        draft = self._draft
        if len(fields) not in (3, 5):
            raise _Malformed("expected a variable, then one or two rows with their coefficients")
        if fields[1].upper() == "'MARKER'":
            mark = fields[2].upper()
            if mark not in ("'INTORG'", "'INTEND'"):
                raise InputError(f"{fields[0]!r} is a marker of the unknown kind {mark}")
            self._whole = mark == "'INTORG'"
            return
        column = draft.columns[fields[0]]
        if self._whole:
            draft.integers.add(column)
        for at in range(1, len(fields), 2):
            row, value = self._find(fields[at]), _number(fields[at + 1])
            if row >= 0:
                draft.entries.add(row, column, value)
            elif row == _OBJECTIVE:
                draft.linear.add(0, column, value)

    def _in_set(self, name: str) -> None:
        if self._sets.setdefault(self._section, name) != name:
            raise _Malformed(
                f"{name[:40]!r} is a second set of {self._section}, and one is supported"
            )

    def _side(self, fields: list[str]) -> None:
        if not 2 <= len(fields) <= 5:
            raise _Malformed("expected a set, then one or two rows with their numbers")
        self._in_set(fields.pop(0) if len(fields) % 2 else "")
        for row, value in zip(fields[::2], fields[1::2], strict=True):
            self._sides[self._section][self._find(row)] = side(_number(value))

    def _bound(self, fields: list[str]) -> None:
        draft, (kind, *rest) = self._draft, fields
        kind = kind.upper()
        is_bare = kind in _BARE_BOUNDS
        is_pair = len(rest) == 2 and rest[1] not in draft.columns and numbers.is_number(rest[1])
        if is_bare and (len(rest) == 3 or (is_pair and rest[0] != self._sets.get("BOUNDS"))):
            _number(rest.pop())
        if kind in ("SC", "SI") and len(rest) < 3 and not is_pair:  # the bound may be left out
            rest.append("inf")
        value = 0.0 if is_bare or not rest else side(_number(rest.pop()))
        if len(rest) not in (1, 2) or not (is_bare or kind in _BOUNDS):
            raise _Malformed("expected a kind of bound such as UP, a set, a variable and a number")
        self._in_set("".join(rest[:-1]))
        column = draft.columns[rest[-1]]  # OR-Tools lists an unused variable only here
        if kind in ("SC", "SI"):
            draft.semi.add(column)
            draft.upper[column] = value
        if kind in ("LI", "UI", "BV", "SI"):
            draft.integers.add(column)
        if kind in ("LO", "LI", "FX", "BV", "FR", "MI"):
            draft.lower[column] = -math.inf if kind in ("FR", "MI") else value
        if kind in ("UP", "UI", "FX", "BV", "FR", "PL"):
            draft.upper[column] = {"BV": 1, "FR": math.inf, "PL": math.inf}.get(kind, value)

    def _product(self, fields: list[str]) -> None:
        """QCMATRIX is x'Qx, and the rest are half of it. QUADOBJ and QSECTION list a triangle."""
        if len(fields) != 3:
            raise _Malformed("expected two variables and a coefficient")
        one, other = map(self._known, fields[:2])
        halved = self._section == "QMATRIX" or (one == other and self._section != "QCMATRIX")
        row = self._quadratic
        if row != _FREE_ROW:
            entries = self._draft.quadratic if row == _OBJECTIVE else self._draft.products[row]
            entries.add(one, other, _number(fields[2]) / (1 + halved))

    def _finish(self) -> Model:
        draft, (right, ranges) = self._draft, self._sides.values()
        if self._objective and self._rows.get(self._objective) != _OBJECTIVE:
            raise InputError(f"the objective {self._objective!r} is no row of kind N")
        draft.offset = 0 - right.get(_OBJECTIVE, 0)
        for row, kind in enumerate(self._kinds):
            value, width = right.get(row, 0), ranges.get(row, 0 if kind == "E" else math.inf)
            is_below = kind == "L" or (kind == "E" and width < 0)
            far = (
                math.inf
                if math.isinf(width)
                else decimal_sum(abs(width), value * (1 - 2 * is_below))
            )
            draft.low[row], draft.high[row] = (-far, value) if is_below else (value, far)
        for column in draft.integers - draft.lower.keys() - draft.upper.keys():
            draft.upper[column] = 1  # as CPLEX, Gurobi, HiGHS and SCIP read one with no bound
        for column in draft.upper.keys() - draft.lower.keys():
            if draft.upper[column] < 0:  # some solvers keep the 0, and others drop it
                name = list(draft.columns)[column]
                raise InputError(f"{name!r} has a negative upper bound; give it a lower one too")
        return draft.model()
