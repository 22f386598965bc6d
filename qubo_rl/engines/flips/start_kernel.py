"""Putting replicas of the flips engine into given states."""

from typing import Any

from qubo_rl.engines.flips.state import Penalty, State
from qubo_rl.engines.flips.updates import update
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Factors, Links
from qubo_rl.problems import Array


@inline
def _sum_factors(delta: Array, signs: Array, factors: Factors, energy: Any) -> Any:
    members, false_signs = factors.members, factors.false_signs
    for factor, weight in enumerate(factors.weights):
        start, stop = factors.first_members[factor], factors.first_members[factor + 1]
        false = at_zeros = 0
        for entry in range(start, stop):
            false += signs[members[entry]] == false_signs[entry]
            at_zeros += false_signs[entry] == 0
        if factors.spins:
            energy += weight * 2 * ((at_zeros & 1) - (false & 1))
            for entry in range(start, stop):
                delta[members[entry]] += weight * (4 * (false & 1) - 2)
            continue
        energy += weight * (int(false == 0) - int(at_zeros == 0))
        if false <= 1:
            for entry in range(start, stop):
                is_false = signs[members[entry]] == false_signs[entry]
                delta[members[entry]] += weight * (int(is_false) + false - 1)
    return energy


@inline
def _from_zeros(
    delta: Array, signs: Array, links: Links, factors: Factors | None, bits: Array, energy: Any
) -> Any:
    """Reading the factors once, in order, is far faster than flipping their bits one by one."""
    for bit, value in enumerate(bits):
        signs[bit] = 0
        if factors is not None:
            signs[bit], delta[bit] = -int(value), 0
    if factors is not None:
        return _sum_factors(delta, signs, factors, energy)
    for bit, value in enumerate(bits):
        if value:
            signs[bit] = -1
            energy += delta[bit]
            update(delta, signs, links, bit, delta[0])
    return energy


@kernel
def run(
    state: State,
    links: Links,
    penalty: Penalty | None,
    which: Array,
    bits: Array,
    first: int,
    last: int,
) -> None:
    """Take each marked replica from all zeros to its row of `bits`."""
    for replica in range(first, last):
        if not which[replica]:
            continue
        signs, row = state.signs[replica], bits[replica]
        state.energy[replica] = _from_zeros(
            state.delta[replica], signs, links, links.factors, row, state.energy[replica]
        )
        if penalty is not None:
            other = penalty.links
            state.violation[replica] = _from_zeros(
                penalty.delta[replica], signs, other, other.factors, row, state.violation[replica]
            )
