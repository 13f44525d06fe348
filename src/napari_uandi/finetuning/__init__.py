"""Transfer learning: on labelled tracks, or on simulations at a chosen noise. Imports torch."""

from napari_uandi.finetuning.labelled import finetune
from napari_uandi.finetuning.noise import estimate_noise
from napari_uandi.finetuning.simulated import Sweep, finetune_at_noise, sweep_noise

__all__ = ["Sweep", "estimate_noise", "finetune", "finetune_at_noise", "sweep_noise"]
