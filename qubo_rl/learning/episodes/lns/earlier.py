"""The answers to earlier problems of a series, and what they say of a new one."""

import base64
import io
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from qubo_rl.exact.task import Relaxation
from qubo_rl.learning.episodes.lns.sketch import Sketch, names_of
from qubo_rl.problems import Array, Problem
from qubo_rl.system import limits

_FURTHEST = 3.0  # deviations, beyond which a number is only unusual
_EVEN, _MOST_TRUST = 0.5, 0.9  # in the relaxation: before it is measured; and ever
_BASIC, _AT_BOUND = 1, 4  # HiGHS's statuses, for a new row and a new variable


class Solved(NamedTuple):
    sketch: Sketch
    x: Array
    relaxation: Relaxation | None = None


class Recalled(NamedTuple):
    """In the new problem's own order. The nearest answer is first, and NaN is for no value."""

    answers: Array  # [problems, variables]
    relaxed: Array  # the earlier relaxations' mean
    unusual: Array  # [4, variables]: its data, in deviations from the earlier mean
    unusual_rows: Array  # [2, rows]
    basis: Array | None
    trust: float = _EVEN  # the relaxation's weight beside the vote

    @classmethod
    def of_answers(cls, sketch: Sketch, answers: Array) -> Self:
        """With nothing known of their problems. There may be none."""
        unusual = np.zeros((4, sketch.size)), np.zeros((2, len(sketch.low)))
        return cls(answers, np.full(sketch.size, np.nan), *unusual, None)


@dataclass(frozen=True)
class Earlier:
    """Variables and rows match by name."""

    names: list[str]
    row_names: list[str]
    answers: Array  # [problems, names]; NaN where there was nothing to choose
    relaxed: Array  # [names]
    bases: Array  # [problems, names + row_names]; -1 for none
    varying: Array  # the places, among all the data, of those that differ between problems
    data: Array  # [problems, varying]
    trust: Array  # one number

    @classmethod
    def of(cls, solved: Sequence[Solved]) -> Self:
        sketches = [each.sketch for each in solved]
        names = list(dict.fromkeys(chain.from_iterable(each.names for each in sketches)))
        rows = list(dict.fromkeys(chain.from_iterable(each.row_names for each in sketches)))
        answers, relaxed = np.full((2, len(solved), len(names)), np.nan)
        away = np.full((2, *answers.shape), np.nan)  # the choices of both
        data, bases = [], np.full((len(solved), len(names) + len(rows)), -1, dtype=np.int8)
        for at, (sketch, x, relaxation) in enumerate(solved):
            own, own_rows = _places(names, sketch.names), _places(rows, sketch.row_names)
            answers[at, own] = np.where(sketch.lower < sketch.upper, x, np.nan)
            data.append(_data(sketch, own, own_rows, len(names), len(rows)))
            if relaxation is None:
                continue
            relaxed[at, own] = relaxation.x[: sketch.size]
            both = sketch.away(np.stack([x, relaxed[at, own]]))
            away[:, at, own] = np.where(sketch.is_choice, both, np.nan)
            if len(relaxation.basis) == len(own) + len(own_rows):
                bases[at] = np.repeat([_AT_BOUND, _BASIC], [len(names), len(rows)])
                bases[at, np.append(own, len(names) + own_rows)] = relaxation.basis
        table = np.array(data, dtype=np.float32)
        varying = np.flatnonzero(np.fmax.reduce(table) > np.fmin.reduce(table))
        usual, trust = _mean(relaxed).astype(np.float32), np.array(_trust(*away))
        return cls(names, rows, answers, usual, bases, varying, table[:, varying], trust)

    def share_known(self, problem: Problem) -> float:
        """Of its variables."""
        return float((_places(self.names, names_of(problem)) >= 0).mean())

    def recall(self, sketch: Sketch, is_blind: bool = False) -> Recalled:
        """If it `is_blind`, as in training, the answer to this very problem is left out."""
        own, own_rows = _places(self.names, sketch.names), _places(self.row_names, sketch.row_names)
        size, count = len(self.names), len(self.row_names)
        data = _data(sketch, own, own_rows, size, count)[self.varying].astype(np.float32)
        mean = _mean(self.data)
        spread = np.sqrt(_mean((self.data - mean) ** 2)) + 1e-30
        apart = np.nansum(np.minimum(abs(self.data - data) / spread, _FURTHEST), axis=1)
        is_present = ~np.isnan(self.answers)
        is_here = np.zeros(size, dtype=bool)
        is_here[own[(own >= 0) & (sketch.lower < sketch.upper)]] = True
        apart = apart + (is_present != is_here).sum(axis=1)
        order = np.argsort(apart, kind="stable")[int(is_blind and apart.min() == 0) :]
        unusual = np.zeros(4 * size + 2 * count)
        unusual[self.varying] = np.nan_to_num((data - mean) / spread).clip(-_FURTHEST, _FURTHEST)
        of_rows = np.zeros((2, len(sketch.low)))
        of_rows[:, : len(own_rows)] = _taken(unusual[4 * size :].reshape(2, count), own_rows, 0)
        basis = next((each for each in self.bases[order] if each.min() >= 0), None)
        if basis is not None:
            parts = (basis[:size], own, _AT_BOUND), (basis[size:], own_rows, _BASIC)
            basis = np.concatenate([_taken(*each) for each in parts])
        return Recalled(
            _taken(self.answers[order], own, np.nan),
            _taken(self.relaxed, own, np.nan),
            _taken(unusual[: 4 * size].reshape(4, size), own, 0),
            of_rows,
            basis,
            float(self.trust),
        )

    def content(self) -> dict[str, Any]:
        """For JSON. The numbers are NumPy's compressed archive, in base 64."""
        own, archive = dict(vars(self)), io.BytesIO()
        names = {key: own.pop(key) for key in ("names", "row_names")}
        np.savez_compressed(archive, **own)
        return names | {"arrays": base64.b64encode(archive.getvalue()).decode()}

    @classmethod
    def parse(cls, content: dict[str, Any]) -> Self:
        try:
            with np.load(io.BytesIO(base64.b64decode(content["arrays"]))) as archive:
                limits.require_input(sum(each.file_size for each in archive.zip.infolist()))
                arrays = [archive[each.name] for each in fields(cls)[2:]]
        except (EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"its earlier answers are damaged: {error}") from None
        own = cls(list(map(str, content["names"])), list(map(str, content["row_names"])), *arrays)
        size, count = len(own.names), len(own.row_names)
        fits = (
            [each.dtype.kind for each in arrays] == list("ffiiff")
            and own.answers.shape[1:] == own.relaxed.shape == (size,)
            and own.bases.shape == (len(own.answers), size + count)
            and own.data.shape == (len(own.answers) or -1, *own.varying.shape)
            and (own.bases <= _AT_BOUND).all()
            and own.trust.shape == ()
            and 0 <= own.trust <= 1
            and ((own.varying >= 0) & (own.varying < 4 * size + 2 * count)).all()
        )
        if not fits:
            raise ValueError("its earlier answers do not fit their names")
        return own


