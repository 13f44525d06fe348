"""Time linking and detection against plain trackpy, in one run: `python benchmarks/linking.py`."""

import time

import numpy as np
import pandas as pd
import trackpy

from napari_uandi.simulation.movie import render_movie
from napari_uandi.tracking import Movie, TrackingSettings, link_spots, track_movie


def brownian(n, frames, field):
    """Spots with steps of 1 px per axis, of which 5% are missed."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, field, (n, 2)) + rng.normal(size=(frames, n, 2)).cumsum(axis=0)
    table = pd.DataFrame(positions.reshape(-1, 2), columns=["y", "x"])
    table["frame"] = np.repeat(np.arange(frames), n)
    return table[rng.random(len(table)) > 0.05].reset_index(drop=True)


def race(name, ours, theirs):
    """Print the best of five CPU times, taken in turns."""
    seconds = np.zeros((5, 2))
    for turn, side in np.ndindex(seconds.shape):
        start = time.process_time()
        (ours, theirs)[side]()
        seconds[turn, side] = time.process_time() - start
    mine, plain = seconds.min(axis=0)
    print(f"| {name} | {mine:.2f} | {plain:.2f} | {plain / mine:.1f} |")


def race_linking(name, spots):
    settings = TrackingSettings(search_range=4, memory=2, min_length=1)
    race(name, lambda: link_spots(spots, settings), lambda: trackpy.link(spots, 4, memory=2))


if __name__ == "__main__":
    trackpy.quiet()
    print(f"trackpy {trackpy.__version__}, numba: {trackpy.try_numba.NUMBA_AVAILABLE}")
    print("| Case | napari-uandi (s) | trackpy (s) | Speed-up |\n|---|---|---|---|")
    race_linking("Link 20 spots × 1,000 frames", brownian(20, 1000, 512))
    race_linking("Link 1,000 sparse spots × 50 frames", brownian(1000, 50, 1024))
    race_linking("Link 1,000 crowded spots × 20 frames", brownian(1000, 20, 220))
    truth = brownian(100, 20, 256)
    movie = render_movie(truth["frame"], truth[["y", "x"]], (20, 256, 256)).astype(np.uint16)
    given = TrackingSettings(diameter=7, dark=False, min_mass=60, search_range=4)
    race(
        "Find and link, 256 × 256 px × 20 frames",
        lambda: track_movie(Movie(movie), given),
        lambda: trackpy.link(trackpy.batch(movie, 7, minmass=60, processes=1), 4, memory=2),
    )
