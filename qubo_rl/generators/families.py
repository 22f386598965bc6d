"""Seeded random instances."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.generators import graphs, irregular, mix, model_families, series
from qubo_rl.generators.graphs import Rng
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.problems.factors import Ragged
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.lhz import Lhz
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.maxsat import MaxSat
from qubo_rl.problems.polynomials import PSpin
from qubo_rl.problems.qap import Qap
from qubo_rl.problems.qubo import Qubo
from qubo_rl.problems.queens import NQueens
from qubo_rl.problems.tsp import Tsp
from qubo_rl.system import limits
from qubo_rl.system.options import Options, option, unknown


def _qubo(size: int, rng: Rng, density: float = 1.0) -> Problem:
    """A symmetric Q with integers from -1000 to 1000."""
    ends = np.concatenate(
        [graphs.uniform(size, density, rng), np.arange(size).repeat(2).reshape(-1, 2)]
    )
    values = rng.integers(-1000, 1001, len(ends)) * np.where(ends[:, 0] == ends[:, 1], 1, 2)
    return Qubo(arrays.from_triples(size, ends[:, 0], ends[:, 1], values))


def _maxcut(size: int, rng: Rng, density: float | None = None) -> Problem:
    """A random graph with unit weights, of mean degree 20 unless a density is given."""
    share = min(1.0, 20 / max(size - 1, 1)) if density is None else density
    return MaxCut(size, graphs.uniform(size, share, rng))


def _spin_glass(size: int, rng: Rng, density: float = 1.0) -> Problem:
    """Max-Cut with weights of -1 and 1."""
    edges = graphs.uniform(size, density, rng)
    return MaxCut(size, edges, rng.choice([-1, 1], len(edges)))


def _torus(size: int, rng: Rng) -> Problem:
    """Max-Cut with weights of -1 and 1 on the nearest square torus."""
    edges = graphs.torus(size, 2)
    return MaxCut(edges.max() + 1, edges, rng.choice([-1, 1], len(edges)))


def _scale_free(size: int, rng: Rng, exponent: float = 2.5) -> Problem:
    """Max-Cut with unit weights on a heavy-tailed graph of mean degree about 12."""
    return MaxCut(size, graphs.heavy_tailed(size, 12, exponent, rng))


def _independent_set(size: int, rng: Rng, density: float | None = None) -> Problem:
    """Each node earns 1, and each edge within the set costs 2. The mean degree is 10."""
    edges = graphs.uniform(size, min(1.0, 10 / size) if density is None else density, rng)
    return Qubo(
        arrays.from_triples(size, edges[:, 0], edges[:, 1], np.full(len(edges), 2))
        - _identity(size)
    )


def _colouring(size: int, rng: Rng, density: float | None = None, order: int = 4) -> Problem:
    """One-hot colours, each of which earns 4. An edge whose ends agree costs 1."""
    share = min(1.0, 1.6 * order * math.log(order) / size) if density is None else density
    edges = graphs.uniform(size, share, rng)
    clashes = sparse.kron(
        arrays.from_triples(size, edges[:, 0], edges[:, 1], np.ones(len(edges))), _identity(order)
    )
    one_hot = np.triu(np.full((order, order), 2), 1) - np.eye(order, dtype=np.int64)
    return Qubo(clashes + 4 * sparse.kron(_identity(size), one_hot))


def _identity(size: int) -> arrays.Matrix:
    return sparse.eye_array(size, dtype=np.int64, format="csr")


def _tsp(size: int, rng: Rng) -> Problem:
    """Cities uniform in a square of side 1000, with TSPLIB's rounding."""
    limits.require_entries(size**2, f"an instance of size {size}")
    points = rng.integers(0, 1001, (size, 2))
    return Tsp(np.floor(np.hypot(*(points[:, None] - points).T) + 0.5), coordinates=points)


def _qap(size: int, rng: Rng, density: float = 0.7) -> Problem:
    """Symmetric flows from 1 to 9 between places on a grid, at Manhattan distances."""
    flows = np.zeros((size, size), dtype=np.int64)
    pairs = graphs.uniform(size, density, rng)
    flows[pairs[:, 0], pairs[:, 1]] = rng.integers(1, 10, len(pairs))
    places = np.column_stack(np.divmod(np.arange(size), math.isqrt(size)))
    return Qap(flows + flows.T, np.abs(places[:, None] - places).sum(axis=2))


def _lhz(size: int, rng: Rng) -> Problem:
    """The LHZ embedding of a spin glass whose couplings and fields are uniform in [-1, 1]."""
    limits.require_entries(size**2, f"an instance of size {size}")
    return Lhz(Ising(rng.uniform(-1, 1, size), np.triu(rng.uniform(-1, 1, (size, size)), 1)))


def _queens(size: int, _: Rng) -> Problem:
    """The N-queens puzzle, which has no random part."""
    return NQueens(size)


def _subsets(count: int, order: int, chances: Array, signs: int, rng: Rng) -> Array:
    """Distinct rows of `order` distinct variables, each as variable * signs + its sign."""
    size = len(chances)
    if order > size:
        raise InputError(f"the order, {order}, must not be above the size, {size}")
    limits.require_entries(count * order, f"an instance of size {size}")
    possible = math.comb(size, order) * signs**order
    if count > possible:
        raise InputError(f"{size} variables have only {possible} such terms; lower the ratio")
    rows = np.empty((0, order), dtype=np.int64)
    while len(rows) < count:
        drawn = rng.choice(size, (2 * count, order), p=chances)
        for column in range(1, order):  # draw a variable again where its row already has it
            while (again := (drawn[:, :column] == drawn[:, column, None]).any(axis=1)).any():
                drawn[again, column] = rng.choice(size, again.sum(), p=chances)
        literals = np.sort(drawn, axis=1) * signs + rng.integers(0, signs, drawn.shape)
        rows = np.concatenate([rows, literals])
        rows = rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
    return rows[:count]


