"""Read any tracker's file as Tracks, and save tracks and results."""

from napari_uandi.io.reading import read_tracks
from napari_uandi.io.writing import write_table, write_tracks

__all__ = ["read_tracks", "write_table", "write_tracks"]
