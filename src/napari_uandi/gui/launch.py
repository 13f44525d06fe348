"""Start napari with the dock open."""

from pathlib import Path
from typing import Any

import napari

from napari_uandi.gui.commands import show_dock


def open_viewer(paths: list[Path], **options: Any) -> napari.Viewer:
    """A viewer on these files, or on the sample. `options` are those of `read_tracks`."""
    viewer = napari.Viewer(title="napari: U-AnDi")
    data = show_dock(viewer).page("Data")
    if paths:
        data.open_files(paths, **options)
    else:
        data.open_sample()
    return viewer


def run(paths: list[Path], **options: Any) -> None:
    open_viewer(paths, **options)
    napari.run()
