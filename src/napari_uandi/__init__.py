"""Segment single-particle tracks, point by point, with U-AnDi and WADNet."""

from importlib.metadata import version

from napari_uandi.lazy import lazy_names

__version__ = version("napari-uandi")

# Resolved on first use, so that importing the package loads neither torch nor pandas.
_HOMES = {
    "Calibration": "tracks",
    "Cancelled": "errors",
    "Segmentation": "results",
    "TrackingSettings": "tracking",
    "Tracks": "tracks",
    "UandiError": "errors",
    "UandiWarning": "errors",
    "classify": "segmentation",
    "compare": "analysis",
    "finetune": "finetuning",
    "finetune_at_noise": "finetuning",
    "link_spots": "tracking",
    "list_models": "models",
    "load_model": "models",
    "open_movie": "tracking",
    "read_spots": "io",
    "read_tracks": "io",
    "segment": "segmentation",
    "simulate": "simulation",
    "summarise": "analysis",
    "track_movie": "tracking",
    "write_report": "analysis",
    "write_tracks": "io",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
