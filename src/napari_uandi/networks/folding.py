"""A copy of a trained network that gives the same outputs in fewer passes over memory."""

import copy

import torch
from torch import Tensor, nn

from napari_uandi.networks.encoder import Encoder
from napari_uandi.networks.layout import Layout
from napari_uandi.networks.network import Network


class _FoldedEncoder(nn.Module):
    """A compact encoder for inference: one sigmoid serves both gates, and all else is done in place."""

    scale: Tensor
    shift: Tensor

    @torch.no_grad()
    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        self.first, self.dilated, self.mix = encoder.first, encoder.dilated, encoder.mix
        norm = encoder.norm
        assert (
            isinstance(self.mix, nn.Linear) and norm.running_var is not None and norm.running_mean is not None
        )
        # tanh(a) = 2 (σ(2a) - 1/2)
        for convolution in self.dilated:
            for values in convolution.parameters():
                values[: norm.num_features] *= 2
        self.mix.weight *= 2
        self.register_buffer("scale", norm.weight / (norm.running_var + norm.eps).sqrt())
        self.register_buffer("shift", norm.bias - norm.running_mean * self.scale)

    def forward(self, x: Tensor, layout: Layout) -> Tensor:
        total = self.first(x, layout)
        for convolution in self.dilated:
            signal, gate = convolution(total, layout).sigmoid_().chunk(2, dim=1)
            total.addmm_((signal - 0.5).mul_(gate), self.mix.weight.T).add_(self.mix.bias)
        return torch.addcmul(self.shift, total, self.scale, out=total)


def for_inference(network: Network, device: torch.device) -> Network:
    """A network on `device`, which must not be trained. The given one stays as it is."""
    if not network.config.compact:
        return network if device.type == "cpu" else copy.deepcopy(network).to(device)
    folded = copy.deepcopy(network).requires_grad_(False)
    for parent in list(folded.modules()):
        for name, child in parent.named_children():
            if type(child) is Encoder and child.gated:
                setattr(parent, name, _FoldedEncoder(child))
    return folded.to(device)
