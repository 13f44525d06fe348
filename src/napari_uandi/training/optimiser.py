"""Muon (Jordan et al. 2024) for the weight matrices, and AdamW for the rest.

torch has Muon only from 2.9, and only for matrices. This one optimiser serves the whole network.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM, SQUARE_DECAY = 0.93, 0.99
NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
SMALLEST_MATRIX = 16  # heads have few rows, and learn better with Adam


def orthogonalised(matrices: Tensor) -> Tensor:
    """A stack of matrices with their singular values moved near 1."""
    tall = matrices.shape[1] > matrices.shape[2]
    x = matrices.mT if tall else matrices
    x = x / (x.float().norm(dim=(1, 2), keepdim=True) + 1e-12).to(x.dtype)
    a, b, c = NEWTON_SCHULZ
    for _ in range(4):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x.mT if tall else x


class Muon(torch.optim.Optimizer):
    def __init__(
        self, parameters: Iterable[Tensor], lr: float, weight_decay: float, dtype: torch.dtype
    ) -> None:
        shapes: dict[tuple[int, ...], list[Tensor]] = {}
        for weight in parameters:
            is_matrix = weight.ndim == 2 and min(weight.shape) >= SMALLEST_MATRIX
            shapes.setdefault(tuple(weight.shape) if is_matrix else (), []).append(weight)
        groups = [{"params": weights, "matrix": bool(shape)} for shape, weights in shapes.items()]
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})
        self.dtype = dtype

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            weights, rate = group["params"], group["lr"]
            # A group is handled as one vector, and its state kept with its first weight.
            gradient = torch.cat([weight.grad.flatten() for weight in weights])
            state = self.state[weights[0]]
            if not state:
                state["mean"] = torch.zeros_like(gradient)
                if not group["matrix"]:
                    state["square"], state["step"] = torch.zeros_like(gradient), torch.zeros(())
            mean = state["mean"].lerp_(gradient, 1 - MOMENTUM)
            if group["matrix"]:
                shape = weights[0].shape
                update = orthogonalised(gradient.lerp(mean, MOMENTUM).view(-1, *shape).to(self.dtype)).float()
                update *= 0.2 * max(shape) ** 0.5  # the size of a typical Adam update
                torch._foreach_mul_(weights, 1 - rate * group["weight_decay"])
            else:
                count = int(state["step"].add_(1))
                square = state["square"].lerp_(gradient**2, 1 - SQUARE_DECAY) / (1 - SQUARE_DECAY**count)
                update = mean / (1 - MOMENTUM**count) / (square.sqrt() + 1e-8)
            parts = update.flatten().split([weight.numel() for weight in weights])
            torch._foreach_add_(
                weights, [p.view_as(w) for p, w in zip(parts, weights, strict=True)], alpha=-rate
            )
