"""Segment single-particle tracks, point by point, with U-AnDi and WADNet."""

from importlib import import_module
from importlib.metadata import version
from typing import Any

__version__ = version("napari-uandi")

# Resolved on first use, so that importing the package loads neither torch nor pandas.
_HOMES = {
    "Calibration": "tracks",
    "Cancelled": "errors",
    "Segmentation": "results",
    "Tracks": "tracks",
    "UandiError": "errors",
    "UandiWarning": "errors",
    "classify": "segmentation",
    "finetune": "finetuning",
    "finetune_at_noise": "finetuning",
    "list_models": "models",
    "load_model": "models",
    "read_spots": "io",
    "read_tracks": "io",
    "segment": "segmentation",
    "simulate": "simulation",
    "write_tracks": "io",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
