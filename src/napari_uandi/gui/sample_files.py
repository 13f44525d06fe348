"""The simulated sample files. This module needs neither napari nor Qt."""

from importlib.resources import files
from pathlib import Path

from napari_uandi.io import read_tracks
from napari_uandi.tracks import Tracks


def sample_path(name: str) -> Path:
    return Path(str(files("napari_uandi_resources") / "sample_data" / name))


def read_sample(name: str) -> Tracks:
    return read_tracks(sample_path(name), unit="px", pixel_size=0.16, frame_interval=0.03)
