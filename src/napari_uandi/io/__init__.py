"""Read any tracker's file as Tracks, and save tracks and results.

A file goes `loading` (by kind: `text`, `markup`, `matlab`, `excel`) → `RawTable` → `columns` (roles)
→ `tidy` → `Tracks`.
"""

from napari_uandi.io.loading import SUFFIXES
from napari_uandi.io.names import ROLES
from napari_uandi.io.peeking import Preview, looks_like_spots, looks_like_tracks, preview_table
from napari_uandi.io.raw import ColumnsError, UnlinkedError
from napari_uandi.io.reading import Spots, read_spots, read_tracks
from napari_uandi.io.writing import WRITE_SUFFIXES, check_output, write_table, write_tracks

__all__ = [
    "ROLES",
    "SUFFIXES",
    "WRITE_SUFFIXES",
    "ColumnsError",
    "Preview",
    "Spots",
    "UnlinkedError",
    "check_output",
    "looks_like_spots",
    "looks_like_tracks",
    "preview_table",
    "read_spots",
    "read_tracks",
    "write_table",
    "write_tracks",
]
