"""From segmented tracks to statistics, figures and reports."""

from importlib import import_module
from typing import Any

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


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
