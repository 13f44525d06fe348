"""The WADNet encoder: dilated convolutions with gated activation units."""

import torch
from torch import Tensor, nn

from napari_uandi.networks.config import NetworkConfig
from napari_uandi.networks.layout import Layout


class Convolution(nn.Module):
    """Kernel size 3, zero-padded on both sides, as in the authors' code."""

    def __init__(self, channels: int, filters: int, dilation: int = 1) -> None:
        super().__init__()
        self.dilation, self.linear = dilation, nn.Linear(3 * channels, filters)

    def forward(self, x: Tensor, layout: Layout) -> Tensor:
        return self.linear(layout.taps(x, self.dilation))


class Encoder(nn.Module):
    """z = x₁ + Σ hₖ with hₖ = W¹[tanh(W_f xₖ) σ(W_g xₖ)], then batch norm and dropout.

    For U-CNN, each gated unit is a plain dilated convolution with a ReLU.
    """

    def __init__(self, channels: int, level: int, config: NetworkConfig) -> None:
        super().__init__()
        width, self.running_sum = config.widths[level], config.compact
        self.level, self.gated = level, config.architecture != "u-cnn"
        self.first = Convolution(channels, width)
        filters = 2 * width if self.gated else width
        self.dilated = nn.ModuleList(Convolution(width, filters, 2**k) for k in range(config.depths[level]))
        self.mix = nn.Linear(width, width) if self.gated else nn.Identity()
        self.norm, self.dropout = nn.BatchNorm1d(width), nn.Dropout(config.dropout)

    def forward(self, x: Tensor, layout: Layout) -> Tensor:
        total = x = self.first(x, layout)
        for convolution in self.dilated:
            x = convolution(total if self.running_sum else x, layout)
            if self.gated:
                signal, gate = x.chunk(2, dim=1)
                x = self.mix(torch.tanh(signal) * torch.sigmoid(gate))
                total = total + x
            else:
                total = x = torch.relu(x)
        return self.dropout(self.norm(total))
