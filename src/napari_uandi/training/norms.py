"""Training with the batch norms frozen.

A batch of a few dozen tracks has noisy statistics, and that noise hides fine differences in step
size from the network. Once it has settled, it learns better without them.
"""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

from napari_uandi.networks.network import Network
from napari_uandi.training.batches import Batch


def _norms(network: Network) -> list[nn.BatchNorm1d]:
    return [module for module in network.modules() if isinstance(module, nn.BatchNorm1d)]


def freeze(network: Network) -> None:
    for norm in _norms(network):
        norm.eval()


@torch.no_grad()
def refresh(network: Network, batches: Iterable[Batch]) -> None:
    """Give frozen norms the statistics of what now reaches them, without changing any output.

    Later training with live norms, such as fine-tuning, then starts from this same function.
    """
    seen: dict[nn.Module, list[Tensor]] = {norm: [] for norm in _norms(network)}

    def record(norm: nn.Module, given: tuple[Tensor]) -> None:
        seen[norm].append(torch.stack(torch.var_mean(given[0], dim=0)))

    hooks = [norm.register_forward_pre_hook(record) for norm in seen]
    device = next(network.eval().parameters()).device
    for batch in batches:
        network(torch.from_numpy(batch.features).to(device), batch.lengths)
    for norm, hook in zip(_norms(network), hooks, strict=True):
        hook.remove()
        assert norm.running_mean is not None and norm.running_var is not None
        variance, mean = torch.stack(seen[norm]).mean(dim=0)
        slope = norm.weight / (norm.running_var + norm.eps).sqrt()
        norm.bias.add_(slope * (mean - norm.running_mean))
        norm.weight.copy_(slope * (variance + norm.eps).sqrt())
        norm.running_mean.copy_(mean)
        norm.running_var.copy_(variance)
