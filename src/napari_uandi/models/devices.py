"""Choosing where a network runs."""

import torch

from napari_uandi.errors import UandiError


def choose_device(name: str | torch.device = "auto") -> torch.device:
    """ "auto" is CUDA, then MPS, then the CPU."""
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind, present in available.items() if present))
    try:
        device = torch.device(name)
    except RuntimeError:
        device = torch.device("meta")
    if device.type not in available:
        raise UandiError(f"The device {name!r} is unknown. Use auto, cpu, cuda, cuda:N or mps.")
    if not available[device.type] or (
        device.type == "cuda" and (device.index or 0) >= torch.cuda.device_count()
    ):
        raise UandiError(
            f"PyTorch finds no {name} device here. Use auto, or install a PyTorch build for your GPU."
        )
    return device


def is_out_of_memory(error: RuntimeError) -> bool:
    # MPS and the CPU allocator raise a plain RuntimeError.
    return isinstance(error, torch.OutOfMemoryError) or any(
        phrase in str(error) for phrase in ("out of memory", "can't allocate memory", "not enough memory")
    )