def _formula(order: int, ratio: float, chances: Array, rng: Rng) -> MaxSat:
    rows = _subsets(round(ratio * len(chances)), order, chances / chances.sum(), 2, rng)
    literals = (rows // 2 + 1) * (1 - 2 * (rows % 2))
    return MaxSat(Ragged(np.full(len(rows), order), literals.reshape(-1)), size=len(chances))


def _threshold(order: int) -> float:
    """About where uniform formulas stop being satisfiable. For 4-SAT, the RLNMC paper's ratio."""
    known = {1: 0.5, 2: 1.0, 3: 4.267, 4: 9.884, 5: 21.117}
    return known.get(order) or math.log(2) * (2.0 ** min(order, 64) - 0.5) - 0.5


def _sat(size: int, rng: Rng, order: int = 4, ratio: float | None = None) -> MaxSat:
    """Uniform k-SAT with distinct clauses, at about the threshold unless a ratio is given."""
    return _formula(order, _threshold(order) if ratio is None else ratio, np.ones(size), rng)


def _scale_free_sat(
    size: int, rng: Rng, order: int = 4, ratio: float | None = None, exponent: float = 3.0
) -> Problem:
    """k-SAT whose variables follow the power law of the RLNMC paper's equation 8."""
    ratio = _threshold(order) * 9.2 / 9.884 if ratio is None else ratio
    return _formula(order, ratio, np.arange(1, size + 1) ** (-1 / (exponent - 1)), rng)


def _weighted_sat(size: int, rng: Rng, order: int = 3, ratio: float | None = None) -> Problem:
    """Weighted MaxSAT at 1.5 times the threshold, with log-normal whole weights."""
    clauses = _sat(size, rng, order, 1.5 * _threshold(order) if ratio is None else ratio).clauses
    return MaxSat(clauses, np.ceil(rng.lognormal(2, 1, len(clauses.lengths))), size=size)


def _hypergraph_cut(size: int, rng: Rng, order: int = 4, ratio: float = 2.0) -> Problem:
    """The RLNMC paper's equation 5: the sum over random hyperedges of their spins' product."""
    edges = _subsets(round(ratio * size), order, np.full(size, 1 / size), 1, rng)
    rows = Ragged(np.full(len(edges), order), edges.reshape(-1))
    return PSpin._from_rows(rows, np.ones(len(edges)), size)


def _guide_mix(size: int, rng: Rng) -> Problem:
    """One of the guide's training problems."""
    return irregular.draw(size, rng, FAMILIES)


def _mix(size: int, rng: Rng) -> Problem:
    """One of RLSA's training problems."""
    return mix.draw(size, rng, FAMILIES)


FAMILIES: dict[str, Callable[..., Problem]] = {
    "qubo": _qubo,
    "maxcut": _maxcut,
    "spin-glass": _spin_glass,
    "torus": _torus,
    "scale-free": _scale_free,
    "independent-set": _independent_set,
    "colouring": _colouring,
    "tsp": _tsp,
    "qap": _qap,
    "queens": _queens,
    "lhz": _lhz,
    "sat": _sat,
    "scale-free-sat": _scale_free_sat,
    "hypergraph-cut": _hypergraph_cut,
    "weighted-sat": _weighted_sat,
    "heavy-weights": irregular.heavy_weights,
    "ba-maxcut": irregular.ba_maxcut,
    "er-set": irregular.er_set,
    "rb-set": irregular.rb_set,
    "guide-mix": _guide_mix,
    "mix": _mix,
    **model_families.FAMILIES,
}


@dataclass
class Shape(Options):
    """A family has some of these, and null is its default."""

    density: float | None = option(None, "the share of pairs that interact", low=0, high=1)
    order: int | None = option(
        None, "variables in a clause or a hyperedge; colours, agents or the like", low=1
    )
    ratio: float | None = option(None, "clauses, hyperedges or elements for each variable", low=0)
    exponent: float | None = option(None, "of the power law; large is uniform", low=2)
    drift: float | None = option(
        None, "makes a series: each cost's relative noise on a day", low=0, high=1
    )
    turnover: float | None = option(
        None, "likewise: the share of the variables absent on a day", low=0, high=0.9
    )


def generate(
    family: str, size: int, seed: int = 0, density: float | None = None, **shape: float | None
) -> Problem:
    """One instance. `size` counts variables, nodes, cities, facilities or queens.

    Formulas and hypergraphs take `order` and `ratio`, and scale-free ones `exponent`. With `drift`
    or `turnover`, the seeds are the days of one series.
    """
    if family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if size < 1 or seed < 0:
        raise InputError("the size must be at least 1, and the seed at least 0")
    checked = Shape.create(shape | {"density": density}).subset(Shape)
    given = {name: value for name, value in checked.items() if value is not None}
    changes = [given.pop(name, None) for name in ("drift", "turnover")]
    for name in given:
        if name not in inspect.signature(FAMILIES[family]).parameters:
            raise InputError(f"the family {family} has no {name}")
    if changes == [None, None]:
        return FAMILIES[family](size, np.random.default_rng(seed), **given)
    usual = FAMILIES[family](size, np.random.default_rng(0), **given)
    return series.on_a_day(
        usual, np.random.default_rng([seed, 1]), *(each or 0 for each in changes)
    )
