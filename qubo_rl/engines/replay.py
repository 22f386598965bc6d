"""Launching an engine's steps as one CUDA graph.

Such steps update their state in place, have fixed shapes, and neither read from the device nor
upload to it. Their inputs and random numbers are put into fixed tensors beforehand.
"""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable
from typing import Any

import torch
from torch import Tensor

from qubo_rl.errors import SolveWarning

_WORTH = 0.1  # seconds of plain launches, which is about what a capture takes
_MOST_GRAPHS = 8  # each keeps the memory of its temporaries


class Replays:
    """`state` gives every tensor that steps change. A key stands for all that they depend on."""

    def __init__(self, device: torch.device, state: Callable[[], list[Tensor]]) -> None:
        self._device, self._state = device, state
        self._can_capture = device.type == "cuda"
        self.forget()

    def forget(self) -> None:
        """After one of their tensors has been replaced."""
        self._graphs: dict[Hashable, Any] = {}
        self._seconds: dict[Hashable, float] = defaultdict(float)

    def run(self, key: Hashable, steps: Callable[[], None]) -> None:
        if key in self._graphs:
            self._graphs[key].replay()
        elif self._can_capture and self._seconds[key] > _WORTH and len(self._graphs) < _MOST_GRAPHS:
            self._capture(key, steps)
        else:
            began = time.perf_counter()
            steps()
            self._seconds[key] += time.perf_counter() - began

    def _capture(self, key: Hashable, steps: Callable[[], None]) -> None:
        """The plain steps' outcome stands. The graph is kept only if its own is the same."""
        state = self._state()
        before = [each.clone() for each in state]
        steps()
        after = [each.clone() for each in state]
        try:
            graph = torch.cuda.CUDAGraph()
            with torch.cuda.device(self._device), torch.cuda.graph(graph):
                steps()
            _load(state, before)
            graph.replay()
            cause = None if all(map(_agree, state, after)) else "its replay differs"
        except RuntimeError as error:
            cause = str(error).strip().partition("\n")[0]
        _load(state, after)
        if cause is None:
            self._graphs[key] = graph
        else:
            self._can_capture = False
            warnings.warn(f"no CUDA graph is used, so steps are slower: {cause}", SolveWarning, 1)


def _load(state: list[Tensor], saved: list[Tensor]) -> None:
    for each, values in zip(state, saved, strict=True):
        each.copy_(values)


def _agree(one: Tensor, other: Tensor) -> bool:
    """CUDA adds reals in no fixed order."""
    return (
        torch.allclose(one, other, 1e-9, 0)
        if one.dtype == torch.float64
        else torch.equal(one, other)
    )
