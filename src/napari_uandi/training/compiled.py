"""Faster training on a CPU, by running every encoder at one fixed size through torch.compile.

Batches differ a little in size. Compiled code and oneDNN's bfloat16 kernels are both built per
shape, so each encoder's input is padded with rows that no track can see. Needs a C++ compiler.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_uandi.networks.encoder import Encoder
from napari_uandi.networks.layout import Layout

SPARE_ROWS = 64  # pooling rounds each track's length up


class _MaskedLayout:
    """`Layout.taps` in plain tensor operations, which the compiler fuses."""

    def __init__(self, layout: Layout, rows: int) -> None:
        remaining = np.repeat(layout.lengths, layout.lengths) - 1 - layout.place
        self.place, self.remaining = (
            layout.tensor(np.pad(counts, (0, rows - len(counts))).astype(np.float32)[:, None])
            for counts in (layout.place, remaining)
        )

    def taps(self, x: Tensor, dilation: int) -> Tensor:
        before = torch.where(self.place >= dilation, x.roll(dilation, 0), 0)
        after = torch.where(self.remaining >= dilation, x.roll(-dilation, 0), 0)
        return torch.cat([before, x, after], dim=1)


def _at_fixed_size(encoder: Encoder, rows: int) -> Any:
    eager, compiled = encoder.forward, torch.compile(encoder.forward, dynamic=False)

    def forward(x: Tensor, layout: Layout) -> Tensor:
        if not encoder.training or len(x) > rows:
            return eager(x, layout)
        return compiled(functional.pad(x, (0, 0, 0, rows - len(x))), _MaskedLayout(layout, rows))[: len(x)]  # type: ignore[arg-type]

    return forward


@contextmanager
def compiled_encoders(network: nn.Module, batch_points: int) -> Iterator[None]:
    encoders = [module for module in network.modules() if isinstance(module, Encoder)]
    for encoder in encoders:
        encoder.forward = _at_fixed_size(encoder, (batch_points >> encoder.level) + SPARE_ROWS)  # type: ignore[method-assign]
    try:
        with torch._dynamo.config.patch(cache_size_limit=64):
            yield
    finally:
        for encoder in encoders:
            del encoder.forward
