"""Set packing as a QUBO whose penalties are just high enough."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.models.statement import Kind
from qubo_rl.problems import Array, Qubo, View, arrays
from qubo_rl.structures.found import Entrant, Guess, Setting

_BETAS = 3.0, 8.0  # of annealing, over the mean gain of a bit and a small one
_SMALL_GAIN = 0.1  # the quantile that counts as small
_MOST_GROWTH = 20  # pairs for each entry of the rows


def view(model: Model) -> View[Qubo] | None:
    """Where each bit has a value that pays, and each row allows that to at most one of its bits.

    Independent sets, cliques and vertex covers are of this kind. A conflict costs what the lesser
    of its bits earns, so dropping that bit repairs it for free, and annealing can pass through it.
    """
    if not (model.is_linear and model.hard.all() and model.rows.nnz):
        return None
    if (model.kinds != Kind.BIT).any() or not model.is_whole.all():
        return None
    gains, (least, most) = -model.sign * model.linear, model.load_range()
    idle, ways = 1 * (gains < 0), np.where(gains < 0, -1.0, 1.0)  # x = idle + ways * taken
    over, under = model.high < most, model.low > least
    rows = sparse.vstack([model.rows[over], -model.rows[under]], format="csr")
    room = np.append(model.high[over], -model.low[under]) - rows @ idle
    rows = sparse.csr_array(rows * ways)
    if (rows.data != 1).any() or (np.floor(room) != 1).any():
        return None
    if (np.diff(rows.indptr) ** 2.0).sum() > _MOST_GROWTH * rows.nnz:
        return None
    one, other = sparse.coo_array(sparse.triu(rows.T @ rows, k=1)).coords
    gains, size = np.abs(gains), model.num_variables
    lesser = np.where(gains[one] <= gains[other], one, other)
    conflicts = arrays.from_triples(size, one, other, gains[lesser])
    qubo = Qubo(conflicts - arrays.from_triples(size, range(size), range(size), gains))

    def lift(taken: Array) -> Array:
        kept = taken.astype(np.int64)
        kept[lesser[(taken[one] & taken[other]) > 0]] = 0
        return np.asarray(kept ^ idle)

    return View(qubo, lift, lambda x: (x ^ idle).astype(np.int8))


def find(setting: Setting, _: list[Guess]) -> list[Guess]:
    main = setting.main
    packed = view(main.problem) if isinstance(main.problem, Model) else None
    if packed is None:
        return []
    linear = packed.problem.linear
    gains = -linear[linear < 0] if linear.any() else np.ones(1)
    first, last = np.divide(_BETAS, [gains.mean(), np.quantile(gains, _SMALL_GAIN)]).tolist()
    schedule = {"moves": "flips", "beta_start": first, "beta_end": max(first, last)}
    entrant = Entrant("sa", options=schedule)
    if setting.stop.is_timed:
        entrant = Entrant("guided", options=schedule | {"trial": True})
    return [Guess(main.then(packed), entrants=(entrant,), name="packing")]
