"""Save tracks, results and other tables."""

import json
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from napari_uandi.atomic import replacing
from napari_uandi.results import Segmentation
from napari_uandi.tracks import Tracks


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    """Write a table as CSV."""
    with replacing(path) as temporary:
        table.to_csv(temporary, index=False)


def write_tracks(tracks: Tracks | Segmentation, path: str | Path) -> None:
    """Write tracks or a result as CSV, with a JSON file beside it."""
    tracks = tracks.tracks if isinstance(tracks, Segmentation) else tracks
    write_table(tracks.table, path)
    saved = {
        "calibration": asdict(tracks.calibration),
        "notes": tracks.notes,
        "provenance": tracks.provenance,
    }
    with replacing(f"{path}.json") as temporary:
        temporary.write_text(json.dumps(saved), "utf-8")
