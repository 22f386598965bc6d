"""The Numba kernel of cyclic-min. A sparse flip costs its window and its neighbours, not all Δ."""

from qubo_rl.engines.flips.state import State
from qubo_rl.engines.flips.updates import copy, find, keep_neighbour, least, settle, update
from qubo_rl.engines.jit import inline, kernel
from qubo_rl.engines.links import Links
from qubo_rl.problems import Array


@inline
def _choose(delta: Array, frozen: Array, size: int, start: int, stop: int) -> int:
    """The first Δmin in a window that may wrap around, or -1 where all of it is frozen."""
    low = least(delta, frozen, start, min(stop, size))
    if stop > size:
        wrapped = least(delta, frozen, 0, stop - size)
        if wrapped < low:
            low, start = wrapped, 0
    if low == delta[-1]:
        return -1
    return find(delta, frozen, start, low)


@inline
def _walk(
    state: State, replica: int, links: Links, size: int, neighbours: bool, windows: Array
) -> None:
    delta, signs, frozen = state.delta[replica], state.signs[replica], state.frozen[replica]
    energy, lowest, cursor = state.energy[replica], state.lowest[replica], state.cursor[replica]
    kept, steps, flips = state.lowest_signs[replica], state.left[replica], 0
    bound = least(delta, None, 0, size)  # at most Δmin, and exact again after each look
    for step in range(steps + 1):
        if neighbours and energy + bound < lowest:
            lowest = keep_neighbour(delta, signs, frozen, kept, size, energy, lowest)
            bound = least(delta, frozen, 0, size)
        if step == steps:
            break
        window = windows[len(windows) - steps + step if len(windows) > 1 else 0]
        stop = cursor + int(min(max(window, 1), size))
        bit = _choose(delta, frozen, size, cursor, stop)
        cursor = stop - size if stop >= size else stop
        if bit < 0:
            continue
        if energy < lowest and delta[bit] >= 0:
            lowest = energy
            copy(kept, signs)
        energy += delta[bit]
        signs[bit] = ~signs[bit]
        bound = update(delta, signs, links, bit, bound)
        flips += 1
    state.energy[replica], state.lowest[replica], state.cursor[replica] = energy, lowest, cursor
    state.flips[replica] += flips
    state.updates[replica] += steps


@kernel
def run(
    state: State, links: Links, size: int, neighbours: bool, windows: Array, first: int, last: int
) -> None:
    for replica in range(first, last):
        if state.left[replica]:
            _walk(state, replica, links, size, neighbours, windows[min(replica, len(windows) - 1)])
            settle(state, replica, size)
