"""An optimiser that gives weak directions of the gradient their turn.

This is GGT, from "Efficient Full-Matrix Adaptive Regularization" by Agarwal et al. (2019). Where
Adam scales each weight by its own recent gradients, GGT scales each direction that the recent
gradients span. It suits a small network whose gradient is mostly "raise every logit".
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_WINDOW = 64
_FLOOR = 0.01  # of the strongest direction; weaker ones are noise, and are not raised further


class Whitened(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], lr: float) -> None:
        super().__init__(list(parameters), {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        loss = closure and closure()
        [group] = self.param_groups
        parameters, state = group["params"], self.state[group["params"][0]]
        parts = [torch.zeros_like(each) if each.grad is None else each.grad for each in parameters]
        gradient = torch.cat([part.flatten() for part in parts])[None]
        state["recent"] = torch.cat([state.get("recent", gradient[:0])[1 - _WINDOW :], gradient])
        # With recent = U·S·V', the step is V·(S + floor)⁻¹·V' times its last row.
        u, s, v = torch.linalg.svd(state["recent"], full_matrices=False)
        direction = (u[-1] * s / (s + _FLOOR * s[0] + 1e-30)) @ v
        # A short window makes every gradient look like a direction of its own.
        rate = group["lr"] * len(u) / _WINDOW
        for each, part in zip(
            parameters, direction.split([p.numel() for p in parameters]), strict=True
        ):
            each -= rate * part.view_as(each) * (each.grad is not None)
        return loss
