"""Finding, in a bare QUBO, the model that it was compiled from.

Each find is a view. Energies are always recomputed in the QUBO's own terms, so a wrong guess costs
time and never correctness.
"""

import numpy as np

from qubo_rl.models import Model
from qubo_rl.presolve import slots
from qubo_rl.presolve.structure import Slotted, structure_of
from qubo_rl.problems import Problem, Qubo, View, arrays
from qubo_rl.search import Stop
from qubo_rl.structures.compiled import groups, products, rows, slack
from qubo_rl.structures.compiled.terms import Terms
from qubo_rl.structures.found import Entrant, Guess, Setting, counted

# Couplings that are worth a look, for each second. Where penalties seem to dominate, it will pay.
_LOOKED_AT, _LOOKED_AT_IF_PENALISED = 400_000, 3_000_000
_MOST_COUPLINGS = 50_000_000  # a look makes several copies of them
_MOSTLY = 0.75
# Penalties make some couplings so many times the median, or this share of them within this ratio.
_OUTSTANDING, _COMMON, _ALIKE = 8, 0.25, 1.1
_GLARING = 100  # times the median, which shows penalties even where the fields do not
_BY_SWAPS = (Entrant("rlsa", options={"moves": "swaps"}),)
_SAMPLE = 5000  # couplings


def find(setting: Setting, _: list[Guess]) -> list[Guess]:
    """The likeliest first. Slots are looked for in the main form, which is smaller."""
    problem, reduced, stop, hardware = setting
    if isinstance(reduced.problem, Model):
        return []
    if not isinstance(reduced.problem, Qubo):
        return _slots(reduced, stop)
    qubo = problem.function.qubo
    if not _is_worth_a_look(qubo, stop.timed_limit):
        return []
    with stop.paused():
        products.prepare()
        slack.prepare()
    terms = Terms.of(qubo)
    found = products.find(terms)
    everyone = np.arange(qubo.num_variables)
    rest = slack.find(terms, found[0].view.project(everyone) if found else everyone)
    swaps = [] if rest.slack.nnz or any(each.is_sure for each in found) else _slots(reduced, stop)
    if not (found or any(each.is_sure for each in swaps)):
        rest = groups.find(rest, stop, hardware)
    others = rows.guesses(rest)
    if found and others:
        return [each._replace(is_sure=False) for each in found + others]
    return swaps + found + others


def _is_worth_a_look(qubo: Qubo, seconds: float) -> bool:
    """Without fields, as in Max-Cut, the only constraint can be a balance, of all pairs."""
    values = qubo.storage.values
    if not 0 < values.size <= _MOST_COUPLINGS:
        return False
    if qubo.is_symmetric and (
        qubo.is_sparse or np.mean(values[0] * qubo.storage.unit > 0) < _MOSTLY
    ):
        return False
    count = np.count_nonzero(arrays.stored(values))
    if count <= _LOOKED_AT * seconds:
        return True
    return bool(count <= _LOOKED_AT_IF_PENALISED * seconds) and _shows_penalties(qubo)


def _shows_penalties(qubo: Qubo) -> bool:
    stored = arrays.stored(qubo.storage.values)
    drawn = stored[
        tuple(np.random.default_rng(0).integers(stored.shape, size=(_SAMPLE, stored.ndim)).T)
    ]
    sizes = np.sort(abs(drawn[drawn != 0] * float(qubo.storage.unit)))
    alike = np.searchsorted(sizes, _ALIKE * sizes) - np.arange(len(sizes))
    is_common = alike.max(initial=0) >= _COMMON * len(sizes)
    standing_out = qubo.largest_coupling / np.median(sizes)
    return bool(
        standing_out >= _GLARING
        or (qubo.is_penalised and (is_common or standing_out >= _OUTSTANDING))
    )


def _slots(reduced: View[Problem], stop: Stop) -> list[Guess]:
    """A permutation or disjoint one-hot groups, which swaps keep feasible."""
    problem = reduced.problem
    if isinstance(problem, Qubo):
        if not slots.may_be_one_hot(problem):
            return []
        with stop.paused():
            slots.prepare()
    structure = structure_of(problem)
    if structure is None:
        return []
    in_grids = structure.layout.first_places >= 0
    is_sure = bool(structure.firm and in_grids.mean() >= _MOSTLY)
    if not isinstance(problem, Qubo):  # a TSP or a QAP, which says so itself
        return [Guess(reduced, is_sure, entrants=_BY_SWAPS, uses_swaps=True)]
    parts = (
        counted(in_grids.sum(), "item placed by a permutation", "items placed by permutations"),
        counted(structure.layout.groups, "one-hot group"),
    )
    view = reduced._replace(problem=Slotted(problem, structure))
    return [Guess(view, is_sure, tuple(filter(None, parts)), entrants=_BY_SWAPS, uses_swaps=True)]
