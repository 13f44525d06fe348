import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage

from napari_uandi.io import read_tracks
from napari_uandi.simulation.movie import render_movie
from napari_uandi.tracking import open_movie, track_movie

SAMPLES = Path(__file__).parents[2] / "sample_data"


def test_a_spot_has_its_centre_and_a_gaussians_volume():
    movie = render_movie(
        [1], [[7.3, 12.6, 9.1]], (2, 16, 24, 20), sigma=(1, 2, 1.5), background=0, noise=False
    )
    assert not movie[0].any()
    assert ndimage.center_of_mass(movie[1]) == pytest.approx((7.3, 12.6, 9.1), abs=1e-3)
    assert movie.sum() == pytest.approx(50 * 3 * (2 * np.pi) ** 1.5, rel=1e-3)


def test_noise_is_poisson():
    movie = render_movie([], np.empty((0, 2)), (4, 50, 50), background=30)
    assert (movie.mean(), movie.var()) == pytest.approx((30, 30), rel=0.05)


def test_the_sample_movie_holds_the_sample_tracks():
    truth = pd.read_csv(SAMPLES / "simulated_movie_tracks.csv")
    with open_movie(SAMPLES / "simulated_movie.tif") as movie:
        tracks = track_movie(movie)
    assert (tracks.n_tracks, len(tracks)) == (truth["track_id"].nunique(), len(truth))
    found, true = (np.sort(table.groupby("track_id")["x"].mean()) for table in (tracks.table, truth))
    np.testing.assert_allclose(found, true, atol=0.05)


def test_the_script_makes_the_committed_samples(tmp_path):
    script = runpy.run_path(str(SAMPLES / "make_samples.py"))
    for write in ("write_movie", "write_labelled", "write_granik"):
        script[write](tmp_path)
    for made in tmp_path.iterdir():
        if made.suffix == ".tif":
            # Rounding on another processor can change a photon count, and with it all later ones.
            again, kept = (tifffile.imread(path).mean(axis=0) for path in (made, SAMPLES / made.name))
            assert np.corrcoef(again.ravel(), kept.ravel())[0, 1] > 0.99
        else:
            again, kept = (read_tracks(path).table for path in (made, SAMPLES / made.name))
            pd.testing.assert_frame_equal(again, kept, atol=2e-3)
