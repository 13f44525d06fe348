"""From segmented tracks to statistics, figures and reports."""

from napari_uandi.lazy import lazy_names

# Resolved on first use, so that the palette and the metrics load no matplotlib.
_HOMES = {
    "Population": "population",
    "compare": "population",
    "plot_tracks": "track_map",
    "summarise": "population",
    "track_msd": "msd",
    "write_report": "report",
}
__all__ = list(_HOMES)
__getattr__ = lazy_names(__name__, _HOMES)