def _trust(answers: Array, relaxed: Array) -> float:
    """By least squares, where each answer is foretold from its relaxation and the others' mean."""
    with np.errstate(invalid="ignore", divide="ignore"):
        others = (np.nansum(answers, axis=0) - answers) / ((~np.isnan(answers)).sum(axis=0) - 1)
        share = np.nansum((answers - others) * (relaxed - others)) / np.nansum(
            (relaxed - others) ** 2
        )
    return float(np.clip(share, 0, _MOST_TRUST)) if np.isfinite(share) else _EVEN


def _places(known: list[str], names: list[str]) -> Array:
    """Of each name among the known ones, or -1."""
    if names == known:
        return np.arange(len(names))
    index = {name: at for at, name in enumerate(known)}
    return np.array([index.get(each, -1) for each in names], dtype=np.int64)


def _taken(values: Array, places: Array, missing: float) -> Array:
    """The place -1 gets the missing value."""
    spare = np.full((*values.shape[:-1], 1), missing, dtype=values.dtype)
    return np.concatenate([values, spare], axis=-1)[..., places]


def _data(sketch: Sketch, own: Array, own_rows: Array, size: int, count: int) -> Array:
    """Flat, with NaN for the names that it lacks."""
    variables, rows = np.full((4, size + 1), np.nan), np.full((2, count + 1), np.nan)
    variables[:, own], rows[:, own_rows] = sketch.data, sketch.row_data
    return np.append(variables[:, :size], rows[:, :count])


def _mean(table: Array) -> Array:
    """Of each column's numbers, and NaN where it has none."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(table, axis=0) / (~np.isnan(table)).sum(axis=0))
