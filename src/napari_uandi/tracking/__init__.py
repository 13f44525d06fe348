"""From a movie, or a table of spots, to tracks, with trackpy."""

from napari_uandi.lazy import lazy_names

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
__getattr__ = lazy_names(__name__, _HOMES)
