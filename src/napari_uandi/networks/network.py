"""A body with the heads that a task needs."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from napari_uandi.networks.bodies import BODIES
from napari_uandi.networks.config import NetworkConfig
from napari_uandi.networks.context import Context, silent
from napari_uandi.networks.features import HAS_STEP, LOG_ENERGY, LOG_GAIN, channel_count
from napari_uandi.networks.layout import Layout

Outputs = dict[str, Tensor]
LONGEST_COUNTED = 600  # intervals stop narrowing here, where training tracks end
CHANGE_PRIOR = -4.0  # the logit of a change at any one point


@dataclass(frozen=True)
class Heads:
    """What a network predicts: how many classes, a value (alpha), and log K."""

    classes: int = 0
    value: bool = False
    K: bool = False


def _hidden(channels: int, width: int) -> nn.Module:
    return nn.Sequential(nn.Linear(channels, width), nn.SiLU())


def _linear_heads(width: int, sizes: dict[str, int]) -> nn.ModuleDict:
    return nn.ModuleDict({name: nn.Linear(width, size) for name, size in sizes.items() if size})


def _apply(heads: nn.ModuleDict, x: Tensor) -> Outputs:
    """Every head in one product, and in float32 even under mixed precision."""
    layers = [head for head in heads.values() if isinstance(head, nn.Linear)]
    with torch.autocast(x.device.type if x.device.type != "meta" else "cpu", enabled=False):
        joined = functional.linear(
            x.float(), torch.cat([head.weight for head in layers]), torch.cat([head.bias for head in layers])
        )
    parts = joined.split([head.out_features for head in layers], dim=1)
    return {name: part if name == "logits" else part[:, 0] for name, part in zip(heads, parts, strict=True)}


class Network(nn.Module):
    """Maps features of shape (points, channels) to outputs per point, or for WADNet per track.

    The outputs are `logits`, `value`, `log_K` (relative to the track's unit squared step) and
    `change` (a logit), as far as the network has them, and `evidence` for `judge`.
    """

    def __init__(self, config: NetworkConfig, heads: Heads) -> None:
        super().__init__()
        self.config, self.heads = config, heads
        self.body = BODIES[config.architecture](channel_count(config.inputs), config)
        channels = cast(int, self.body.width)
        sizes = {"logits": heads.classes, "value": int(heads.value), "log_K": int(heads.K)}
        width = config.hidden * (2 if config.architecture == "wadnet" else 1) if config.compact else channels
        self.neck = _hidden(channels, width) if config.compact else nn.Identity()
        self.point_heads = _linear_heads(width, {**sizes, "change": int(config.segment_heads)})
        if config.segment_heads:
            self.segment_neck = nn.Sequential(_hidden(width + 3, 2 * width), _hidden(2 * width, width))
            spread = int(heads.value)
            sizes |= {"below": spread, "above": spread, "noise": int(heads.K)}
            self.segment_heads = _linear_heads(width, sizes)
            if config.context:
                self.context = Context(width, config.context)
                self.segment_heads["cut"] = silent(width, 1)

    def forward(self, features: Tensor, lengths: np.ndarray) -> Outputs:
        hidden = self.neck(self.body(features, Layout(lengths, features.device)))
        outputs = _apply(self.point_heads, hidden)
        if self.config.compact and "value" in outputs:
            outputs["value"] = outputs["value"] + 1
        if self.config.segment_heads:
            outputs["change"] = outputs["change"] + CHANGE_PRIOR
            log_energy, has_step = features[:, LOG_ENERGY] / LOG_GAIN, features[:, HAS_STEP]
            steps = torch.stack([has_step, log_energy * has_step, log_energy.exp() * has_step], dim=1)
            outputs["evidence"] = torch.cat([hidden.float(), steps], dim=1)
        return outputs

    def judge(self, points: Outputs, lengths: np.ndarray) -> Outputs:
        """Outputs for whole segments of these `lengths`, from those of their `points`.

        They add `low` and `high`, the value's 90% interval, and beside K the deviations per axis of
        the localisation `noise` and of the observed `step`. With context, `cut` is the logit that a
        segment begins at a real change.
        """
        evidence = points["evidence"]
        layout = Layout(lengths, evidence.device)
        means = layout.means(evidence)
        share = means[:, -3].clamp(min=1e-3)
        mean_log, log_mean = means[:, -2] / share, (means[:, -1] / share + 1e-7).log()
        counted = layout.tensor(np.minimum(lengths, LONGEST_COUNTED).astype(np.float32))
        summary = torch.stack(
            [counted.log() - 4, 5 * counted.rsqrt(), (log_mean - mean_log).clamp(max=4)], dim=1
        )
        with torch.autocast(evidence.device.type if evidence.device.type != "meta" else "cpu", enabled=False):
            described = self.segment_neck(torch.cat([means[:, :-3], summary], dim=1))
            if self.config.context:
                described, cut_prior = self.context(described, evidence, points["change"], layout)
            outputs = _apply(self.segment_heads, described)
        if "cut" in outputs:
            outputs["cut"] = outputs["cut"] + cut_prior
        if "log_K" in outputs:
            outputs["log_K"] = outputs["log_K"] + log_mean - np.log(2)
            outputs["step"] = (log_mean / 2).exp()
            outputs["noise"] = (outputs["noise"] + 0.3) * outputs["step"]
        if "value" in outputs:
            outputs["value"] = outputs["value"] + 1
            outputs["low"] = outputs["value"] - (outputs.pop("below") - 1.5).clamp(max=1).exp()
            outputs["high"] = outputs["value"] + (outputs.pop("above") - 1.5).clamp(max=1).exp()
        return outputs

    def start_from(self, parent: "Network", parent_classes: list[int | None]) -> None:
        """Take over the weights of `parent`, a network of the same shape but for its heads and context.

        `parent_classes` has, for each class here, its number in the parent, or None for a new one.
        """
        weights, theirs = self.state_dict(), parent.state_dict()
        for name in weights.keys() & theirs.keys():
            if ".logits." not in name:
                weights[name].copy_(theirs[name])
                continue
            for row, source in enumerate(parent_classes):
                weights[name][row] = 0 if source is None else theirs[name][source]
