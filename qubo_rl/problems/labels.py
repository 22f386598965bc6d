"""Variables that go by name."""

from collections.abc import Hashable, Iterable
from itertools import chain

import numpy as np

# Whole numbers are indices, unless so many would be unused that they must be names.
_MOST_UNUSED = 1_000_000


def members(key: Hashable) -> tuple[Hashable, ...]:
    """The variables of a dict's key. A bare label is a linear term."""
    if isinstance(key, frozenset):
        return tuple(sorted(key, key=repr))  # a set's own order differs between processes
    return key if isinstance(key, tuple) else (key,)


def numbered(
    terms: Iterable[tuple[Hashable, ...]],
) -> tuple[list[tuple[int, ...]], int, list[Hashable] | None]:
    """The terms by index, the number of variables, and the labels in order of appearance."""
    listed = list(terms)
    labels = list(dict.fromkeys(chain.from_iterable(listed)))
    whole = [int(each) for each in labels if isinstance(each, int | np.integer) and each >= 0]
    size = max(whole, default=-1) + 1
    by_index = len(whole) == len(labels) and size - len(labels) <= _MOST_UNUSED
    index = dict(zip(labels, whole if by_index else range(len(labels)), strict=True))
    rows = [tuple(map(index.__getitem__, term)) for term in listed]
    return (rows, size, None) if by_index else (rows, len(labels), labels)
