"""From a movie, or a table of spots, to tracks, with trackpy."""

from importlib import import_module
from typing import Any

# Resolved on first use, so that `uandi --help` can read the settings without loading scipy.
_HOMES = {
    "Movie": "movie",
    "Preview": "preview",
    "TrackingSettings": "settings",
    "drift_curve": "drift",
    "is_movie": "tiff",
    "link_spots": "pipeline",
    "movie_positions": "drift",
    "open_movie": "tiff",
    "preview_frame": "preview",
    "read_calibration": "tiff",
    "read_mask": "tiff",
    "suggest_settings": "suggest",
    "track_movie": "pipeline",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
