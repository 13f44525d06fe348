"""How long the viewer freezes while 70,221 tracks (about 1.4 million points) are worked on.

    python benchmarks/viewer.py [--tracks N]        (with no display: xvfb-run -a python ...)

A 10 ms timer runs in the event loop; a stall is the longest gap between two of its ticks. The time
that napari spends drawing the canvas is listed apart, since it depends on the graphics driver alone:
with software OpenGL, one frame of this layer takes seconds, whoever asks for it.
"""

import argparse
import time
from collections.abc import Callable

import napari
import numpy as np
import pandas as pd
from qtpy.QtCore import QEventLoop, QTimer

from napari_uandi.gui.commands import show_dock
from napari_uandi.gui.layers.convert import make_layer
from napari_uandi.gui.layers.picking import nearest_row
from napari_uandi.tracks import Tracks


def large_job(n_tracks: int) -> Tracks:
    """Brownian tracks over a field of 2,000 px: most are short, and the longest has 1,406 points."""
    rng = np.random.default_rng(0)
    lengths = np.clip(rng.lognormal(2.62, 0.9, n_tracks).astype(int), 3, 1406)
    lengths[0] = 1406
    ids, starts = np.repeat(np.arange(n_tracks), lengths), np.cumsum(lengths) - lengths
    walk = rng.normal(size=(len(ids), 2)).cumsum(axis=0)
    x, y = (walk + (rng.uniform(0, 2000, (n_tracks, 2)) - walk[starts])[ids]).T
    frames = np.arange(len(ids)) + (rng.integers(0, 3000, n_tracks) - starts)[ids]
    return Tracks(pd.DataFrame({"track_id": ids, "frame": frames, "x": x, "y": y}))


class Stopwatch:
    def __init__(self, viewer: napari.Viewer) -> None:
        self.drawing = 0.0
        draws = viewer.window._qt_viewer.canvas._scene_canvas.events.draw
        draws.connect(self.begin_drawing, position="first")
        viewer.window._qt_viewer.canvas.native.frameSwapped.connect(self.end_drawing)
        self.began: float | None = None

    def begin_drawing(self, event: object) -> None:
        self.began = self.began or time.perf_counter()

    def end_drawing(self) -> None:
        self.drawing += time.perf_counter() - (self.began or time.perf_counter())
        self.began = None

    def measure(self, title: str, action: Callable[[], object], busy: Callable[[], bool] = bool) -> None:
        loop, timer = QEventLoop(), QTimer()
        ticks, quiet = [(time.perf_counter(), self.drawing)], 0

        def tick() -> None:
            nonlocal quiet
            ticks.append((time.perf_counter(), self.drawing))
            quiet = 0 if busy() else quiet + 1
            if quiet > 10:
                loop.quit()

        timer.timeout.connect(tick)
        timer.start(10)
        QTimer.singleShot(0, action)
        loop.exec()
        timer.stop()
        gaps, drawing = np.diff(ticks, axis=0).T
        print(f"{title:<34}{gaps.sum():>8.2f}{(gaps - drawing).max():>10.2f}{gaps.max():>15.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--tracks", type=int, default=70_221)
    tracks = large_job(parser.parse_args().tracks)
    viewer = napari.Viewer()
    dock = show_dock(viewer, "Segment")
    session, watch = dock.session, Stopwatch(viewer)
    session.add(layer := make_layer(tracks, "large job"))
    print(f"{tracks.n_tracks:,} tracks, {len(tracks):,} points. Seconds:")
    print(f"{'':<34}{'total':>8}{'stall':>10}{'with drawing':>15}")

    def pan() -> None:
        viewer.scene.camera.zoom *= 1.01

    watch.measure("first look at the layer", pan)
    watch.measure("zoom (napari alone)", pan)
    watch.measure("segment, with loading torch", session.segment, lambda: session.runner.busy)
    if session.result is None:
        raise SystemExit(dock.status.text())
    for column in ("alpha", "D", "confidence", "state"):
        watch.measure(f"colour by {column}", lambda column=column: setattr(layer, "color_by", column))
    watch.measure("open the inspector", lambda: dock.show_page("Inspect"))
    inspector = dock.page("Inspect")

    def click(row: int) -> None:
        session.spotlight.pick_row(nearest_row(layer, layer.data[row, 1:], (1, 2), reach=1))

    watch.measure("pick the longest track", lambda: click(700))
    watch.measure("pick another", lambda: click(len(tracks) // 2))
    watch.measure("sort the table", lambda: inspector.table.rows.sort(4))
    watch.measure("filter by state", lambda: inspector.state.select("free"))
    watch.measure(
        "population results", lambda: dock.show_page("Results"), lambda: dock.page("Results").runner.busy
    )
    viewer.close()


if __name__ == "__main__":
    main()
